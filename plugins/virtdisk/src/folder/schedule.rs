//! When the machine's changes go to the folder: once it pauses, and within two seconds if it does not.

use retrohost_cpm::Name;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

const PAUSE: Duration = Duration::from_millis(300);
const LATEST: Duration = Duration::from_millis(1200);
const RETRY: Duration = Duration::from_secs(5);
/// As for images.
const IDLE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Schedule {
    /// Each with the time by which it is due, even without a pause.
    changed: BTreeMap<Name, Duration>,
    /// The batch that is being exported, the next one last.
    batch: Vec<Name>,
    /// Names that are half-way through a rename or an erase, and until when they may be.
    held: (Vec<Name>, Duration),
    failed: BTreeMap<Name, Duration>,
    /// None once `drive.idle` has been raised.
    latest_write: Option<Duration>,
}

impl Schedule {
    pub fn note_write(&mut self, now: Duration) {
        self.latest_write = Some(now);
    }

    pub fn note_change(&mut self, name: Name, now: Duration) {
        self.changed.entry(name).or_insert(now + LATEST);
    }

    pub fn hold(&mut self, names: Vec<Name>, now: Duration) {
        self.held = (names, now + LATEST);
    }

    /// True the first time in a row.
    pub fn note_failure(&mut self, name: Name, now: Duration) -> bool {
        self.failed.insert(name, now + RETRY).is_none()
    }

    pub fn note_success(&mut self, name: Name) {
        self.failed.remove(&name);
    }

    pub fn failures(&self) -> impl Iterator<Item = &Name> {
        self.failed.keys()
    }

    /// Whether the folder may be behind the disk for this name.
    pub fn awaits(&self, name: Name) -> bool {
        self.changed.contains_key(&name)
            || self.batch.contains(&name)
            || self.failed.contains_key(&name)
    }

    fn batch_due(&self) -> Option<Duration> {
        let pause = self.latest_write.unwrap_or_default() + PAUSE;
        let due = |(name, &latest): (&Name, &Duration)| {
            if self.held.0.contains(name) {
                self.held.1
            } else {
                latest.min(pause)
            }
        };
        self.changed
            .iter()
            .map(due)
            .chain(
                self.failed
                    .iter()
                    .filter(|(name, _)| !self.changed.contains_key(name))
                    .map(|(_, &due)| due),
            )
            .min()
    }

    pub fn next_due(&self) -> Option<Duration> {
        let idle = self.latest_write.map(|write| write + IDLE);
        if self.batch.is_empty() {
            self.batch_due().into_iter().chain(idle).min()
        } else {
            Some(Duration::ZERO)
        }
    }

    /// The next name to export, if one is due. Within a batch they come by `rank`.
    pub fn next(&mut self, now: Duration, rank: impl Fn(Name) -> u8) -> Option<Name> {
        if self.batch.is_empty() && self.batch_due().is_some_and(|due| due <= now) {
            self.batch = self.take_all(rank).into_iter().rev().collect();
        }
        while let Some(name) = self.batch.pop() {
            if !self.held.0.contains(&name) || self.held.1 <= now {
                return Some(name);
            }
            self.note_change(name, now);
        }
        None
    }

    /// Makes `name`, which [`next`](Self::next) has just given, the next again.
    pub fn put_back(&mut self, name: Name) {
        self.batch.push(name);
    }

    pub fn take_all(&mut self, rank: impl Fn(Name) -> u8) -> Vec<Name> {
        let names = std::mem::take(&mut self.changed)
            .into_keys()
            .chain(self.batch.drain(..))
            .chain(self.failed.keys().copied());
        let mut names: Vec<_> = names.collect::<BTreeSet<_>>().into_iter().collect();
        names.sort_by_cached_key(|&name| rank(name));
        names
    }

    /// True once, when the machine has written and then left the disk alone.
    pub fn take_idle(&mut self, now: Duration) -> bool {
        self.latest_write
            .take_if(|write| *write + IDLE <= now)
            .is_some()
    }
}
