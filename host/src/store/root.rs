//! The operations on a confined folder.

use super::place::{Place, open_at};
use super::spelling::Spellings;
use super::{Capture, OpenFile, Storage, Upload, Writer};
use crate::base::{disk, owner, staged, sync};
use crate::history;
use parking_lot::Mutex;
use retrohost_plugin_api::path::{normalize, respell};
use retrohost_plugin_api::{Access, Context, Error, ErrorKind, Result, Tie};
use rustix::fs::{AtFlags, Mode, OFlags};
use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

/// The most entries that a listed folder may have.
const MAX_NAMES: usize = 200_000;

/// A folder that cannot be left. Every change is on stable storage when its method returns.
pub struct Root {
    pub(super) storage: Arc<Storage>,
    pub(super) path: PathBuf,
    /// The folder as scripts and events name it.
    label: PathBuf,
    /// The session that works here; none for scripts and commands.
    pub(super) session: Option<Arc<str>>,
    /// False for retrohost's own files, such as a plugin's state. They have no history or fence,
    /// and raise no events.
    pub(super) is_public: bool,
    spellings: Spellings,
    swept: Mutex<HashSet<PathBuf>>,
}

impl Root {
    /// The folder need not exist yet.
    pub fn new(
        storage: &Arc<Storage>,
        path: PathBuf,
        label: PathBuf,
        session: Option<&str>,
    ) -> Arc<Self> {
        Self::make(storage, path, label, session, true)
    }

    /// A session's own state.
    pub fn private(storage: &Arc<Storage>, path: PathBuf, session: &str) -> Arc<Self> {
        Self::make(storage, path, PathBuf::new(), Some(session), false)
    }

    /// A folder in which retrohost's own files are in reach, to back them up or recover them.
    pub fn unfenced(storage: &Arc<Storage>, path: PathBuf) -> Arc<Self> {
        Self::make(storage, path.clone(), path, None, false)
    }

    fn make(
        storage: &Arc<Storage>,
        path: PathBuf,
        label: PathBuf,
        session: Option<&str>,
        is_public: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            storage: storage.clone(),
            path,
            label,
            session: session.map(Arc::from),
            is_public,
            spellings: Spellings::default(),
            swept: Mutex::default(),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A path in this root as scripts and events name it.
    pub fn label(&self, relative: &Path) -> PathBuf {
        self.label.iter().chain(relative).collect()
    }

    /// Keeps count of which of a machine's files cannot be written. `label` is from [`Self::label`].
    pub(super) fn note_write(&self, label: &Path, outcome: &Result<()>) {
        match outcome {
            _ if self.session.is_none() || !self.is_public => {}
            Ok(()) => self.storage.refused_writes.clear(label),
            Err(error) => self.storage.refused_writes.note(label, error),
        }
    }

    /// `path` as it is spelt in the root, ignoring case.
    pub fn find(&self, path: &Path, tie: Tie) -> Result<PathBuf> {
        respell(path, tie, |folder, name| {
            // The operation that follows reports a folder that is missing or out of reach.
            let Ok(place) = self.locate(folder) else {
                return Ok(Vec::new());
            };
            let Ok(metadata) = place.absolute.metadata() else {
                return Ok(Vec::new());
            };
            if !metadata.is_dir() {
                return Ok(Vec::new());
            }
            if is_true_spelling(&place.absolute, name) {
                return Ok(vec![name.into()]);
            }
            self.spellings
                .of(&metadata, name, || self.names_at(&place))
                .about(folder.display())
        })
    }

    /// Facts about a plain file or a folder.
    pub fn metadata(&self, path: &Path) -> Result<Metadata> {
        let metadata = self
            .locate(path)?
            .absolute
            .symlink_metadata()
            .about(path.display())?;
        if !metadata.is_dir() {
            disk::require_plain(&metadata).about(path.display())?;
        }
        Ok(metadata)
    }

    /// The names in a folder, sorted.
    pub fn names(&self, folder: &Path) -> Result<Vec<OsString>> {
        let mut names = self
            .names_at(&self.locate(folder)?)
            .about(folder.display())?;
        names.sort();
        Ok(names)
    }

    fn names_at(&self, place: &Place) -> Result<Vec<OsString>> {
        let mut names = Vec::new();
        for entry in cap_std::fs::Dir::from_std_file(place.open(OFlags::DIRECTORY)?).entries()? {
            if names.len() == MAX_NAMES {
                return Err(Error::invalid(format!(
                    "the folder has more than {MAX_NAMES} entries; split it"
                )));
            }
            names.push(entry?.file_name());
        }
        let fenced = self.fenced_names(&place.root, &place.absolute);
        names.retain(|name| !staged::is_working_name(name) && !fenced.contains(name));
        Ok(names)
    }

    pub fn open(self: &Arc<Self>, path: &Path, access: Access) -> Result<OpenFile> {
        let place = self.locate(path)?;
        self.open_place(&place, path, access).about(path.display())
    }

    fn open_place(
        self: &Arc<Self>,
        place: &Place,
        path: &Path,
        access: Access,
    ) -> Result<OpenFile> {
        // A failure has been logged, and a disk that may be torn is better than none.
        let _ = self.storage.history.recover_if_needed(&place.absolute);
        if access == Access::Read {
            return Ok(OpenFile::new(place.open_plain(OFlags::RDONLY)?, path, None));
        }
        let mut is_new = false;
        if matches!(access, Access::Create | Access::CreateNew) {
            match create_empty_file(place) {
                Ok(()) => is_new = true,
                Err(error) if error.is(ErrorKind::Exists) && access == Access::Create => {}
                Err(error) => return Err(error),
            }
        }
        let file = place.open_plain(OFlags::RDWR)?;
        require_writable(&file.metadata()?)?;
        let writer = Writer::claim(self, place, file.try_clone()?, is_new)?;
        Ok(OpenFile::new(file, path, Some(writer)))
    }

    /// A reader of the file as it stands at this instant, whatever machines write meanwhile.
    pub fn capture(self: &Arc<Self>, path: &Path) -> Result<Capture> {
        self.storage
            .history
            .recover_if_needed(&self.locate(path)?.absolute)?;
        Capture::begin(&self.storage, self.open(path, Access::Read)?.into_file())
            .about(path.display())
    }

    /// Begins a file that appears at `path` when it is committed.
    pub fn stage(self: &Arc<Self>, path: &Path) -> Result<Upload> {
        let place = self.locate(path)?;
        // Refuse now what would be refused after a long transfer.
        drop(self.claim_replaceable(&place).about(path.display())?);
        self.sweep(place.absolute.parent().unwrap_or(&place.root));
        Upload::begin(self.clone(), place, path).about(path.display())
    }

    /// Clears a folder of what crashes left, once.
    fn sweep(&self, folder: &Path) {
        let mut swept = self.swept.lock();
        if swept.len() > 1024 {
            swept.clear();
        }
        if swept.insert(folder.into()) {
            staged::sweep(folder);
        }
    }

    /// Takes the file at `place`, if there is one, so that nobody else writes to it while it goes.
    fn claim_existing(self: &Arc<Self>, place: &Place) -> Result<Option<Arc<Writer>>> {
        self.storage.history.recover_if_needed(&place.absolute)?;
        let Some(file) = disk::if_present(place.open_plain(OFlags::RDONLY))? else {
            return Ok(None);
        };
        let file = place.open_plain(OFlags::RDWR).unwrap_or(file);
        Writer::claim(self, place, file, false).map(Some)
    }

    /// As [`claim_existing`](Self::claim_existing), for a file that is not write-protected.
    pub(super) fn claim_replaceable(
        self: &Arc<Self>,
        place: &Place,
    ) -> Result<Option<Arc<Writer>>> {
        let claim = self.claim_existing(place)?;
        if claim.is_some() {
            require_writable(&place.absolute.metadata()?)?;
        }
        Ok(claim)
    }

    pub fn create_folder(&self, path: &Path) -> Result<()> {
        let mut made = PathBuf::new();
        for name in &normalize(path)? {
            made.push(name);
            let place = self.locate(&made)?;
            if !place.absolute.is_dir() {
                let make = |folder: &File| {
                    rustix::fs::mkdirat(folder, place.name(), Mode::from(0o777))?;
                    owner::inherit_at(&place.absolute);
                    Ok(())
                };
                change_entry(&place, make).about(made.display())?;
            }
        }
        Ok(())
    }

    pub fn remove_file(self: &Arc<Self>, path: &Path) -> Result<()> {
        let place = self.locate_entry(path)?;
        self.remove_place(&place).about(path.display())
    }

    fn remove_place(self: &Arc<Self>, place: &Place) -> Result<()> {
        disk::require_plain(&place.absolute.metadata()?)?;
        if place.absolute.is_symlink() {
            return unlink(place);
        }
        match self.claim_existing(place)? {
            Some(writer) => writer.retire(place, None, || unlink(place)),
            None => Err(io::Error::from(io::ErrorKind::NotFound).into()),
        }
    }

    /// Removes a symbolic link, and not what it leads to.
    pub fn remove_link(&self, path: &Path) -> Result<()> {
        unlink(&self.locate_entry(path)?).about(path.display())
    }

    pub fn is_link(&self, path: &Path) -> bool {
        self.locate_entry(path)
            .is_ok_and(|place| place.absolute.is_symlink())
    }

    pub fn remove_folder(&self, path: &Path) -> Result<()> {
        let place = self.locate_entry(path)?;
        staged::sweep(&place.absolute);
        change_entry(&place, |folder| {
            rustix::fs::unlinkat(folder, place.name(), AtFlags::REMOVEDIR)
        })
        .about(path.display())
    }

    /// Never replaces anything.
    pub fn rename(self: &Arc<Self>, from: &Path, to: &Path) -> Result<()> {
        let old = self.locate_entry(from)?;
        let new = self.locate_entry(to)?;
        self.move_place(&old, &new).about(format_args!(
            "cannot rename {} to {}",
            from.display(),
            to.display()
        ))
    }

    /// Writers and histories follow the files to their new names.
    fn move_place(self: &Arc<Self>, old: &Place, new: &Place) -> Result<()> {
        if new.absolute.starts_with(&old.absolute) && new.absolute != old.absolute {
            return Err(Error::invalid("a folder cannot be moved into itself"));
        }
        let _claim = if old.absolute.symlink_metadata()?.is_file() {
            self.claim_existing(old)?
        } else {
            None
        };
        let mut writers = self.storage.writers();
        writers.retain(|writer| writer.path().starts_with(&old.absolute));
        for writer in &writers {
            writer.require_owner(self)?;
        }
        let mut locked_files = self.storage.locked_files();
        locked_files.retain(|locked| locked.path.lock().starts_with(&old.absolute));
        for locked in &locked_files {
            locked.settle()?;
        }

        let old_spelling = disk::true_spelling(&old.absolute);
        self.storage.history.recover_all_in(&old_spelling)?;
        let synced = rename_entry(old, new)?;
        for locked in &locked_files {
            let path = history::moved_path(&locked.path.lock(), &old.absolute, &new.absolute);
            locked.set_path(path);
        }
        for writer in &writers {
            writer.update_label(new);
        }
        let label_of = |path: &Path| self.label(path.strip_prefix(&new.root).unwrap_or(path));
        self.storage
            .idle
            .follow_rename(&old_spelling, &new.absolute, label_of);
        if self.is_public
            && let Err(error) = self.storage.history.renamed(&old_spelling, &new.absolute)
        {
            tracing::warn!(
                "the history of {} did not follow it to its new name: {error}",
                old.relative.display()
            );
        }
        synced
    }

    pub fn set_modified(self: &Arc<Self>, path: &Path, time: SystemTime) -> Result<()> {
        self.change_metadata(path, |file| disk::set_time(file, time))
    }

    pub fn set_read_only(self: &Arc<Self>, path: &Path, read_only: bool) -> Result<()> {
        self.change_metadata(path, |file| {
            let mode = file.metadata()?.permissions().mode();
            file.set_permissions(Permissions::from_mode(if read_only {
                mode & !0o222
            } else {
                mode | 0o200
            }))
        })
    }

    fn change_metadata(
        self: &Arc<Self>,
        path: &Path,
        change: impl FnOnce(&File) -> io::Result<()>,
    ) -> Result<()> {
        let is_file = self.metadata(path)?.is_file();
        let place = self.locate(path)?;
        let apply = || -> Result<()> {
            // After a power cut, the journal could take this for another program's doing.
            let claim = if is_file {
                self.claim_existing(&place)?
            } else {
                None
            };
            if let Some(writer) = &claim {
                writer.settle()?;
            }
            let file = place.open(OFlags::RDONLY)?;
            change(&file)?;
            Ok(sync::all(&file)?)
        };
        apply().about(path.display())
    }
}

/// Whether `name` is surely spelt so in `folder`. On FAT every spelling exists, and only a listing
/// has the true one.
fn is_true_spelling(folder: &Path, name: &OsStr) -> bool {
    let exists = |name: &OsStr| folder.join(name).symlink_metadata().is_ok();
    let spellings = [name.to_ascii_uppercase(), name.to_ascii_lowercase()];
    let other_spelling = spellings.into_iter().find(|other| other != name);
    exists(name) && !other_spelling.is_some_and(|other| exists(&other))
}

fn create_empty_file(place: &Place) -> Result<()> {
    let folder = place.folder()?;
    let file = open_at(
        &folder,
        place.name(),
        OFlags::RDWR | OFlags::CREATE | OFlags::EXCL,
    )?;
    owner::inherit(&file, &folder);
    Ok(sync::all(&folder)?)
}

fn unlink(place: &Place) -> Result<()> {
    match change_entry(place, |folder| {
        rustix::fs::unlinkat(folder, place.name(), AtFlags::empty())
    }) {
        // The history may have taken the file away already.
        Err(error) if error.is(ErrorKind::NotFound) => Ok(sync::all(&place.folder()?)?),
        outcome => outcome,
    }
}

/// The permission bits are a disk's write-protect tab, even for root.
fn require_writable(metadata: &Metadata) -> Result<()> {
    if metadata.permissions().readonly() {
        return Err(Error::new(
            ErrorKind::Denied,
            "the file is read-only; `chmod u+w` allows writing",
        ));
    }
    Ok(())
}

fn change_entry(place: &Place, change: impl FnOnce(&File) -> rustix::io::Result<()>) -> Result<()> {
    let folder = place.folder()?;
    change(&folder).map_err(io::Error::from)?;
    Ok(sync::all(&folder)?)
}

/// An outer error means that nothing has changed, and an inner one that the new name may not
/// outlive a power cut.
fn rename_entry(old: &Place, new: &Place) -> Result<Result<()>> {
    let old_folder = old.folder()?;
    let new_folder = new.folder()?;
    if is_respelling(old, new) {
        // FAT takes the two names for one, and would do nothing.
        // The name in between is a visible one, in case the power goes.
        let mut aside = new.name().to_owned();
        aside.push("~");
        staged::rename_new(&old_folder, old.name(), &old_folder, &aside)?;
        if let Err(error) = staged::rename_new(&old_folder, &aside, &new_folder, new.name()) {
            let _ = staged::rename_new(&old_folder, &aside, &old_folder, old.name());
            return Err(error.into());
        }
    } else {
        staged::rename_new(&old_folder, old.name(), &new_folder, new.name())?;
    }
    // A link has no contents to sync, and its folder stands in for it.
    let moved = || {
        if new.absolute.is_symlink() {
            new.folder()
        } else {
            new.open(OFlags::RDONLY)
        }
    };
    Ok(sync::renamed(moved, &new_folder, &old_folder))
}

/// Whether two spellings name one entry, as they do on FAT.
fn is_respelling(old: &Place, new: &Place) -> bool {
    let is_listed = || {
        new.absolute
            .parent()
            .and_then(|folder| disk::entries(folder).ok())
            .is_none_or(|listed| listed.contains(&new.absolute))
    };
    old.absolute.as_os_str().eq_ignore_ascii_case(&new.absolute)
        && new.absolute.symlink_metadata().is_ok()
        && !is_listed()
}
