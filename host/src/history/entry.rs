//! One step in a file's history. All that is needed to list and link steps is in the name of the step's file:
//!
//! ```text
//! NUMBER_KIND_COUNT_FIRST_LAST_RUNNING_BEFORE_MODIFIED_AFTER_MODIFIED
//! ```
//!
//! Times are hexadecimal microseconds since 1970, and a fingerprint is `SIZExHASH`, or `SIZE` while the hash is unknown.

use super::fingerprint::Fingerprint;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A journal segment.
    Writes,
    /// A segment that leads from the file as it was found after a crash to that with the writes that it lacked.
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
            modified: modified.max(0) / 1000 * 1000,
        }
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
        let Self {
            number,
            kind,
            count,
            first,
            last,
            running_time,
            before,
            after,
        } = self;
        let time = |nanos: i64| format!("{:x}", nanos.max(0) / 1000);
        let version =
            |version: &Version| format!("{}_{}", version.fingerprint, time(version.modified));
        format!(
            "{number:08}_{}_{count}_{}_{}_{running_time}_{}_{}",
            kind.word(),
            time(*first),
            time(*last),
            version(before),
            version(after)
        )
    }

    pub fn parse(file_name: &str) -> Option<Self> {
        let fields: Vec<&str> = file_name.split('_').collect();
        let [
            number,
            kind,
            count,
            first,
            last,
            running_time,
            versions @ ..,
        ] = &fields[..]
        else {
            return None;
        };
        let [before, modified_before, after, modified_after] = versions else {
            return None;
        };
        let time = |text: &str| i64::from_str_radix(text, 16).ok()?.checked_mul(1000);
        let version = |fingerprint: &str, modified: &str| {
            Some(Version::new(
                Fingerprint::parse(fingerprint)?,
                time(modified)?,
            ))
        };
        let entry = Self {
            number: number.parse().ok().filter(|&number| number < 1 << 48)?,
            kind: Kind::ALL.into_iter().find(|known| known.word() == *kind)?,
            count: count.parse().ok()?,
            first: time(first)?,
            last: time(last)?,
            running_time: running_time.parse().ok()?,
            before: version(before, modified_before)?,
            after: version(after, modified_after)?,
        };
        (entry.file_name() == file_name).then_some(entry)
    }
}
