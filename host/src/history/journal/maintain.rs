//! The work that writes leave to the background: hashing the file, syncing it, and archiving closed
//! segments.

use super::Journal;
use crate::base::disk::Stamp;
use crate::base::sync;
use crate::history::fingerprint::Scan;
use retrohost_plugin_api::{Context, Error, Result};
use std::sync::atomic::Ordering;

impl Journal {
    pub fn needs_maintenance(&self) -> bool {
        self.needs_sync.load(Ordering::Relaxed) || self.needs_hashing.load(Ordering::Relaxed)
    }

    /// Does one short piece of what writes have left to do. Writing can go on meanwhile.
    pub fn maintain(&self) -> Result<()> {
        if self.needs_hashing.load(Ordering::Relaxed) {
            self.hash_further();
        }
        // A segment is archived with its hash, if that is on its way.
        let awaits_hash =
            self.needs_hashing.load(Ordering::Relaxed) && !self.closed.lock().is_empty();
        if self.needs_sync.load(Ordering::Relaxed) && !awaits_hash {
            self.sync_and_archive()?;
        }
        Ok(())
    }

    /// Hashes the next piece of the file. After the last, it gives each active segment its hash.
    pub(super) fn hash_further(&self) {
        // A copy of the scan brings the bytes into the cache without the lock, so that no write
        // waits for the disk.
        let mut read_ahead = self.state.lock().scan;
        let _ = read_ahead.step(&self.file);

        let mut state = self.state.lock();
        if !self.needs_hashing.load(Ordering::Relaxed) {
            return;
        }
        let stepped = state.scan.step(&self.file);
        let is_valid = stepped.is_ok() && Stamp::of_file(&self.file).ok() == state.left_as;
        if !is_valid {
            state.scan = Scan::default();
            self.needs_hashing.store(false, Ordering::Relaxed);
            return;
        }
        self.needs_hashing
            .store(state.scan.result().is_none(), Ordering::Relaxed);
        let Some(mut hash) = state.scan.result() else {
            return;
        };

        // The hash before each segment follows from that after it.
        let mut closed = self.closed.lock();
        let newest_first = state.open.iter_mut().chain(closed.iter_mut().rev());
        for segment in newest_first {
            hash = hash - segment.summary.change;
            segment.summary.hash = Some(hash);
            // Only recovery needs this, and it can do without.
            let _ = segment.appender.add_hash(hash);
        }
    }

    /// Syncs the file, and then archives the segments that were closed before that sync.
    ///
    /// An error means that the file is not synced. A segment that cannot be moved is not an error:
    /// it stays in `synced`.
    pub(super) fn sync_and_archive(&self) -> Result<()> {
        let mut archiving = self.archiving.lock();
        let path = self.path();
        let needs_sync = self.needs_sync.swap(false, Ordering::Relaxed);
        let closed_before_sync = self.closed.lock().len();
        if archiving.sync_failed {
            return Err(Error::other(format!(
                "{}: an earlier sync failed",
                path.display()
            )));
        }
        if needs_sync || closed_before_sync > 0 {
            let synced = sync::all(&self.file);
            archiving.sync_failed = synced.is_err();
            synced.about(path.display())?;
        }
        archiving
            .synced
            .extend(self.closed.lock().drain(..closed_before_sync));
        // They leave in order, or recovery could redo an older one over the writes of a newer.
        while let Some(segment) = archiving.synced.front() {
            // What lies past the end does no harm: the entry says how many writes there are.
            let _ = segment.appender.trim();
            let is_gone =
                self.history
                    .archive_segment(&path, &segment.path, &segment.summary, None);
            if !is_gone {
                break;
            }
            archiving.synced.pop_front();
        }
        Ok(())
    }
}
