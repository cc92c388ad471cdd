//! A file that appears whole or not at all.

use super::{disk, owner, sync};
use retrohost_plugin_api::{Context, Error, Result};
use rustix::fs::{self, AtFlags, CWD, Mode, OFlags, RenameFlags};
use rustix::io::Errno;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

/// Our working files start with this. Machines and backups never see them.
const WORKING_PREFIX: &str = ".retrohost-";
const STAGED_SUFFIX: &str = ".new";
/// Read and write for all, less the umask.
const NEW_FILE_MODE: Mode = Mode::from_raw_mode(0o666);

pub fn is_working_name(name: &OsStr) -> bool {
    let start = name.as_bytes().get(..WORKING_PREFIX.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(WORKING_PREFIX.as_bytes()))
}

/// A name that no other thread, process or boot is using.
pub fn unique_name() -> String {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let count = COUNT.fetch_add(1, Ordering::Relaxed);
    format!("{:x}-{}-{count}", super::time::now(), std::process::id())
}

/// A name for a working file.
pub fn working_name(suffix: &str) -> OsString {
    format!("{WORKING_PREFIX}{}{suffix}", unique_name()).into()
}

/// Dropping it before [`commit`](Self::commit) leaves the folder as it was.
pub struct Staged {
    folder: File,
    name: OsString,
    file: File,
    /// Its present name. Where the file system allows it has none, so that a crash leaves nothing.
    working: Option<OsString>,
}

impl Staged {
    pub fn at(path: &Path) -> Result<Self> {
        let whole = std::path::absolute(path).about(path.display())?;
        let (Some(folder), Some(name)) = (whole.parent(), whole.file_name()) else {
            return Err(Error::invalid(format!(
                "invalid path `{}`: it must end in a file name",
                path.display()
            )));
        };
        Self::new(File::open(folder).about(folder.display())?, name).about(path.display())
    }

    pub fn new(folder: File, name: &OsStr) -> Result<Self> {
        let flags = OFlags::RDWR | OFlags::CLOEXEC;
        let mut working = None;
        let mut opened = fs::openat(&folder, ".", flags | OFlags::TMPFILE, NEW_FILE_MODE);
        if opened.is_err() {
            // Not every file system can make a file without a name.
            let name = working_name(STAGED_SUFFIX);
            opened = fs::openat(
                &folder,
                &name,
                flags | OFlags::CREATE | OFlags::EXCL,
                NEW_FILE_MODE,
            );
            working = Some(name);
        }
        let file = File::from(opened.map_err(io::Error::from)?);
        owner::inherit(&file, &folder);
        // The lock tells `sweep` that this one is in use.
        let _ = file.try_lock();
        Ok(Self {
            folder,
            name: name.into(),
            file,
            working,
        })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Puts the file in place, durably. Without `replace`, an existing file is an error.
    pub fn commit(self, replace: bool) -> Result<()> {
        sync::all(&self.file)?;
        self.commit_synced(replace)
    }

    /// As [`commit`](Self::commit), for a file that has not changed since it was synced.
    pub fn commit_synced(mut self, replace: bool) -> Result<()> {
        if self.working.is_none() {
            match self.link_as(&self.name) {
                Ok(()) => {}
                // A link cannot replace a file, but a rename can.
                Err(Errno::EXIST) if replace => {
                    let working = working_name(STAGED_SUFFIX);
                    self.link_as(&working).map_err(io::Error::from)?;
                    self.working = Some(working);
                }
                Err(error) => return Err(io::Error::from(error).into()),
            }
        }
        match &self.working {
            Some(working) if replace => self.rename_over_old(working)?,
            Some(working) => rename_new(&self.folder, working, &self.folder, &self.name)?,
            None => {}
        }
        self.working = None;
        sync::renamed(|| Ok(self.file.try_clone()?), &self.folder, &self.folder)
    }

    /// Gives a name to the file, which has none so far.
    fn link_as(&self, name: &OsStr) -> rustix::io::Result<()> {
        let source = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        fs::linkat(CWD, source, &self.folder, name, AtFlags::SYMLINK_FOLLOW)
    }

    fn rename_over_old(&self, working: &OsStr) -> io::Result<()> {
        let Err(first_error) = fs::renameat(&self.folder, working, &self.folder, &self.name) else {
            return Ok(());
        };
        // An SMB client can remove the old file and then fail, which leaves this as the only copy.
        rename_new(&self.folder, working, &self.folder, &self.name).map_err(|_| first_error.into())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        let _ = self.file.unlock();
        if let Some(working) = &self.working {
            let _ = fs::unlinkat(&self.folder, working, AtFlags::empty());
        }
    }
}

/// Renames, failing if the new name is taken.
pub fn rename_new(
    from_folder: &File,
    from: &OsStr,
    to_folder: &File,
    to: &OsStr,
) -> io::Result<()> {
    match fs::renameat_with(from_folder, from, to_folder, to, RenameFlags::NOREPLACE) {
        // Network and FUSE file systems cannot do it in one step.
        Err(Errno::INVAL | Errno::NOSYS) => {
            match fs::statat(to_folder, to, AtFlags::SYMLINK_NOFOLLOW) {
                Ok(_) => Err(Errno::EXIST.into()),
                Err(_) => Ok(fs::renameat(from_folder, from, to_folder, to)?),
            }
        }
        renamed => Ok(renamed?),
    }
}

/// Removes the staged files that a crash left in `folder`.
pub fn sweep(folder: &Path) {
    for path in disk::entries(folder).unwrap_or_default() {
        let name = path.file_name().unwrap_or_default();
        if is_working_name(name)
            && name.as_bytes().ends_with(STAGED_SUFFIX.as_bytes())
            && disk::open_plain(&path).is_ok_and(|file| disk::try_lock(&file) == Ok(true))
        {
            let _ = std::fs::remove_file(path);
        }
    }
}
