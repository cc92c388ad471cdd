//! What a segment's writes add up to. A writer keeps this as it goes, and need not read its segment
//! back.

use super::clock;
use super::entry::{HistoryEntry, Kind, Version};
use super::fingerprint::{Fingerprint, Hash};
use super::segment::Write;
use crate::base::disk::Stamp;

#[derive(Clone, Copy)]
pub struct Summary {
    before: Stamp,
    /// Of the file before the first write.
    pub hash: Option<Hash>,
    /// What the writes add to that.
    pub change: Hash,
    /// How the last write left the file, if that is known.
    pub after: Option<Stamp>,
    size: u64,
    count: u32,
    first: i64,
    last: i64,
}

impl Summary {
    pub fn new(before: Stamp, hash: Option<Hash>) -> Self {
        Self {
            before,
            hash,
            change: Hash::default(),
            after: None,
            size: before.size,
            count: 0,
            first: i64::MAX,
            last: 0,
        }
    }

    pub fn add(&mut self, write: Write<'_>) {
        let time = clock::to_label(write.time);
        self.change = self.change + Hash::of_write(write.offset, write.old, write.new);
        self.size = self.size.max(write.end());
        self.count += 1;
        self.first = self.first.min(time);
        self.last = self.last.max(time);
    }

    /// The segment as a step in the history, unless it has no writes.
    pub fn entry(&self, number: u64, running_time: u64) -> Option<HistoryEntry> {
        if self.count == 0 {
            return None;
        }
        let before = Fingerprint::new(self.before.size, self.hash);
        let after = Fingerprint::new(self.size, self.hash.map(|hash| hash + self.change));
        Some(HistoryEntry {
            number,
            kind: Kind::Writes,
            count: self.count,
            first: self.first,
            last: self.last,
            running_time,
            before: Version::new(before, self.before.modified),
            after: Version::new(after, self.after.unwrap_or_default().modified),
        })
    }
}
