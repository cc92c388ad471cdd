//! Open files and uploads.

use super::locked::Durability;
use super::place::Place;
use super::{Root, Writer};
use crate::base::staged::Staged;
use crate::base::sync::{self, Pacer};
use crate::base::{copy, disk};
use crate::history::{Hash, Successor};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use std::cell::RefCell;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub struct OpenFile {
    file: File,
    path: PathBuf,
    writer: Option<Arc<Writer>>,
}

impl OpenFile {
    pub(super) fn new(file: File, path: &Path, writer: Option<Arc<Writer>>) -> Self {
        Self {
            file,
            path: path.into(),
            writer,
        }
    }

    pub fn for_reading(file: File, path: &Path) -> Self {
        Self::new(file, path, None)
    }

    /// For reading only: writes go through [`write_at`](Self::write_at).
    pub fn file(&self) -> &File {
        &self.file
    }

    pub fn into_file(self) -> File {
        self.file
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_writable(&self) -> bool {
        self.writer.is_some()
    }

    /// Gives up the right to write.
    pub fn take_writer(&mut self) -> Option<Arc<Writer>> {
        self.writer.take()
    }

    fn writer(&self) -> Result<&Writer> {
        self.writer
            .as_deref()
            .ok_or_else(|| Error::new(ErrorKind::Denied, "it is open for reading only"))
    }

    pub fn write_at(&self, offset: u64, data: &[u8]) -> Result<()> {
        self.writer()
            .and_then(|writer| writer.write(offset, data, None))
            .about(self.path.display())
    }

    /// As [`write_at`](Self::write_at), but a plugin's private file is not synced yet.
    pub fn write_unsynced(&self, offset: u64, data: &[u8]) -> Result<()> {
        let written = self
            .writer()
            .and_then(|writer| writer.write_as(Durability::Later, offset, data, None));
        written.about(self.path.display())
    }

    pub fn sync(&self) -> Result<()> {
        self.writer()
            .and_then(Writer::sync)
            .about(self.path.display())
    }
}

/// A file on its way into a root. Dropping it leaves the root as it was.
pub struct Upload {
    root: Arc<Root>,
    place: Place,
    path: PathBuf,
    staged: Staged,
    progress: RefCell<Progress>,
}

#[derive(Default)]
struct Progress {
    /// Syncs on the way, so that no machine waits for all of it at the end.
    pacer: Pacer,
    /// Of what has been written, so that the history need not read it again.
    hash: Hash,
    size: u64,
    /// How the file stood when it was last synced.
    synced_as: Option<disk::Stamp>,
    /// After a failed write the file has a hole, and must never take a whole one's place.
    failure: Option<Error>,
}

impl Upload {
    pub(super) fn begin(root: Arc<Root>, place: Place, path: &Path) -> Result<Self> {
        let staged = Staged::new(place.folder()?, place.name())?;
        Ok(Self {
            root,
            place,
            path: path.into(),
            staged,
            progress: RefCell::default(),
        })
    }

    /// For reading, for setting times, and for filling a file that is not written by
    /// [`write_at`](Self::write_at) too.
    pub fn file(&self) -> &File {
        self.staged.file()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn noting_failure(
        &self,
        work: impl FnOnce(&mut Progress) -> std::io::Result<()>,
    ) -> Result<()> {
        let progress = &mut *self.progress.borrow_mut();
        let outcome = work(progress).about(self.path.display());
        if let Err(error) = &outcome {
            progress.failure = Some(error.clone());
            self.root
                .note_write(&self.root.label(&self.place.relative), &outcome);
        }
        outcome
    }

    pub fn write_at(&self, offset: u64, data: &[u8]) -> Result<()> {
        self.noting_failure(|progress| {
            progress.synced_as = None;
            let mut old =
                vec![0; progress.size.saturating_sub(offset).min(data.len() as u64) as usize];
            disk::read_at(self.file(), offset, &mut old)?;
            self.file().write_all_at(data, offset)?;
            progress.hash = progress.hash + Hash::of_write(offset, &old, data);
            progress.size = progress.size.max(offset + data.len() as u64);
            if progress.pacer.note_written(self.file(), data.len())? {
                self.root.storage.history.check_space();
            }
            Ok(())
        })
    }

    /// Adds `data` at the end, as a hole if it is all zeros.
    pub fn append_sparsely(&self, data: &[u8]) -> Result<()> {
        let size = self.progress.borrow().size;
        if !copy::is_zeros(data) || !sync::is_native(self.file()) {
            return self.write_at(size, data);
        }
        self.noting_failure(|progress| {
            progress.size += data.len() as u64;
            self.file().set_len(progress.size)
        })
    }

    /// Does the first half of a commit's syncing now.
    pub fn sync(&self) -> Result<()> {
        self.take_over_mode();
        self.noting_failure(|progress| {
            sync::all(self.file())?;
            progress.synced_as = Some(disk::Stamp::of_file(self.file())?);
            Ok(())
        })
    }

    /// Gives the file the mode of the one that it is to replace.
    fn take_over_mode(&self) {
        if let (Ok(old), Ok(new)) = (self.place.absolute.metadata(), self.file().metadata())
            && old.is_file()
            && old.permissions() != new.permissions()
        {
            // FAT has no modes.
            let _ = self.file().set_permissions(old.permissions());
        }
    }

    /// Puts the file in place, durably. Without `replace`, an existing file is an error.
    pub fn commit(self, replace: bool) -> Result<()> {
        let path = self.path.clone();
        if let Some(failure) = self.progress.borrow_mut().failure.take() {
            return Err(failure);
        }
        let root = self.root.clone();
        let label = root.label(&self.place.relative);
        self.put_in_place(replace).about(path.display())?;
        root.note_write(&label, &Ok(()));
        Ok(())
    }

    fn put_in_place(self, replace: bool) -> Result<()> {
        let old = if replace {
            self.root.claim_replaceable(&self.place)?
        } else {
            None
        };
        if old.is_some() {
            self.take_over_mode();
        }
        let progress = self.progress.into_inner();
        let stamp = disk::Stamp::of_file(self.staged.file())?;
        if progress.synced_as != Some(stamp) {
            sync::all(self.staged.file())?;
        }
        let Some(old) = old else {
            return self.staged.commit_synced(false);
        };
        let successor = Successor {
            stamp,
            hash: (progress.size == stamp.size).then_some(progress.hash),
        };
        old.retire(&self.place, Some(successor), || {
            self.staged.commit_synced(true)
        })
    }
}
