//! File system basics: stamps, locks, and durable files and folders.

use super::staged::Staged;
use super::{owner, sync, time};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, SystemTime};

const NANOS_PER_SECOND: i64 = 1_000_000_000;
/// A change time that is a multiple of this many nanoseconds is taken to come from FAT's coarse
/// clock.
const COARSE_TICK: i64 = 10_000_000;
/// After this long a file system's clock has surely moved on: on FAT, and on the others.
const COARSE_RESOLUTION: Duration = Duration::from_millis(2100);
const FINE_RESOLUTION: Duration = Duration::from_millis(20);

/// Device and inode.
pub type FileId = (u64, u64);

pub fn file_id(metadata: &Metadata) -> FileId {
    (metadata.dev(), metadata.ino())
}

/// Whether the name `path` still leads to the file with this `id`. A path that cannot be looked up
/// leads nowhere.
pub fn path_leads_to(path: &Path, id: FileId) -> bool {
    path.metadata().is_ok_and(|named| file_id(&named) == id)
}

fn unix_nanos(seconds: i64, nanos: i64) -> i64 {
    seconds
        .saturating_mul(NANOS_PER_SECOND)
        .saturating_add(nanos)
}

/// What the file system records about a file's latest change. Times are nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub size: u64,
    pub modified: i64,
    /// The ctime, which no program can set.
    pub changed: i64,
    /// Tells apart two files that were written in the same tick. It is 0 where it was not recorded.
    pub inode: u64,
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            size: metadata.len(),
            modified: unix_nanos(metadata.mtime(), metadata.mtime_nsec()),
            changed: unix_nanos(metadata.ctime(), metadata.ctime_nsec()),
            inode: metadata.ino(),
        }
    }

    // The fields' types differ from CPU to CPU.
    #[allow(clippy::unnecessary_cast)]
    pub fn of_raw(stat: &rustix::fs::Stat) -> Self {
        Self {
            size: stat.st_size as u64,
            modified: unix_nanos(stat.st_mtime as i64, stat.st_mtime_nsec as i64),
            changed: unix_nanos(stat.st_ctime as i64, stat.st_ctime_nsec as i64),
            inode: stat.st_ino as u64,
        }
    }

    pub fn of_file(file: &File) -> io::Result<Self> {
        file.metadata().map(|metadata| Self::of(&metadata))
    }

    /// Whether both describe the same contents, though perhaps in a copy or under another name.
    pub fn same_contents(self, other: Self) -> bool {
        self.size == other.size && self.modified == other.modified
    }

    /// Whether the modification time is `original`, or what `tar` or FAT make of it by rounding to
    /// seconds.
    pub fn has_time(self, original: i64) -> bool {
        const SECOND: u64 = NANOS_PER_SECOND as u64;
        let is_rounded = self.modified.unsigned_abs().is_multiple_of(SECOND);
        self.modified == original || (is_rounded && self.modified.abs_diff(original) < 2 * SECOND)
    }

    /// Whether the file changed within the last `period`.
    pub fn is_younger_than(self, period: Duration) -> bool {
        time::now().abs_diff(self.changed) < period.as_nanos() as u64
    }

    /// Whether any further change is sure to give another stamp. File systems keep coarse time:
    /// a scheduler tick at best, and two seconds on FAT.
    pub fn is_reliable(self) -> bool {
        let resolution = if self.changed % COARSE_TICK == 0 {
            COARSE_RESOLUTION
        } else {
            FINE_RESOLUTION
        };
        !self.is_younger_than(resolution)
    }
}

/// `path` made absolute, with the links resolved in as much of it as exists.
pub fn real_path(path: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(path).about(path.display())?;
    let (mut real, rest) = resolve_existing_part(&path);
    for part in rest.components() {
        if part == Component::ParentDir {
            real.pop();
        } else {
            real.push(part);
        }
    }
    Ok(real)
}

/// The real path of the longest start of `path` that exists, and the rest of `path`.
fn resolve_existing_part(path: &Path) -> (PathBuf, &Path) {
    for start in path.ancestors() {
        if let Ok(real) = start.canonicalize()
            && let Ok(rest) = path.strip_prefix(start)
        {
            return (real, rest);
        }
    }
    (PathBuf::new(), path)
}

/// Whether the nearest folder that exists has the set-group-ID bit, as the service's home has.
pub fn is_shared(path: &Path) -> bool {
    let folder = path
        .ancestors()
        .find_map(|folder| folder.metadata().ok().filter(Metadata::is_dir));
    folder.is_some_and(|folder| folder.mode() & libc::S_ISGID != 0)
}

/// What a command makes in a shared folder must be writable for the daemon.
pub fn share_if_shared(path: &Path) {
    use rustix::{fs::Mode, process::umask};
    if is_shared(path) {
        // The mask can be read only by setting it.
        let old_mask = umask(Mode::RWXO);
        umask(old_mask - Mode::RWXG);
    }
}

/// The size of a disk, and how much of it an ordinary user can still fill.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub total: u64,
    pub free: u64,
}

/// The space on the disk that holds `path`, if its file system tells.
pub fn space(path: &Path) -> Option<Space> {
    let disk = rustix::fs::statvfs(path).ok()?;
    if disk.f_blocks == 0 {
        return None;
    }
    Some(Space {
        total: disk.f_blocks * disk.f_frsize,
        free: disk.f_bavail * disk.f_frsize,
    })
}

/// An absolute path as its folders list it. FAT opens a file under any case, and `canonicalize`
/// keeps the one given.
pub fn true_spelling(path: &Path) -> PathBuf {
    let mut spelt = PathBuf::new();
    for name in path {
        let listed = listed_spelling(&spelt, name);
        spelt.push(listed.as_deref().unwrap_or(name));
    }
    spelt
}

/// How `folder` lists `name`. The folder is read only if it seems to ignore case.
fn listed_spelling(folder: &Path, name: &OsStr) -> Option<OsString> {
    let upper = name.to_ascii_uppercase();
    let other_case = if upper == name {
        name.to_ascii_lowercase()
    } else {
        upper
    };
    let exists = |name: &OsStr| folder.join(name).symlink_metadata().is_ok();
    let seems_to_ignore_case = other_case != name && exists(&other_case) && exists(name);
    if !seems_to_ignore_case {
        return None;
    }
    let listing = fs::read_dir(folder).ok()?;
    let names = listing.flatten().map(|entry| entry.file_name());
    // An exact match wins, since both spellings can exist where case does matter.
    names
        .filter(|found| found.eq_ignore_ascii_case(name))
        .min_by_key(|found| found != name)
}

/// Makes one folder, and syncs nothing.
pub fn create_folder(folder: &Path) -> io::Result<()> {
    fs::create_dir(folder)?;
    owner::inherit_at(folder);
    Ok(())
}

/// Makes a file that did not exist, and syncs nothing.
pub fn create_file(path: &Path) -> io::Result<File> {
    let file = File::create_new(path)?;
    owner::inherit_at(path);
    Ok(file)
}

/// Opens or makes a file that only serves to be locked.
pub fn open_lock_file(path: &Path) -> Result<File> {
    let opened = match create_file(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            File::options().append(true).open(path)
        }
        created => created,
    };
    opened.about(path.display())
}

/// Makes a folder and its missing parents, so that they outlive a power cut.
pub fn create_folders(folder: &Path) -> Result<()> {
    let Some(parent) = folder.parent() else {
        return Ok(());
    };
    if folder.is_dir() {
        return Ok(());
    }
    create_folders(parent)?;
    match create_folder(folder) {
        Ok(()) => {}
        // Somebody else has just made it.
        Err(_) if folder.is_dir() => return Ok(()),
        Err(error) => return Err(error).about(folder.display()),
    }
    let synced = sync::path(parent);
    if synced.is_err() {
        // If it stayed there unsynced, the next call would take it for durable.
        let _ = fs::remove_dir(folder);
    }
    synced
}

/// Treats "not found" as `None`.
pub fn if_present<T, E: Into<Error>>(result: Result<T, E>) -> Result<Option<T>> {
    match result.map_err(Into::into) {
        Err(error) if error.is(ErrorKind::NotFound) => Ok(None),
        other => other.map(Some),
    }
}

/// The paths in a folder, sorted. A missing folder is an empty one.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let Some(listing) = if_present(fs::read_dir(folder)).about(folder.display())? else {
        return Ok(Vec::new());
    };
    let mut paths = Vec::new();
    for entry in listing {
        paths.push(entry.about(folder.display())?.path());
    }
    paths.sort();
    Ok(paths)
}

/// Takes the exclusive lock on a file, unless somebody has it.
pub fn try_lock(file: &File) -> Result<bool> {
    let locked = match file.try_lock() {
        // NFS gives it only to a descriptor that can write. A shared one keeps writers out too.
        Err(TryLockError::Error(error)) if error.raw_os_error() == Some(libc::EBADF) => {
            file.try_lock_shared()
        }
        locked => locked,
    };
    match locked {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error).about("cannot lock the file"),
    }
}

/// Sets the modification time, if that is allowed. Only a file's owner may set it, and on a share
/// or a USB stick that can be another user. The contents matter more, so that refusal is not an
/// error.
pub fn set_time(file: &File, time: SystemTime) -> io::Result<()> {
    match file.set_modified(time) {
        Err(error) if error.raw_os_error() == Some(libc::EPERM) => Ok(()),
        outcome => outcome,
    }
}

/// Opens a plain file to read. A pipe or a device is refused rather than waited for.
pub fn open_plain(path: &Path) -> Result<File> {
    let file = File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK)
        .open(path)
        .about(path.display())?;
    require_plain(&file.metadata()?).about(path.display())?;
    Ok(file)
}

pub fn require_plain(metadata: &Metadata) -> Result<()> {
    match metadata.file_type() {
        kind if kind.is_file() => Ok(()),
        kind if kind.is_dir() => Err(io::Error::from(io::ErrorKind::IsADirectory).into()),
        _ => Err(Error::new(ErrorKind::NotAFile, "not a plain file")),
    }
}

/// Reads a whole file of at most `limit` bytes.
pub fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>> {
    read_to_limit(&open_plain(path)?, limit).about(path.display())
}

/// Gives the file's size.
pub fn require_at_most(file: &File, limit: u64) -> Result<u64> {
    let size = file.metadata()?.len();
    if size > limit {
        return Err(Error::invalid(format!(
            "larger than the limit of {}",
            bytesize::ByteSize(limit)
        )));
    }
    Ok(size)
}

pub fn read_to_limit(file: &File, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(require_at_most(file, limit)? as usize);
    file.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Fills `buffer`, or less of it only at the end of the file.
pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    // The kernel refuses such offsets, and no file is that long.
    let end = offset.saturating_add(buffer.len() as u64);
    if i64::try_from(end).is_err() {
        return Ok(0);
    }
    let mut filled = 0;
    while filled < buffer.len() {
        match file.read_at(&mut buffer[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Makes or replaces a file, whole and durably, along with its folders.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    stage_whole(path, bytes)?.commit(true).about(path.display())
}

pub(super) fn stage_whole(path: &Path, bytes: &[u8]) -> Result<Staged> {
    if let Some(folder) = path.parent() {
        create_folders(folder)?;
    }
    let staged = Staged::at(path)?;
    staged.file().write_all_at(bytes, 0).about(path.display())?;
    Ok(staged)
}
