//! Decides when the machine's changes go to the folder: once it pauses, and within two seconds if
//! it does not.

use super::ledger::ExportOrder;
use retrohost_cpm::Name;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// The time without a write that counts as a pause.
const PAUSE: Duration = Duration::from_millis(300);
const MAX_EXPORT_DELAY: Duration = Duration::from_millis(1200);
const RETRY_DELAY: Duration = Duration::from_secs(5);
/// The time without a write before `drive.idle`. It is the same for images.
const IDLE_DELAY: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Schedule {
    /// Changed files, each with the time by which it is due even without a pause.
    changed: BTreeMap<Name, Duration>,
    /// The batch that is being exported, with the next file last.
    batch: Vec<Name>,
    deferred: Deferred,
    /// Files whose export failed, each with the time to try again.
    failed: BTreeMap<Name, Duration>,
    /// `None` once `drive.idle` has been raised.
    latest_write: Option<Duration>,
}

/// Names that are half-way through a rename or an erase, and so should not be exported yet.
#[derive(Default)]
struct Deferred {
    names: Vec<Name>,
    until: Duration,
}

impl Schedule {
    pub fn note_write(&mut self, now: Duration) {
        self.latest_write = Some(now);
    }

    pub fn note_change(&mut self, name: Name, now: Duration) {
        self.changed.entry(name).or_insert(now + MAX_EXPORT_DELAY);
    }

    /// Puts off the export of `names`. Any names that were deferred earlier no longer are.
    pub fn defer(&mut self, names: Vec<Name>, now: Duration) {
        self.deferred = Deferred {
            names,
            until: now + MAX_EXPORT_DELAY,
        };
    }

    /// Returns whether this is the file's first failure in a row.
    pub fn note_failure(&mut self, name: Name, now: Duration) -> bool {
        self.failed.insert(name, now + RETRY_DELAY).is_none()
    }

    pub fn note_success(&mut self, name: Name) {
        self.failed.remove(&name);
    }

    pub fn failures(&self) -> impl Iterator<Item = &Name> {
        self.failed.keys()
    }

    pub fn has_failed(&self, name: Name) -> bool {
        self.failed.contains_key(&name)
    }

    /// Whether the folder may be behind the disk for this name.
    pub fn is_export_pending(&self, name: Name) -> bool {
        self.changed.contains_key(&name) || self.batch.contains(&name) || self.has_failed(name)
    }

    /// When a changed file is due, given the time by which it is due without a pause.
    fn change_due(&self, name: Name, deadline: Duration) -> Duration {
        if self.deferred.names.contains(&name) {
            return self.deferred.until;
        }
        let after_pause = self.latest_write.unwrap_or_default() + PAUSE;
        deadline.min(after_pause)
    }

    /// When the next batch starts.
    fn batch_due(&self) -> Option<Duration> {
        let changes = self
            .changed
            .iter()
            .map(|(&name, &deadline)| self.change_due(name, deadline));
        let retries = self
            .failed
            .iter()
            .filter(|(name, _)| !self.changed.contains_key(name))
            .map(|(_, &retry_at)| retry_at);
        changes.chain(retries).min()
    }

    pub fn next_due(&self) -> Option<Duration> {
        if !self.batch.is_empty() {
            return Some(Duration::ZERO);
        }
        let idle_due = self.latest_write.map(|write| write + IDLE_DELAY);
        [self.batch_due(), idle_due].into_iter().flatten().min()
    }

    /// The next name to export, if one is due. Within a batch, names are sorted by `order`.
    pub fn next_export(
        &mut self,
        now: Duration,
        order: impl Fn(Name) -> ExportOrder,
    ) -> Option<Name> {
        if self.batch.is_empty() && self.batch_due().is_some_and(|due| due <= now) {
            self.batch = self.take_all(order);
            self.batch.reverse();
        }
        while let Some(name) = self.batch.pop() {
            let is_deferred = self.deferred.names.contains(&name) && now < self.deferred.until;
            if !is_deferred {
                return Some(name);
            }
            self.note_change(name, now);
        }
        None
    }

    /// Makes `name`, which [`next_export`](Self::next_export) has just returned, the next again.
    pub fn put_back(&mut self, name: Name) {
        self.batch.push(name);
    }

    /// Takes every name that waits for an export, due or not, sorted by `order`.
    pub fn take_all(&mut self, order: impl Fn(Name) -> ExportOrder) -> Vec<Name> {
        let mut unique: BTreeSet<Name> = std::mem::take(&mut self.changed).into_keys().collect();
        unique.extend(self.batch.drain(..));
        unique.extend(self.failed.keys());
        let mut names: Vec<_> = unique.into_iter().collect();
        names.sort_by_cached_key(|&name| order(name));
        names
    }

    /// Returns true once, when the machine has written and then left the disk alone.
    pub fn take_idle(&mut self, now: Duration) -> bool {
        let is_idle = self
            .latest_write
            .is_some_and(|write| write + IDLE_DELAY <= now);
        if is_idle {
            self.latest_write = None;
        }
        is_idle
    }
}
