//! Whether the writes that a crash left in the journal belong in the file as it is found.
//!
//! The other version goes into the history if there is room. So contents decide where they can, and stamps
//! break the ties.

use super::orphan::Orphan;
use super::overlay::Overlay;
use crate::base::disk::Stamp;
use crate::history::clock::BootId;
use crate::history::fingerprint::{Fingerprint, Hash};
use crate::history::segment::{Segment, Write};
use std::fs::File;
use std::io;
use std::ops::RangeInclusive;

/// A larger file is read through only if there is a doubt about it, since machines are waiting for
/// the start.
const MAX_ALWAYS_READ: u64 = 256 << 20;

/// A write's own change time lies this near its record's, in nanoseconds: FAT rounds down by up to
/// two seconds, and the sync between the two can be slow.
const OWN_CHANGE: RangeInclusive<i64> = -2_100_000_000..=10_000_000_000;

pub struct Verdict {
    /// The file as it was found.
    pub found: Fingerprint,
    /// The file lacks the writes by accident, if at all, and is to get them.
    pub writes_belong: bool,
    /// See [`Evidence::is_guess`].
    pub is_guess: bool,
    /// The hash of the state to which the orphans lead, if that is known.
    pub final_hash: Option<Hash>,
}

pub struct Evidence<'a> {
    /// Oldest first.
    orphans: &'a [Orphan],
    pub overlay: &'a Overlay,
    /// Of the file as it was found.
    pub stamp: Stamp,
    /// The present boot.
    boot: BootId,
    /// The home has been copied since, and all its files have new times.
    has_lost_times: bool,
}

impl<'a> Evidence<'a> {
    pub fn new(orphans: &'a [Orphan], overlay: &'a Overlay, stamp: Stamp, boot: BootId) -> Self {
        Self {
            orphans,
            overlay,
            stamp,
            boot,
            has_lost_times: orphans.iter().all(Orphan::has_lost_its_time),
        }
    }

    /// Hashes the file, unless it is very large and there is no doubt about it.
    pub fn fingerprint_as_found(&self, file: &File) -> io::Result<Fingerprint> {
        let is_beyond_doubt = self.looks_untouched() && self.overlay.is_journalled();
        if is_beyond_doubt && self.stamp.size > MAX_ALWAYS_READ {
            return Ok(Fingerprint::new(self.stamp.size, None));
        }
        Fingerprint::of(file)
    }

    /// `archived` is the hash of the state with which the file's archive ends.
    pub fn verdict(&self, found: Fingerprint, archived: Option<Hash>) -> Verdict {
        let with_writes = self.overlay.fingerprint_after(found);
        let is_same_disk = self.is_same_disk(with_writes);
        let writes_belong =
            self.is_surely_untouched(with_writes) || (is_same_disk && self.is_crash_damage());
        let is_guess = self.is_guess(archived, with_writes);
        let final_hash = match self.expected_hash() {
            Some(expected) => Some(expected),
            None if is_same_disk && !is_guess => with_writes.hash(),
            None => None,
        };
        Verdict {
            found,
            writes_belong,
            is_guess,
            final_hash,
        }
    }

    fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.orphans.iter().map(|orphan| &orphan.segment)
    }

    /// Oldest first.
    pub fn writes(&self) -> impl Iterator<Item = Write<'_>> {
        self.segments().flat_map(Segment::writes)
    }

    /// The hash of the file with all the writes, unless the crash came before the file had been
    /// read.
    fn expected_hash(&self) -> Option<Hash> {
        let mut hash = None;
        for orphan in self.orphans {
            if let Some(before) = orphan.summary.hash.or(hash) {
                hash = Some(before + orphan.summary.change);
            }
        }
        hash
    }

    fn expected_size(&self) -> u64 {
        let sizes_before = self.segments().map(|segment| segment.head.before.size);
        let write_ends = self.writes().map(|write| write.end());
        sizes_before.chain(write_ends).max().unwrap_or(0)
    }

    /// Every stamp that the journal has seen the file with.
    fn stamps(&self) -> impl Iterator<Item = Stamp> {
        self.segments().flat_map(Segment::stamps)
    }

    fn unfinished_write(&self) -> Option<i64> {
        self.orphans.last()?.segment.unfinished_write()
    }

    fn has_our_stamp(&self) -> bool {
        let Stamp {
            modified, changed, ..
        } = self.stamp;
        // exFAT stores no change time, and shows the modification time for it.
        self.stamps()
            .any(|own| own.modified == modified && (own.changed == changed || changed == modified))
    }

    /// Whether no program can have changed the file, so that whatever is wrong in it is damage: a
    /// torn sector can spoil bytes beside a write too.
    fn is_surely_untouched(&self, with_writes: Fingerprint) -> bool {
        self.has_our_stamp() && with_writes.size == self.expected_size()
    }

    /// Whether the file's times are such as our own writes may have left.
    fn looks_untouched(&self) -> bool {
        let is_near = |time: i64| OWN_CHANGE.contains(&self.stamp.changed.saturating_sub(time));
        self.has_our_stamp() || self.unfinished_write().is_some_and(is_near)
    }

    /// Whether the file is the journalled one, apart from the places that the writes cover.
    fn is_same_disk(&self, with_writes: Fingerprint) -> bool {
        if with_writes.size != self.expected_size() {
            return false;
        }
        if let Some(expected) = self.expected_hash()
            && let Some(actual) = with_writes.hash()
        {
            return expected == actual;
        }
        if self.looks_untouched() {
            return true;
        }
        let times_allow_it = self.has_lost_times || self.has_our_time();
        times_allow_it && self.overlay.is_journalled()
    }

    fn has_our_time(&self) -> bool {
        self.stamps().any(|own| self.stamp.has_time(own.modified))
    }

    /// Whether only the written bytes say that it is the same disk. That is enough to make the
    /// writes, but not to link earlier states to the file.
    fn is_guess(&self, archived: Option<Hash>, with_writes: Fingerprint) -> bool {
        let mut change = Hash::default();
        for orphan in self.orphans {
            change = change + orphan.summary.change;
        }
        let follows_archive =
            archived.is_some_and(|before| with_writes.hash() == Some(before + change));
        // Format 1 never had more to go by.
        let is_format_1 = self.segments().all(|segment| segment.head.sequence == 0);
        let has_other_evidence = self.expected_hash().is_some()
            || follows_archive
            || is_format_1
            || self.looks_untouched()
            || self.has_our_time();
        !has_other_evidence
    }

    /// For the same disk: whether it differs from the journal because of a crash, and not because
    /// somebody changed it.
    fn is_crash_damage(&self) -> bool {
        let is_same_boot = self
            .segments()
            .all(|segment| segment.head.boot == self.boot);
        if !self.overlay.is_journalled() {
            // A torn sector can hold anything, but only a power cut tears one.
            return self.looks_untouched() && !is_same_boot;
        }
        if self.overlay.is_in_place() {
            return true;
        }
        // If even the journal's unsynced end is there, and the file has changed since, somebody has
        // put an older copy back.
        let is_journal_complete = self.unfinished_write().is_none();
        let has_changed_since = self
            .stamps()
            .last()
            .is_some_and(|last| self.stamp.changed >= last.changed);
        let is_put_back =
            is_same_boot && is_journal_complete && has_changed_since && !self.looks_untouched();
        !is_put_back
    }
}
