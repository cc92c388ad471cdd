//! Making, listing, checking and restoring snapshots.

use super::resolve::{Purpose, Resolved};
use super::{Operations, UserPath};
use crate::backup::{Created, Deleted, Keep, Restored, Scope, SnapshotInfo, Verified};
use crate::base::cancel::Cancel;
use crate::base::event::FILE_CHANGED;
use crate::base::task::{Progress, Report, Task};
use crate::store::Located;
use retrohost_plugin_api::Result;
use serde_json::json;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// Turns counts of bytes into reports, and spaces those out.
pub(super) fn reporter(subject: &str, task: &mut Task<'_>) -> impl FnMut(u64, u64) {
    let mut next_report = Instant::now();
    move |done, total| {
        if Instant::now() >= next_report {
            next_report = Instant::now() + PROGRESS_INTERVAL;
            task.report(Report::Progress(Progress {
                subject: subject.into(),
                done,
                total: Some(total),
            }));
        }
    }
}

impl Operations {
    /// Where snapshots belong, whether or not that is there.
    pub fn backups_folder(&self) -> PathBuf {
        self.backups.folder()
    }

    /// The same, but an error if its disk is absent.
    pub fn present_backups_folder(&self) -> Result<PathBuf> {
        self.backups.present_folder()
    }

    /// Takes a snapshot, if anything has changed.
    pub fn back_up(
        &self,
        name: &str,
        paths: &[UserPath],
        keep: Keep,
        task: &mut Task<'_>,
    ) -> Result<Created> {
        // A path that is wrong is a failed backup too, with its event.
        let sources = self.backup_sources(paths);
        self.backups
            .create(name, sources, keep, task.cancel, &mut reporter(name, task))
    }

    pub(super) fn backup_sources(&self, paths: &[UserPath]) -> Result<Scope> {
        paths.iter().map(|path| self.backup_source(path)).collect()
    }

    fn backup_source(&self, path: &UserPath) -> Result<Located> {
        match self.resolve(path, Purpose::BackUp)? {
            Resolved::InReach(found) => Ok(found),
            Resolved::Anywhere(real) => Ok(self.confine(&real, Path::new("/"))),
        }
    }

    /// A shell's paths as scripts name them; none if any is out of a daemon's reach.
    pub fn backup_paths_for_daemon(&self, paths: &[UserPath]) -> Result<Option<Vec<OsString>>> {
        let mut in_reach = Vec::new();
        for path in paths {
            if let Resolved::InReach(found) = self.resolve(path, Purpose::BackUp)? {
                in_reach.push(found.label().into());
            }
        }
        Ok((in_reach.len() == paths.len()).then_some(in_reach))
    }

    /// The snapshots of `name`, or of every backup, oldest first.
    pub fn list_backups(&self, name: Option<&str>) -> Result<Vec<SnapshotInfo>> {
        self.backups.list(name)
    }

    pub fn verify_backups(&self, name: Option<&str>, task: &mut Task<'_>) -> Result<Verified> {
        self.backups
            .verify(name, task.cancel, &mut reporter("verifying", task))
    }

    /// Removes one snapshot of `name`, or all of them.
    pub fn delete_backup(
        &self,
        name: &str,
        snapshot: Option<&str>,
        cancel: &Cancel,
    ) -> Result<Vec<Deleted>> {
        self.backups.delete(name, snapshot, cancel)
    }

    /// Removes what `keep` does not keep or, without it, the rules that each backup was made under.
    pub fn prune_backups(
        &self,
        name: Option<&str>,
        keep: Option<Keep>,
        cancel: &Cancel,
    ) -> Result<Vec<Deleted>> {
        self.backups.prune(name, keep, cancel)
    }

    /// Copies a snapshot into the folder `to`. It never overwrites a file.
    pub fn restore(
        &self,
        name: &str,
        snapshot: Option<&str>,
        to: &UserPath,
        task: &mut Task<'_>,
    ) -> Result<Restored> {
        let folder = self.locate(to, Purpose::OutputFolder)?;
        let restored = self.backups.restore(
            name,
            snapshot,
            &folder,
            task.cancel,
            &mut reporter(name, task),
        )?;
        if restored.files > 0 {
            self.announce(FILE_CHANGED, to, &folder, json!({ "folder": true }));
        }
        Ok(restored)
    }
}
