//! The work between requests: syncing the ledger, exporting files and raising `drive.idle`.

use super::Folder;
use retrohost_cpm::Name;
use retrohost_plugin_api::{Host, json};
use std::time::Duration;
use tracing::warn;

impl Folder {
    /// When [`run_due_work`](Self::run_due_work) next has something to do.
    pub fn next_due(&self) -> Option<Duration> {
        let times = [self.schedule.next_due(), self.ledger_sync_due];
        times.into_iter().flatten().min()
    }

    /// Does as much as takes one sync, so that no request waits longer than that.
    pub fn run_due_work(&mut self, host: &Host) {
        let now = host.clock.elapsed();
        if self.ledger_sync_due.is_some_and(|due| due <= now) {
            self.sync_ledger();
            return;
        }
        let order = |name| self.ledger.export_order(name);
        if let Some(name) = self.schedule.next_export(now, order) {
            if self.prepare_export(host, name) {
                // Staging took this turn's sync, so the export itself waits for the next turn.
                self.schedule.put_back(name);
            } else {
                self.try_export(host, name);
            }
        } else if self.schedule.take_idle(now) {
            self.emit_idle(host);
        }
    }

    /// Before a stop: does all the work that is left, whether or not it is due.
    pub fn finish(&mut self, host: &Host) {
        self.export_all(host);
        self.sync_ledger();
        if self.schedule.take_idle(Duration::MAX) {
            self.emit_idle(host);
        }
    }

    pub(super) fn export_all(&mut self, host: &Host) {
        let order = |name| self.ledger.export_order(name);
        for name in self.schedule.take_all(order) {
            self.try_export(host, name);
        }
    }

    /// A file that cannot be exported is safe on the disk, and is tried again later.
    fn try_export(&mut self, host: &Host, name: Name) {
        let outcome = self.export(host, name);
        self.prepared = None;
        match outcome {
            Ok(()) => self.schedule.note_success(name),
            Err(error) => {
                let is_first_failure = self.schedule.note_failure(name, host.clock.elapsed());
                if is_first_failure {
                    warn!(
                        "{}: {name} has not reached the folder yet: {error}",
                        self.disk_name
                    );
                }
            }
        }
        let unsaved = self.schedule.failures().map(Name::to_string);
        self.set_status_list(host, "unsaved", unsaved);
    }

    fn sync_ledger(&mut self) {
        if self.ledger_sync_due.is_none() {
            return;
        }
        // If this fails, the machine's next write tries again.
        self.ledger_sync_due = None;
        if let Err(error) = self.sync() {
            warn!("{}: {error}", self.disk_name);
        }
    }

    fn emit_idle(&self, host: &Host) {
        if let Err(error) = host.events.emit_about("drive.idle", &self.path, json!({})) {
            warn!("{error}");
        }
    }
}
