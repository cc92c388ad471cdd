//! Open files, and facts about files.

use crate::abi::{FileBox, Stat, stat};
use crate::boundary::{path_buf, result, system_time};
use crate::{Error, ErrorKind, Result};
use std::ops::Deref;
use std::path::PathBuf;
use std::time::SystemTime;

/// Tells files apart, whatever their names. It may change when a disk is mounted anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct FileId(u64, u64);

/// Facts about a file or folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// Whether it is a folder. Everything else is a plain file.
    pub is_folder: bool,
    /// Whether it is a folder whose name is a symbolic link. Work that deletes should not go in
    /// there.
    pub is_linked_folder: bool,
    /// From a store: its owner may not write to it. From an open file: this handle cannot.
    pub read_only: bool,
    /// Its length in bytes; 0 for a folder.
    pub size: u64,
    /// Which file it is.
    pub id: FileId,
    /// When it was made, or else when it was modified.
    pub created: SystemTime,
    /// When it was last read.
    pub accessed: SystemTime,
    /// When its contents last changed. Programs can set this.
    pub modified: SystemTime,
    /// When anything about it last changed. No program can set this.
    pub changed: SystemTime,
}

impl From<Stat> for Metadata {
    fn from(raw: Stat) -> Self {
        Self {
            is_folder: raw.flags & stat::FOLDER != 0,
            is_linked_folder: raw.flags & stat::LINKED_FOLDER != 0,
            read_only: raw.flags & stat::READ_ONLY != 0,
            size: raw.size,
            id: FileId(raw.device, raw.inode),
            created: system_time(raw.created),
            accessed: system_time(raw.accessed),
            modified: system_time(raw.modified),
            changed: system_time(raw.changed),
        }
    }
}

/// An open file. It has no position and no cache: reads see what the file holds now.
pub struct File(FileBox);

impl File {
    pub(crate) fn new(raw: FileBox) -> Self {
        Self(raw)
    }

    /// Where it is in its store.
    pub fn path(&self) -> PathBuf {
        result(self.0.path()).map(path_buf).unwrap_or_default()
    }

    /// Its size, times and identity, and whether this handle can write.
    pub fn metadata(&self) -> Result<Metadata> {
        result(self.0.stat()).map(Metadata::from)
    }

    /// Its length in bytes.
    pub fn size(&self) -> Result<u64> {
        Ok(self.metadata()?.size)
    }

    /// Fills `buffer`, or less of it only at the end of the file; says how much.
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        result(self.0.read_at(offset, buffer.into()))
    }

    /// Fills `buffer`, or fails with `Invalid` if the file ends first.
    pub fn read_exact_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        if self.read_at(offset, buffer)? < buffer.len() {
            let end = offset.saturating_add(buffer.len() as u64);
            return Err(Error::invalid(format!(
                "{} is shorter than {end} bytes",
                self.path().display()
            )));
        }
        Ok(())
    }

    /// The whole file. One of more than `limit` bytes is an error of kind `Full`.
    pub fn read_all(&self, limit: usize) -> Result<Vec<u8>> {
        let size = self.size()?;
        if size > limit as u64 {
            let message = format!("{} is larger than {limit} bytes", self.path().display());
            return Err(Error::new(ErrorKind::Full, message));
        }
        let mut bytes = vec![0; size as usize];
        let count = self.read_at(0, &mut bytes)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    /// Writes `data`, growing the file with zeros if need be. Unless the file is [`Staged`], the
    /// data is on stable storage when this returns, so the machine can be told.
    pub fn write_at(&self, offset: u64, data: &[u8]) -> Result<()> {
        result(self.0.write_at(offset, data.into()))
    }

    /// As [`write_at`](Self::write_at), but in the private state `data` outlives a power cut only
    /// after [`sync`](Self::sync). An SD card takes tens of milliseconds for each sync, so let
    /// several writes share one.
    pub fn write_unsynced(&self, offset: u64, data: &[u8]) -> Result<()> {
        result(self.0.write_unsynced(offset, data.into()))
    }

    /// Puts all that has been written on stable storage. For a [`Staged`] file, that halves the
    /// wait in its commit.
    pub fn sync(&self) -> Result<()> {
        result(self.0.sync())
    }
}

/// A new file that nobody sees until it is committed. Dropping it leaves the store as it was.
pub struct Staged(pub(super) File);

impl Staged {
    /// Adds `data` at the end.
    pub fn append(&self, data: &[u8]) -> Result<()> {
        self.write_at(self.size()?, data)
    }

    /// Sets the file's modification time. Do this after the last write.
    pub fn set_modified(&self, time: SystemTime) -> Result<()> {
        result(self.0.0.set_modified(crate::boundary::unix_nanos(time)))
    }

    /// Puts the file in place, whole and on stable storage. An older one goes to the history.
    pub fn commit(self) -> Result<()> {
        result(self.0.0.commit(true))
    }

    /// As [`commit`](Self::commit), but fails with `Exists` rather than replace a file.
    pub fn commit_new(self) -> Result<()> {
        result(self.0.0.commit(false))
    }
}

impl Deref for Staged {
    type Target = File;

    fn deref(&self) -> &File {
        &self.0
    }
}
