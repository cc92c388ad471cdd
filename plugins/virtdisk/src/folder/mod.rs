//! Serves a folder as a CP/M disk.
//!
//! The machine reads and writes the [`sectors`] of a real disk image, the [`shadow`], in the
//! session's private state. So every sector stays where it is, whatever happens to the server or
//! the folder. The [`ledger`] holds that disk's directory, and links each of its files to a file in
//! the folder. [`import`] copies the host's changes to the disk at each select, and [`export`]
//! copies the machine's changes to the folder when the [`schedule`] says so. Neither overwrites a
//! change that the other side has made.

mod background;
mod export;
mod import;
mod junk;
mod ledger;
mod merge;
mod names;
mod schedule;
mod sectors;
mod shadow;
mod staging;
mod store;

use ledger::Ledger;
use retrohost_cpm::{DiskParameters, z80_mbc2};
use retrohost_plugin_api::{Error, Host, Result, Value, json};
use schedule::Schedule;
use shadow::Shadow;
use staging::PreparedExport;
use std::path::PathBuf;
use std::time::Duration;
use tracing::warn;

/// The machine's next request usually comes sooner than this, and its sync covers the ledger too.
const LEDGER_SYNC_DELAY: Duration = Duration::from_millis(20);
const MAX_STATUS_LINES: usize = 8;

pub struct Folder {
    /// Such as `DS0N01.DSK`.
    disk_name: String,
    path: PathBuf,
    /// The bytes before block 0.
    reserved_bytes: usize,
    parameters: DiskParameters,
    is_cpm3: bool,
    shadow: Shadow,
    ledger: Ledger,
    schedule: Schedule,
    /// The file that is exported next.
    prepared: Option<PreparedExport>,
    /// When to sync a ledger that has been written but not synced.
    ledger_sync_due: Option<Duration>,
    /// True while catching up with what happened before the session began.
    is_opening: bool,
    /// Why the folder could not be read when CP/M 3 last read its directory.
    refresh_error: Option<Error>,
}

impl Folder {
    /// `set` and `number` are those in `disk_name`.
    pub fn open(host: &Host, disk_name: &str, path: PathBuf, set: u8, number: u8) -> Result<Self> {
        let path_hash = ledger::hash(path.as_os_str().as_encoded_bytes());
        let stem = format!("{disk_name}-{path_hash:016x}");
        let (shadow, ledger) = if let Some(existing) = Shadow::open(&host.state, &stem)? {
            existing
        } else {
            host.root.create_folder(&path)?;
            (Shadow::create(&host.state, &stem)?, Ledger::default())
        };
        let reserved_bytes = z80_mbc2::reserved_bytes(set, number);
        let mut folder = Self {
            disk_name: disk_name.into(),
            path,
            reserved_bytes,
            parameters: z80_mbc2::parameters(reserved_bytes),
            is_cpm3: set == z80_mbc2::CPM3_SET,
            shadow,
            ledger,
            schedule: Schedule::default(),
            prepared: None,
            ledger_sync_due: None,
            is_opening: true,
            refresh_error: None,
        };
        // The ledger does not record which files had yet to be exported, so all are compared.
        for name in folder.ledger.all_names() {
            folder.schedule.note_change(name, host.clock.elapsed());
        }
        folder.export_all(host);
        folder.update_junk_status(host);
        if let Err(error) = folder.refresh(host) {
            warn!("{disk_name}: {error}");
        }
        folder.is_opening = false;
        Ok(folder)
    }

    /// Replaces the ledger, durably or not at all.
    fn commit(&mut self, next: Ledger) -> Result<()> {
        if next != self.ledger || self.shadow.is_ledger_unsynced() {
            self.shadow.save_ledger(&next)?;
            self.ledger = next;
            self.ledger_sync_due = None;
        }
        Ok(())
    }

    /// Replaces the ledger, and syncs it a moment later. This is for a change that the machine has
    /// not seen, and that would be made again after a power cut.
    fn commit_unsynced(&mut self, host: &Host, next: Ledger) -> Result<()> {
        if next != self.ledger {
            self.shadow.write_ledger(&next)?;
            self.ledger = next;
            if self.ledger_sync_due.is_none() {
                self.ledger_sync_due = Some(host.clock.elapsed() + LEDGER_SYNC_DELAY);
            }
        }
        Ok(())
    }

    /// Makes the blocks and the ledger durable.
    fn sync(&mut self) -> Result<()> {
        self.shadow.sync()?;
        self.ledger_sync_due = None;
        Ok(())
    }

    fn update_junk_status(&self, host: &Host) {
        let slots = self.ledger.junk.keys().map(|slot| format!("number {slot}"));
        self.set_status_list(host, "junk entries", slots);
    }

    /// Shows the first few of `lines` in the session's status. With no lines, removes `topic`.
    fn set_status_list(&self, host: &Host, topic: &str, mut lines: impl Iterator<Item = String>) {
        let mut shown: Vec<_> = lines.by_ref().take(MAX_STATUS_LINES).collect();
        let omitted = lines.count();
        if omitted > 0 {
            shown.push(format!("and {omitted} more"));
        }
        let value = if shown.is_empty() {
            Value::Null
        } else {
            json!(shown)
        };
        let key = format!("{} {topic}", self.disk_name);
        // Failing to set a status is no reason to fail a disk access.
        let _ = host.events.set_status(&key, value);
    }
}
