//! A file that this process has locked for writing.
//!
//! It outlives its [`Writer`](super::Writer) until its journal has settled, so that closing a file
//! costs a machine no sync.

use super::Node;
use crate::base::disk::{self, FileId};
use crate::base::sync;
use crate::history::Journal;
use parking_lot::Mutex;
use retrohost_plugin_api::boundary::contain;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

pub struct LockedFile {
    pub node: Arc<Node>,
    pub id: FileId,
    pub file: File,
    /// None for a plugin's private state.
    pub journal: Option<Journal>,
    /// Absolute.
    pub path: Mutex<PathBuf>,
    /// Set once the file has been replaced or removed: it is then a part of the history.
    pub is_retired: AtomicBool,
}

/// When a write has to be on stable storage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durability {
    Now,
    /// At the next sync. A journalled write is durable at once all the same.
    Later,
}

impl LockedFile {
    pub fn write(&self, offset: u64, data: &[u8], durability: Durability) -> Result<()> {
        let mut writes = self.node.writes.lock();
        if self.is_retired.load(Ordering::Relaxed) || self.file.metadata()?.nlink() == 0 {
            return Err(Error::new(
                ErrorKind::NotFound,
                "the file has been replaced or removed",
            ));
        }
        writes.captures.retain(|capture| capture.strong_count() > 0);
        let captures: Vec<_> = writes.captures.iter().filter_map(Weak::upgrade).collect();
        for saved in &captures {
            saved.lock().preserve(&self.file, offset, data.len());
        }
        let written = match &self.journal {
            Some(journal) => journal.write(offset, data),
            None => self.write_without_journal(offset, data, durability),
        };
        writes.left_as = disk::Stamp::of_file(&self.file).ok();
        for saved in &captures {
            saved.lock().note_written(&self.file);
        }
        written
    }

    fn write_without_journal(
        &self,
        offset: u64,
        data: &[u8],
        durability: Durability,
    ) -> Result<()> {
        self.file.write_all_at(data, offset)?;
        if durability == Durability::Now {
            sync::data(&self.file)?;
        }
        Ok(())
    }

    /// Makes the file independent of its journal.
    pub fn settle(&self) -> Result<()> {
        match &self.journal {
            Some(journal) => journal.settle(),
            None => Ok(()),
        }
    }

    /// As [`settle`](Self::settle), where nobody is waiting for the outcome.
    pub fn settle_or_report(&self) {
        // This can run inside a plugin's drop, where a panic would end the process.
        if let Err(error) = contain(|| self.settle()) {
            tracing::error!(
                "the last writes to {} are only in the journal, and are recovered at its next use: {error}",
                self.path.lock().display()
            );
        }
    }

    pub fn set_path(&self, path: PathBuf) {
        if let Some(journal) = &self.journal {
            journal.set_path(&path);
        }
        *self.path.lock() = path;
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // Copies of the descriptor may live on, and would hold the lock.
        let _ = self.file.unlock();
    }
}
