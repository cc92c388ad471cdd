//! Makes a snapshot, if anything has changed, and applies the retention rules.

mod build;
mod compare;

use super::index::{self, Header, Stamps};
use super::room::Room;
use super::scan::Scan;
use super::scope::{self, Scope};
use super::series::{Lock, Series, Snapshot, SnapshotInfo};
use super::{Backups, Keep, Progress, identity, pacing};
use crate::base::cancel::Cancel;
use crate::base::disk::Stamp;
use crate::base::event::Event;
use crate::base::text;
use build::Built;
use compare::Earlier;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::HashMap;
use std::ffi::OsString;
use std::path::Path;
use std::time::Duration;

/// How many snapshots of other paths are searched for files to link to.
const MAX_OTHERS_SEARCHED: usize = 8;

/// What can be said of everything in [`Created::skipped`].
pub const WHY_SKIPPED: &str =
    "which is gone, unreadable, not a plain file, or one of retrohost's own";

/// A second copy of a disc on the same card would fill it, and protect little.
pub(super) const MAX_SIZE_ON_HOME_DISK: u64 = 256 << 20;
/// What can be said of everything in [`Created::too_large`].
pub const WHY_TOO_LARGE: &str =
    "which is over 256 MiB; set `[backups] folder` to another disk to include it";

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
    /// What a snapshot of the home has left out for its size.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub too_large: Vec<String>,
}

struct Job<'a> {
    series: Series,
    lock: Lock,
    scan: Scan,
    room: Room,
    keep: Keep,
    /// Whatever is saved after this may be missing from the snapshot.
    began: Timestamp,
    /// Oldest first.
    snapshots: Vec<Snapshot>,
    /// The files of the snapshots that have been loaded, by their paths.
    earlier: HashMap<OsString, Earlier>,
    cancel: &'a Cancel,
    progress: Progress<'a>,
}

impl Backups {
    /// Takes a snapshot. Whatever the outcome, it is logged and raised as an event.
    pub fn create(
        &self,
        name: &str,
        scope: Result<Scope>,
        keep: Keep,
        cancel: &Cancel,
        progress: Progress<'_>,
    ) -> Result<Created> {
        let outcome =
            scope.and_then(|scope| self.begin_job(name, &scope, keep, cancel, progress)?.run());
        match &outcome {
            Ok(created) => {
                self.failures.clear(name.as_ref());
                if created.changed {
                    tracing::info!("backup {name}: made {}", created.snapshot.path);
                    for path in &created.too_large {
                        tracing::warn!("backup {name}: left out {path}, {WHY_TOO_LARGE}");
                    }
                    for path in &created.skipped {
                        tracing::warn!("backup {name}: skipped {path}, {WHY_SKIPPED}");
                    }
                }
                let mut event = Event::new("backup.done", serde_json::to_value(created)?);
                // An event's time is when it was raised.
                event.fields.remove("time");
                self.bus.publish(event);
            }
            Err(error) => self.report_failure(name, error),
        }
        outcome
    }

    fn report_failure(&self, name: &str, error: &Error) {
        tracing::error!("backup {name} failed: {error}");
        // A mistyped request is no lasting trouble, and an absent disk shows by itself.
        if !matches!(
            error.kind(),
            ErrorKind::Cancelled
                | ErrorKind::Invalid
                | ErrorKind::NotFound
                | ErrorKind::OutsideRoot
        ) {
            self.failures.note(name.as_ref(), error);
        }
        let fields =
            json!({ "name": name, "error": error.to_string(), "kind": error.kind().name() });
        self.bus.publish(Event::new("backup.failed", fields));
    }

    /// How long a snapshot of `scope` should wait, for what it would write. See [`pacing`].
    pub fn wait_before_snapshot(
        &self,
        name: &str,
        scope: &Scope,
        cancel: &Cancel,
    ) -> Result<Duration> {
        let no_progress = &mut |_, _| ();
        let mut job = self.begin_job(name, scope, Keep::default(), cancel, no_progress)?;
        if job.scan.bytes() <= pacing::PROMPT_SIZE {
            return Ok(Duration::ZERO);
        }
        let Some(&latest) = job.snapshots_of_same_paths().last() else {
            return Ok(Duration::ZERO);
        };
        job.load_files_of(latest);
        // After a clock has been set back, the age is unknown.
        let age = Timestamp::now().duration_since(job.snapshots[latest].time);
        Ok(pacing::wait(
            job.bytes_likely_changed(),
            age.try_into().unwrap_or_default(),
        ))
    }

    fn begin_job<'a>(
        &self,
        name: &str,
        scope: &Scope,
        keep: Keep,
        cancel: &'a Cancel,
        progress: Progress<'a>,
    ) -> Result<Job<'a>> {
        text::check_name("backup", name)?;
        let folder = self.claim_folder()?;
        let series = Series::new(&folder, name, &self.headers)?;
        let room = Room::new(&folder, self.home.path(), *self.history_limits.lock())?;
        let lock = series.lock(cancel)?;
        let began = Timestamp::now();
        let mut scan = Scan::of(scope, self.home.path(), cancel)?;
        if scope.is_home && room.shares_home_disk() {
            scan.leave_out_larger_than(MAX_SIZE_ON_HOME_DISK);
        }
        let snapshots = series.snapshots()?;
        if scope.is_home {
            identity::require_same_home(self.home.path(), &snapshots)?;
        }
        for root in &scope.absent_roots {
            if snapshots
                .iter()
                .any(|snapshot| snapshot.folder.join(root).is_dir())
            {
                scan.skipped.push(root.display().to_string());
                scan.has_gaps = true;
            }
        }
        Ok(Job {
            series,
            lock,
            scan,
            room,
            keep,
            began,
            snapshots,
            earlier: HashMap::new(),
            cancel,
            progress,
        })
    }
}

impl Job<'_> {
    fn run(mut self) -> Result<Created> {
        let mut group = self.snapshots_of_same_paths();
        let mut unchanged = None;
        if let Some(&latest) = group.last() {
            let count = self.load_files_of(latest);
            self.refuse_emptied_sources(count)?;
            unchanged = self.confirm_unchanged(latest, count)?;
        }

        let changed = unchanged.is_none();
        let Built { mut stamps, copied } = if let Some(stamps) = unchanged {
            Built { stamps, copied: 0 }
        } else {
            let built = self.add_snapshot(&group)?;
            group.push(self.snapshots.len() - 1);
            built
        };
        // An older snapshot may be the only one with a file that was being moved just now.
        let pruned = if self.scan.has_gaps {
            0
        } else {
            self.prune(&group)
        };

        let newest = &self.snapshots[group[group.len() - 1]];
        if changed || pruned > 0 || !self.is_in_index(&stamps) {
            self.update_index(newest, &mut stamps);
        }
        Ok(Created {
            snapshot: self.series.describe(newest),
            changed,
            copied,
            pruned,
            skipped: self.scan.skipped,
            too_large: self.scan.too_large,
        })
    }

    /// The size of the files whose stamps are not those in the snapshot that has been loaded.
    fn bytes_likely_changed(&self) -> u64 {
        let mut bytes = 0;
        for file in &self.scan.files {
            if self
                .earlier_of(file)
                .is_none_or(|earlier| earlier.stamps.source != Some(file.stamp))
            {
                bytes += file.stamp.size;
            }
        }
        bytes
    }

    /// An empty snapshot would push the good ones out.
    fn refuse_emptied_sources(&self, earlier_count: usize) -> Result<()> {
        if self.scan.is_home {
            let had_files = self
                .earlier
                .keys()
                .any(|path| scope::is_users_file(path.as_ref()));
            let has_files = self
                .scan
                .files
                .iter()
                .any(|file| scope::is_users_file(&file.stored));
            if had_files && !has_files {
                return Err(Error::other(
                    "the home had files, and now has none; `retrohost backup recover` brings them back",
                ));
            }
        }
        if earlier_count > 0 && self.scan.files.is_empty() {
            let paths = self.scan.some_paths().join(", ");
            return Err(Error::other(format!(
                "{paths} had files, and now has none; mount its disk or, if it is meant to be empty, put any file in it"
            )));
        }
        Ok(())
    }

    /// Makes a snapshot, which may also link to files in the newest snapshots outside `group`.
    fn add_snapshot(&mut self, group: &[usize]) -> Result<Built> {
        let newest_first = (0..self.snapshots.len()).rev();
        let others = newest_first.filter(|index| !group.contains(index));
        for other in others.take(MAX_OTHERS_SEARCHED) {
            self.load_files_of(other);
        }
        let built = self.build();
        if built.is_err() {
            let _ = self.series.clear_work(&self.lock);
        }
        built
    }

    /// Whether the index that was loaded has just these stamps, and reliable ones, for the scan's files.
    fn is_in_index(&self, stamps: &[Stamps]) -> bool {
        let files = &self.scan.files;
        let is_known = |(file, stamps): (_, &Stamps)| {
            self.earlier_of(file)
                .is_some_and(|earlier| earlier.stamps == *stamps && stamps.source.is_some())
        };
        files.len() == stamps.len() && files.iter().zip(stamps).all(is_known)
    }

    /// Call it last, since linking and unlinking change the copies' stamps.
    fn update_index(&self, snapshot: &Snapshot, stamps: &mut [Stamps]) {
        for (file, stamps) in self.scan.files.iter().zip(&mut *stamps) {
            stamps.copy = stamp_at(&snapshot.folder.join(&file.stored));
        }
        let mut header = snapshot.header.clone().unwrap_or_else(|| self.header());
        header.confirmed = Some(self.began.as_millisecond());
        self.series.forget_header(&snapshot.id);
        if let Err(error) = index::write(&self.series.index_path(&snapshot.id), &header, stamps) {
            tracing::warn!("the next backup will be slower: {error}");
        }
    }

    fn header(&self) -> Header {
        let headers = self
            .snapshots
            .iter()
            .filter_map(|snapshot| snapshot.header.as_ref());
        let last = headers.map(|header| header.sequence).max();
        Header {
            sequence: last.unwrap_or(0) + 1,
            sources: self.scan.sources_digest(),
            paths: self.scan.some_paths(),
            folders: self.scan.folders_digest(),
            files: self.scan.files.len() as u64,
            bytes: self.scan.bytes(),
            keep: self.keep,
            confirmed: Some(self.began.as_millisecond()),
        }
    }

    /// Gives the number removed. The new snapshot stands whether or not that works.
    fn prune(&self, group: &[usize]) -> u64 {
        let times: Vec<_> = group
            .iter()
            .map(|&index| self.snapshots[index].time)
            .collect();
        let stays = self
            .keep
            .select(&times, Timestamp::now(), &TimeZone::system());
        let mut removed = 0;
        for (&index, stays) in group.iter().zip(stays) {
            if stays {
                continue;
            }
            match self.series.remove(&self.lock, &self.snapshots[index]) {
                Ok(()) => removed += 1,
                Err(error) => tracing::warn!("cannot remove an old snapshot: {error}"),
            }
        }
        removed
    }
}

fn stamp_at(path: &Path) -> Option<Stamp> {
    let metadata = path.symlink_metadata().ok()?;
    Some(Stamp::of(&metadata))
}
