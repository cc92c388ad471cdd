//! Makes a snapshot, if anything has changed, and applies the retention rules.

mod build;
mod compare;

use super::index::{self, Header};
use super::room::Room;
use super::scan::Scan;
use super::series::{Lock, Series, Snapshot, SnapshotInfo};
use super::{Backups, Keep, Progress};
use crate::base::cancel::Cancel;
use crate::base::disk::Stamp;
use crate::base::event::Event;
use crate::store::Located;
use compare::Earlier;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use retrohost_plugin_api::{Error, Result};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::ffi::OsString;
use std::path::Path;

/// How many snapshots of other paths are searched for files to link to.
const LOOK_BACK: usize = 8;

#[derive(Clone, Serialize, Deserialize)]
pub struct Created {
    /// The new snapshot or, if nothing has changed, the latest.
    #[serde(flatten)]
    pub snapshot: SnapshotInfo,
    pub changed: bool,
    /// Bytes that took new room.
    pub copied: u64,
    /// Snapshots that the retention rules removed.
    pub pruned: u64,
    pub skipped: Vec<String>,
}

struct Job<'a> {
    series: Series,
    lock: Lock,
    scan: Scan,
    room: Room,
    snapshots: Vec<Snapshot>,
    earlier: HashMap<OsString, Earlier>,
    cancel: &'a Cancel,
    progress: Progress<'a>,
}

impl Backups {
    /// Snapshots `sources`. Whatever the outcome, it is logged and raised as an event.
    pub fn create(
        &self,
        name: &str,
        sources: Result<Vec<Located>>,
        keep: Keep,
        cancel: &Cancel,
        progress: Progress<'_>,
    ) -> Result<Created> {
        let outcome = sources.and_then(|sources| {
            crate::base::text::check_name("backup", name)?;
            let folder = self.claim_folder()?;
            let series = Series::new(&folder, name)?;
            let room = Room::new(&folder, self.home.path(), *self.history_limits.lock())?;
            let (lock, scan) = (
                series.lock(cancel)?,
                Scan::of(&sources, self.home.path(), cancel)?,
            );
            Job {
                snapshots: series.snapshots()?,
                series,
                lock,
                scan,
                room,
                earlier: HashMap::new(),
                cancel,
                progress,
            }
            .run(keep)
        });
        match &outcome {
            Ok(created) => {
                if created.changed {
                    tracing::info!("backup {name}: made {}", created.snapshot.path);
                    created.skipped.iter().for_each(|path| {
                        tracing::warn!(
                            "backup {name}: skipped {path}, which is gone or no plain file"
                        )
                    });
                }
                let mut event = Event::new("backup.done", serde_json::to_value(created)?);
                // An event's time is when it was raised.
                event.fields.remove("time");
                self.bus.publish(event);
            }
            Err(error) => {
                tracing::error!("backup {name} failed: {error}");
                self.bus.publish(Event::new(
                    "backup.failed",
                    serde_json::json!({ "name": name, "error": error.to_string() }),
                ));
            }
        }
        outcome
    }
}

impl Job<'_> {
    fn run(mut self, keep: Keep) -> Result<Created> {
        let digest = self.scan.sources_digest();
        let mut group: Vec<usize> = (0..self.snapshots.len())
            .filter(|&n| self.is_of_same_paths(n, &digest))
            .collect();
        let latest = group.last().copied();
        let known = latest.map_or(0, |latest| self.learn(latest));
        if known > 0 && self.scan.files.is_empty() {
            // An empty snapshot would push the good ones out.
            let paths = self.scan.some_paths().join(", ");
            return Err(Error::other(format!(
                "{paths} had files, and now has none; mount its disk or, if it is meant to be empty, put any file in it"
            )));
        }

        let unchanged = match latest {
            Some(latest) => self.confirm_unchanged(latest, known)?,
            None => None,
        };
        let changed = unchanged.is_none();
        let (mut stamps, copied) = match unchanged {
            Some(stamps) => (stamps, 0),
            None => {
                let others: Vec<_> = (0..self.snapshots.len())
                    .rev()
                    .filter(|n| !group.contains(n))
                    .take(LOOK_BACK)
                    .collect();
                others.into_iter().for_each(|other| _ = self.learn(other));
                let built = self
                    .build()
                    .inspect_err(|_| _ = self.series.clear_work(&self.lock))?;
                group.push(self.snapshots.len() - 1);
                built
            }
        };
        // An older snapshot may be the only one with a file that was being moved just now.
        let pruned = if self.scan.has_gaps {
            0
        } else {
            self.prune(&group, keep)
        };
        let newest = &self.snapshots[group[group.len() - 1]];

        // Linking and unlinking change the copies' stamps, so those are taken last.
        let is_outdated = changed
            || pruned > 0
            || !self
                .scan
                .files
                .iter()
                .map(|file| self.earlier_of(file).map(|earlier| earlier.stamps))
                .eq(stamps.iter().copied().map(Some));
        if is_outdated {
            for (file, stamps) in self.scan.files.iter().zip(&mut stamps) {
                stamps.copy = stamp_at(&newest.folder.join(&file.stored));
            }
            let header = newest.header.clone().unwrap_or_else(|| self.header());
            if let Err(error) = index::write(&self.series.index_path(&newest.id), &header, &stamps)
            {
                tracing::warn!("the next backup will be slower: {error}");
            }
        }
        Ok(Created {
            snapshot: self.series.describe(newest),
            changed,
            copied,
            pruned,
            skipped: self.scan.skipped,
        })
    }

    fn header(&self) -> Header {
        let last = self
            .snapshots
            .iter()
            .filter_map(|snapshot| snapshot.header.as_ref())
            .map(|header| header.sequence)
            .max();
        Header {
            sequence: last.unwrap_or(0) + 1,
            sources: self.scan.sources_digest(),
            paths: self.scan.some_paths(),
            folders: self.scan.folders_digest(),
            files: self.scan.files.len() as u64,
            bytes: self.scan.bytes(),
        }
    }

    /// Gives the number removed. The new snapshot stands whether or not that works.
    fn prune(&self, group: &[usize], keep: Keep) -> u64 {
        let times: Vec<_> = group.iter().map(|&n| self.snapshots[n].time).collect();
        let stays = keep.select(&times, Timestamp::now(), &TimeZone::system());
        let doomed = group
            .iter()
            .zip(stays)
            .filter(|(_, stays)| !stays)
            .map(|(&n, _)| &self.snapshots[n]);
        let removed = doomed.map(|snapshot| self.series.remove(&self.lock, snapshot));
        removed
            .filter_map(|removed| {
                removed
                    .inspect_err(|error| tracing::warn!("cannot remove an old snapshot: {error}"))
                    .ok()
            })
            .count() as u64
    }
}

fn stamp_at(path: &Path) -> Option<Stamp> {
    path.symlink_metadata()
        .ok()
        .map(|metadata| Stamp::of(&metadata))
}
