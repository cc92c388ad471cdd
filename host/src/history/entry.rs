//! One step in a file's history. All that is needed to list and link steps is in the name of the
//! step's file:
//!
//! ```text
//! NUMBER_KIND_COUNT_FIRST_LAST_RUNNING_BEFORE_MODIFIED_AFTER_MODIFIED
//! ```
//!
//! Times are hexadecimal microseconds since 1970, and a fingerprint is `SIZExHASH`, or `SIZE` while
//! the hash is unknown.

use super::clock::{self, MICROSECOND};
use super::fingerprint::Fingerprint;

/// A name with this number or a higher one is not ours. The limit keeps sums of numbers from
/// overflowing.
const NUMBER_LIMIT: u64 = 1 << 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A journal segment.
    Writes,
    /// A segment that leads from the file as it was found after a crash to that with the writes
    /// that it lacked.
    Rescued,
    /// A whole copy of the file before another took its place.
    Replaced,
    /// A whole copy of the file before it was removed.
    Removed,
}

impl Kind {
    const ALL: [Self; 4] = [Self::Writes, Self::Rescued, Self::Replaced, Self::Removed];

    fn word(self) -> &'static str {
        match self {
            Self::Writes => "writes",
            Self::Rescued => "rescued",
            Self::Replaced => "replaced",
            Self::Removed => "removed",
        }
    }

    fn parse(word: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.word() == word)
    }

    pub fn is_segment(self) -> bool {
        matches!(self, Self::Writes | Self::Rescued)
    }
}

/// A file as it was at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    pub fingerprint: Fingerprint,
    /// Its modification time. That labels it, and stands in for a hash that is not known yet.
    pub modified: i64,
}

impl Version {
    pub fn new(fingerprint: Fingerprint, modified: i64) -> Self {
        Self {
            fingerprint,
            modified: clock::to_label(modified),
        }
    }

    fn to_text(self) -> String {
        format!("{}_{}", self.fingerprint, time_to_text(self.modified))
    }

    fn parse(fingerprint: &str, modified: &str) -> Option<Self> {
        Some(Self::new(
            Fingerprint::parse(fingerprint)?,
            parse_time(modified)?,
        ))
    }

    /// Whether size and time say that both are the same.
    pub fn looks_like(self, other: Self) -> bool {
        self.fingerprint.size == other.fingerprint.size && self.modified == other.modified
    }

    pub fn is_same_as(self, other: Self) -> bool {
        if self.fingerprint.is_known() && other.fingerprint.is_known() {
            return self.fingerprint == other.fingerprint;
        }
        self.looks_like(other)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HistoryEntry {
    /// Gives the order. A file's first is 1.
    pub number: u64,
    pub kind: Kind,
    /// How many states it leads through.
    pub count: u32,
    /// The labels of the first and last of those.
    pub first: i64,
    pub last: i64,
    /// See [`Clock::running_time`](super::clock::Clock::running_time).
    pub running_time: u64,
    pub before: Version,
    /// Means nothing after a removal.
    pub after: Version,
}

impl HistoryEntry {
    /// Whether its fingerprints are known.
    pub fn is_identified(&self) -> bool {
        self.before.fingerprint.is_known()
            && (self.kind == Kind::Removed || self.after.fingerprint.is_known())
    }

    pub fn file_name(&self) -> String {
        format!(
            "{:08}_{}_{}_{}_{}_{}_{}_{}",
            self.number,
            self.kind.word(),
            self.count,
            time_to_text(self.first),
            time_to_text(self.last),
            self.running_time,
            self.before.to_text(),
            self.after.to_text()
        )
    }

    /// The inverse of [`file_name`](Self::file_name).
    pub fn parse(file_name: &str) -> Option<Self> {
        let mut fields = file_name.split('_');
        let entry = Self {
            number: fields.next()?.parse().ok()?,
            kind: Kind::parse(fields.next()?)?,
            count: fields.next()?.parse().ok()?,
            first: parse_time(fields.next()?)?,
            last: parse_time(fields.next()?)?,
            running_time: fields.next()?.parse().ok()?,
            before: Version::parse(fields.next()?, fields.next()?)?,
            after: Version::parse(fields.next()?, fields.next()?)?,
        };
        // An entry is opened by the name that it gives itself, so another spelling or a further
        // field will not do.
        if entry.number >= NUMBER_LIMIT || entry.file_name() != file_name {
            return None;
        }
        Some(entry)
    }
}

fn time_to_text(unix_nanos: i64) -> String {
    format!("{:x}", unix_nanos.max(0) / MICROSECOND)
}

fn parse_time(text: &str) -> Option<i64> {
    i64::from_str_radix(text, 16).ok()?.checked_mul(MICROSECOND)
}
