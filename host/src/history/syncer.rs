//! The syncs that a machine should not wait for: those of the history's own folders.
//!
//! A new file's name takes a sync of its folder. So a few empty segments are kept ready, and a
//! machine's first write costs no more than any other.

use super::History;
use crate::base::{self, disk, staged, sync};
use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::{Context, Error, Result};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// More files than this seldom get their first write in the same instant. The next would take two
/// syncs.
const SPARES: usize = 8;
/// Beyond this, callers sync for themselves.
const MAX_QUEUED: usize = 4096;

/// When changes to the history's folders are synced.
#[derive(Clone, Copy)]
pub enum SyncMode<'a> {
    Now,
    /// In the background, on a file system that stores changes to folders in order.
    Soon(&'a Syncer),
}

impl SyncMode<'_> {
    pub fn sync(self, paths: Vec<PathBuf>) -> Result<()> {
        if let Self::Soon(syncer) = self {
            let mut work = syncer.work.lock();
            if work.is_running && work.unsynced.len() < MAX_QUEUED {
                for path in paths {
                    if !work.unsynced.contains(&path) {
                        work.unsynced.push(path);
                    }
                }
                syncer.wake.notify_one();
                return Ok(());
            }
        }
        for path in &paths {
            sync::path(path)?;
        }
        Ok(())
    }
}

/// An empty, locked file among the active segments.
pub struct Blank {
    pub path: PathBuf,
    pub file: File,
}

impl Blank {
    fn create(folder: &Path) -> Result<Self> {
        let path = folder.join(staged::unique_name());
        let file = disk::create_file(&path).about(path.display())?;
        file.lock().about(path.display())?;
        Ok(Self { path, file })
    }

    /// False if its disk has gone, or another process cleared it away before it was locked.
    fn is_in_place(&self) -> bool {
        self.file
            .metadata()
            .is_ok_and(|open| disk::path_leads_to(&self.path, disk::file_id(&open)))
    }

    pub fn remove(self) {
        // The next start clears away what is left.
        let _ = fs::remove_file(self.path);
    }
}

#[derive(Default)]
pub struct Syncer {
    work: Mutex<Work>,
    wake: Condvar,
}

#[derive(Default)]
struct Work {
    is_running: bool,
    unsynced: Vec<PathBuf>,
    spares: Vec<Blank>,
    needs_spares: bool,
}

impl Syncer {
    fn take_spare(&self) -> Option<Blank> {
        let mut work = self.work.lock();
        let spare = work.spares.pop();
        if work.is_running && work.spares.len() <= SPARES / 2 {
            work.needs_spares = true;
            self.wake.notify_one();
        }
        spare
    }
}

fn sync_queued(path: &Path) {
    // It may have been renamed or pruned since.
    if let Err(error) = disk::if_present(sync::path(path)) {
        tracing::warn!("a power cut now could lose the newest part of the history: {error}");
    }
}

/// Adds `count` blanks to `blanks`, and makes their names durable.
fn add_blanks(blanks: &mut Vec<Blank>, folder: &Path, count: usize) -> Result<()> {
    for _ in 0..count {
        blanks.push(Blank::create(folder)?);
    }
    sync::path(folder)
}

impl History {
    pub(super) fn start_syncer(self: &Arc<Self>) -> Result<()> {
        self.syncer.work.lock().is_running = true;
        self.add_spares();
        let history = self.clone();
        base::spawn("history-sync", move || history.run_syncer())?;
        Ok(())
    }

    fn run_syncer(&self) {
        sync::mark_thread_as_background();
        loop {
            let mut work = self.syncer.work.lock();
            self.syncer.wake.wait_while(&mut work, |work| {
                !work.needs_spares && work.unsynced.is_empty()
            });
            if work.needs_spares {
                work.needs_spares = false;
                drop(work);
                self.add_spares();
            } else {
                let next = work.unsynced.remove(0);
                drop(work);
                sync_queued(&next);
            }
        }
    }

    /// Does what is queued, and leaves no spare segments behind.
    pub(super) fn stop_syncer(&self) {
        let work = std::mem::take(&mut *self.syncer.work.lock());
        for spare in work.spares {
            spare.remove();
        }
        for path in &work.unsynced {
            sync_queued(path);
        }
    }

    pub(super) fn sync_mode(&self) -> SyncMode<'_> {
        if sync::is_native_folder(&self.folder) {
            SyncMode::Soon(&self.syncer)
        } else {
            SyncMode::Now
        }
    }

    fn add_spares(&self) {
        let missing = SPARES.saturating_sub(self.syncer.work.lock().spares.len());
        // If this fails, the first write tries again, and reports it.
        let blanks = self.create_blanks(missing).unwrap_or_default();
        let mut work = self.syncer.work.lock();
        for blank in blanks {
            if work.is_running {
                work.spares.push(blank);
            } else {
                blank.remove();
            }
        }
    }

    fn create_blanks(&self, count: usize) -> Result<Vec<Blank>> {
        let folder = self.active_folder();
        disk::create_folders(&self.archives_folder())?;
        disk::create_folders(&folder)?;
        if self.has_durable_folders.get().is_none() {
            // Whoever made these may have been stopped before syncing them.
            let parents = folder.ancestors().skip(1);
            for above in parents.take_while(|above| above.starts_with(&self.home)) {
                sync::path(above)?;
            }
            self.has_durable_folders.get_or_init(|| ());
        }
        let mut blanks = Vec::new();
        if let Err(error) = add_blanks(&mut blanks, &folder, count) {
            for blank in blanks {
                blank.remove();
            }
            return Err(error);
        }
        Ok(blanks)
    }

    /// A file for a new segment, whose name is on stable storage.
    pub(super) fn take_blank(&self) -> Result<Blank> {
        while let Some(spare) = self.syncer.take_spare() {
            if spare.is_in_place() {
                return Ok(spare);
            }
        }
        match self.create_blanks(1)?.pop() {
            Some(blank) if blank.is_in_place() => Ok(blank),
            _ => Err(Error::other(
                "the new journal was removed by another program",
            )),
        }
    }
}
