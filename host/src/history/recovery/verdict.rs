//! Whether the writes that a crash left in the journal belong in the file as it is found.
//!
//! Both versions are kept whatever the answer is. So contents decide where they can, and stamps break the ties.

use super::overlay::Overlay;
use crate::base::disk::Stamp;
use crate::history::clock::BootId;
use crate::history::fingerprint::Hash;
use crate::history::segment::Segment;
use std::ops::RangeInclusive;

/// A write's own change time lies this near its record's, in nanoseconds: FAT rounds down by up to
/// two seconds, and the sync between the two can be slow.
const OWN_CHANGE: RangeInclusive<i64> = -2_100_000_000..=10_000_000_000;

pub struct Evidence<'a> {
    /// Oldest first.
    pub segments: &'a [&'a Segment],
    pub overlay: &'a Overlay,
    pub stamp: Stamp,
    pub boot: BootId,
    /// The home has been copied since, and all its files have new times.
    pub has_lost_times: bool,
}

impl Evidence<'_> {
    /// The hash of the file with all the writes, unless the crash came before the file had been read.
    pub fn expected_hash(&self) -> Option<Hash> {
        let mut hash = None;
        for segment in self.segments {
            hash = segment
                .hash
                .or(hash)
                .map(|before| before + segment.summary().change);
        }
        hash
    }

    fn expected_size(&self) -> u64 {
        let ends = self
            .segments
            .iter()
            .flat_map(|segment| segment.writes())
            .map(|write| write.end());
        ends.chain(self.segments.iter().map(|segment| segment.head.before.size))
            .max()
            .unwrap_or(0)
    }

    fn stamps(&self) -> impl Iterator<Item = Stamp> {
        self.segments.iter().flat_map(|segment| segment.stamps())
    }

    fn unfinished_write(&self) -> Option<i64> {
        self.segments.last()?.unfinished_write()
    }

    fn has_our_stamp(&self) -> bool {
        let Stamp {
            modified, changed, ..
        } = self.stamp;
        // exFAT stores no change time, and shows the modification time for it.
        self.stamps()
            .any(|own| own.modified == modified && (own.changed == changed || changed == modified))
    }

    /// Whether no program can have changed the file, so that whatever is wrong in it is damage: a torn sector can spoil
    /// bytes beside a write too. `size` is that of the file with the writes.
    pub fn is_surely_untouched(&self, size: u64) -> bool {
        self.has_our_stamp() && size == self.expected_size()
    }

    /// Whether the file's times are such as our own writes may have left.
    pub fn looks_untouched(&self) -> bool {
        let is_near = |time: i64| OWN_CHANGE.contains(&self.stamp.changed.saturating_sub(time));
        self.has_our_stamp() || self.unfinished_write().is_some_and(is_near)
    }

    /// Whether the file is the journalled one, but for the places that the writes cover. `size` and `hash` are
    /// those of the file with the writes.
    pub fn is_same_disk(&self, size: u64, hash: Option<Hash>) -> bool {
        if size != self.expected_size() {
            return false;
        }
        if let (Some(expected), Some(hash)) = (self.expected_hash(), hash) {
            return expected == hash;
        }
        self.looks_untouched()
            || ((self.has_lost_times || self.has_our_time()) && self.overlay.is_journalled())
    }

    fn has_our_time(&self) -> bool {
        self.stamps().any(|own| self.stamp.has_time(own.modified))
    }

    /// Whether only the written bytes say that it is the same disk. That is enough to put the writes in, but not to
    /// vouch for earlier states. `before` is the hash of the state with which the file's archive ends.
    pub fn is_guess(&self, before: Option<Hash>, with_writes: Option<Hash>) -> bool {
        let change = self.segments.iter().fold(Hash::default(), |sum, segment| {
            sum + segment.summary().change
        });
        let follows_archive =
            before.is_some() && before.map(|before| before + change) == with_writes;
        // Format 1 never had more to go by.
        let is_format_1 = self
            .segments
            .iter()
            .all(|segment| segment.head.sequence == 0);
        !(self.expected_hash().is_some()
            || follows_archive
            || is_format_1
            || self.looks_untouched()
            || self.has_our_time())
    }

    /// For the same disk: whether it differs from the journal by a crash, and not by somebody's will.
    pub fn is_crash_damage(&self) -> bool {
        let is_same_boot = self
            .segments
            .iter()
            .all(|segment| segment.head.boot == self.boot);
        if !self.overlay.is_journalled() {
            // A torn sector can hold anything, but only a power cut tears one.
            return self.looks_untouched() && !is_same_boot;
        }
        // The journal's unsynced end is there, and the file has changed since. Somebody has put an older copy back.
        let last_stamp = self
            .stamps()
            .last()
            .filter(|_| self.unfinished_write().is_none());
        let has_changed_since = last_stamp.is_some_and(|last| self.stamp.changed >= last.changed);
        let is_put_back = is_same_boot && has_changed_since && !self.looks_untouched();
        self.overlay.is_in_place() || !is_put_back
    }
}
