//! Makes the file independent of its journal.
//!
//! - The *backlog* is what is left of the segments that take no more writes:
//!   [`Journal::has_backlog`].
//! - [`Journal::flush`] closes the open segment and clears the backlog, by recovery if need be. It
//!   holds writes off.
//! - [`Journal::settle`] finishes the hash and does the same, but holds writes off only if it has
//!   to `flush`.
//! - [`Journal::has_work_left`] says, without waiting, whether there is a backlog or anything else
//!   to settle.

use super::{Archiving, Journal, State};
use retrohost_plugin_api::Result;
use std::sync::atomic::Ordering;

/// A larger file is not waited for. The janitor hashes it later.
const MAX_HASHED_TO_SETTLE: u64 = 64 << 20;

impl Archiving {
    fn has_backlog(&self) -> bool {
        self.sync_failed || !self.synced.is_empty()
    }
}

impl Journal {
    /// Whether a closed segment has yet to be archived, or a sync has failed. It waits for a sync
    /// that is under way.
    fn has_backlog(&self) -> bool {
        let archiving = self.archiving.lock();
        archiving.has_backlog() || !self.closed.lock().is_empty()
    }

    /// Whether [`settle`](Self::settle) would have to wait for anything. A lock that is taken
    /// counts as work.
    pub fn has_work_left(&self) -> bool {
        let is_archiving = match self.archiving.try_lock() {
            Some(archiving) => archiving.has_backlog(),
            None => true,
        };
        let is_writing = match self.state.try_lock() {
            Some(state) => state.open.is_some() || state.needs_recovery,
            None => true,
        };
        is_archiving || is_writing || self.needs_maintenance() || !self.closed.lock().is_empty()
    }

    /// Leaves the file complete by itself, with all of its history archived. After an error, its
    /// last writes are safe in the journal, and are recovered when the file is next used.
    pub fn settle(&self) -> Result<()> {
        self.finish_hashing();
        self.end_segment();

        // The usual way does without `state`, so that a machine that writes again just now does not
        // have to wait.
        let has_synced_segments = !self.archiving.lock().synced.is_empty();
        let has_segments = has_synced_segments || !self.closed.lock().is_empty();
        let is_archived = has_segments && self.sync_and_archive().is_ok();
        if !is_archived {
            let needs_flush = self.has_backlog() || self.state.lock().needs_recovery;
            if needs_flush {
                self.flush(&mut self.state.lock())?;
            }
        }
        self.cache_hash();
        Ok(())
    }

    fn finish_hashing(&self) {
        let is_quick = self
            .file
            .metadata()
            .is_ok_and(|file| file.len() <= MAX_HASHED_TO_SETTLE);
        while is_quick && self.needs_hashing.load(Ordering::Relaxed) {
            self.hash_further();
        }
    }

    /// Saves the file's next user from reading it again.
    fn cache_hash(&self) {
        let state = self.state.lock();
        if let Some(stamp) = state.left_as
            && let Some(hash) = state.scan.result()
        {
            self.history.fingerprints.insert(&self.file, stamp, hash);
        }
    }

    /// Leaves no segment active. The caller holds `state`, so no write comes in between.
    pub(super) fn flush(&self, state: &mut State) -> Result<()> {
        self.close_segment(state);
        if !state.needs_recovery {
            if !self.has_backlog() {
                return Ok(());
            }
            if self.sync_and_archive().is_ok() {
                return Ok(());
            }
        }
        // After a failed sync the kernel may have dropped the pages, and a second sync would then
        // claim success. So the writes are made again from the journal.
        self.release_segments(state);
        self.history.recover(&self.path(), &self.file)?;
        state.needs_recovery = false;
        Ok(())
    }

    /// Leaves the active segments to recovery, as a crash would.
    fn release_segments(&self, state: &mut State) {
        let mut archiving = self.archiving.lock();
        self.closed.lock().clear();
        *archiving = Archiving::default();
        state.needs_recovery = true;
        self.history.unrecovered.lock().insert(self.path());
    }
}
