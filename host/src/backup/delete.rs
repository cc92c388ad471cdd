//! Removing snapshots on request: by name, or by retention rules.

use super::series::{Lock, Series, Snapshot};
use super::{Backups, Keep};
use crate::base::cancel::Cancel;
use crate::base::event::{BACKUP_DELETED, Event};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::Serialize;
use serde_json::json;
use std::collections::BTreeMap;

#[derive(Serialize)]
pub struct Deleted {
    pub name: String,
    pub snapshot: String,
}

impl Backups {
    /// Removes one snapshot of `name`, or all of them.
    pub fn delete(
        &self,
        name: &str,
        snapshot: Option<&str>,
        cancel: &Cancel,
    ) -> Result<Vec<Deleted>> {
        let series = self.existing(Some(name))?.swap_remove(0);
        let lock = series.lock(cancel)?;
        let mut snapshots = series.snapshots()?;
        // Unlike a restore, it takes no time or day: a guess here could not be undone.
        if let Some(wanted) = snapshot {
            snapshots.retain(|snapshot| snapshot.is_named(wanted));
            let advice = format!("`retrohost backup list {name}` shows their names");
            if snapshots.is_empty() {
                let message = format!("{name} has no snapshot called {wanted}; {advice}");
                return Err(Error::new(ErrorKind::NotFound, message));
            }
            if snapshots.len() > 1 {
                let count = snapshots.len();
                return Err(Error::invalid(format!(
                    "{count} snapshots start with {wanted}; {advice}"
                )));
            }
        }
        let deleted = self.remove_all(&series, &lock, &snapshots, cancel)?;
        series.remove_if_empty(&lock);
        Ok(deleted)
    }

    /// Applies retention rules to `name`, or to every backup. Without `keep`, each set of paths goes
    /// by the rules of its newest snapshot.
    pub fn prune(
        &self,
        name: Option<&str>,
        keep: Option<Keep>,
        cancel: &Cancel,
    ) -> Result<Vec<Deleted>> {
        let mut deleted = Vec::new();
        for series in self.existing(name)? {
            let lock = series.lock(cancel)?;
            let mut by_subject = BTreeMap::<String, Vec<Snapshot>>::new();
            for snapshot in series.snapshots()? {
                by_subject
                    .entry(snapshot.subject())
                    .or_default()
                    .push(snapshot);
            }
            for snapshots in by_subject.into_values() {
                deleted.extend(self.remove_all(
                    &series,
                    &lock,
                    &surplus(snapshots, keep),
                    cancel,
                )?);
            }
        }
        Ok(deleted)
    }

    /// Oldest first, so that an interruption leaves the newest.
    fn remove_all(
        &self,
        series: &Series,
        lock: &Lock,
        snapshots: &[Snapshot],
        cancel: &Cancel,
    ) -> Result<Vec<Deleted>> {
        let mut deleted = Vec::new();
        for snapshot in snapshots {
            cancel.check()?;
            series.remove(lock, snapshot)?;
            tracing::info!("backup {}: deleted {}", series.name, snapshot.id);
            let fields = json!({ "name": series.name, "snapshot": snapshot.id });
            self.bus.publish(Event::new(BACKUP_DELETED, fields));
            deleted.push(Deleted {
                name: series.name.clone(),
                snapshot: snapshot.id.clone(),
            });
        }
        Ok(deleted)
    }
}

/// Those snapshots of one set of paths that the rules do not keep.
fn surplus(snapshots: Vec<Snapshot>, keep: Option<Keep>) -> Vec<Snapshot> {
    let newest_header = snapshots.last().and_then(|newest| newest.header.as_ref());
    let keep = keep
        .or(newest_header.map(|header| header.keep))
        .unwrap_or_default();
    let times: Vec<_> = snapshots.iter().map(|snapshot| snapshot.time).collect();
    let stays = keep.select(&times, Timestamp::now(), &TimeZone::system());
    let judged = snapshots.into_iter().zip(stays);
    judged
        .filter(|(_, stays)| !stays)
        .map(|(snapshot, _)| snapshot)
        .collect()
}
