//! Whether a snapshot fits. On the home's disk it must never cause the history to be pruned.

use crate::base::{disk, sync};
use crate::history::Limits;
use bytesize::ByteSize;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The unit of `st_blocks`.
const STAT_BLOCK: u64 = 512;

pub struct Room {
    folder: PathBuf,
    /// None if the backups have a disk to themselves.
    history: Option<Limits>,
    keeps_holes: bool,
}

impl Room {
    pub fn new(backups: &Path, home: &Path, limits: Limits) -> Result<Self> {
        let shares_disk = backups.metadata()?.dev() == home.metadata()?.dev();
        Ok(Self {
            folder: backups.into(),
            history: shares_disk.then_some(limits),
            keeps_holes: sync::is_native_folder(backups),
        })
    }

    pub fn shares_home_disk(&self) -> bool {
        self.history.is_some()
    }

    /// What a copy of `file` will take.
    pub fn needed_for(&self, file: &Metadata) -> u64 {
        if self.keeps_holes {
            file.len().min(file.blocks() * STAT_BLOCK)
        } else {
            file.len()
        }
    }

    pub fn require(&self, needed: u64) -> Result<()> {
        let Some(space) = disk::space(&self.folder) else {
            return Ok(());
        };
        let reserve = self.history.map_or(0, |limits| limits.reserve(space));
        // The extra quarter is for the history to grow into.
        let usable = space.free.saturating_sub(reserve + reserve / 4);
        if needed <= usable {
            return Ok(());
        }
        let beyond = if reserve > 0 {
            " beyond `keep_free` in [history]"
        } else {
            ""
        };
        let message = format!(
            "the disk is full, with no room for the snapshot: it needs {}, and {} has {} free{beyond}; \
             free some space, delete old snapshots, or set [backups] folder to another disk",
            ByteSize(needed),
            self.folder.display(),
            ByteSize(usable)
        );
        Err(Error::new(ErrorKind::Full, message))
    }
}
