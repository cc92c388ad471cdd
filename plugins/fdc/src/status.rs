//! What the session's status shows: the machine's head, and disks that do not suit its drive type.

use crate::drive_type;
use crate::wire::{DRIVES, Head, Track};
use retrohost_plugin_api::{File, FileId, Host, Metadata, Result, Value, json};
use std::time::Duration;
use tracing::{info, warn};

/// Only an emulator moves its head more often, and nobody could follow that on a screen.
const MIN_HEAD_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Status {
    head: Option<Head>,
    head_shown_at: Duration,
    /// What was last checked in each drive, so that a mismatch is reported only once.
    checked: [Option<Checked>; DRIVES],
}

#[derive(Clone, Copy, PartialEq)]
struct Checked {
    disk: FileId,
    track_length: u16,
}

impl Status {
    pub fn show_head(&mut self, host: &Host, head: Head) -> Result<()> {
        let now = host.clock.elapsed();
        if let Some(shown) = self.head
            && (shown == head || now < self.head_shown_at + MIN_HEAD_INTERVAL)
        {
            return Ok(());
        }
        self.head = Some(head);
        self.head_shown_at = now;
        host.events.set_status(
            "head",
            json!({ "drive": head.drive, "loaded": head.loaded, "track": head.track }),
        )
    }

    /// Warns once when the machine's tracks do not suit a disk. The disk is served all the same.
    pub fn check_drive_type(
        &mut self,
        host: &Host,
        disk: &File,
        metadata: &Metadata,
        track: Track,
    ) -> Result<()> {
        let drive = track.drive;
        let current = Checked {
            disk: metadata.id,
            track_length: track.length,
        };
        let previous = self.checked[usize::from(drive)].replace(current);
        if previous == Some(current) {
            return Ok(());
        }
        let status = if let Some(reason) = drive_type::mismatch(metadata.size, track.length) {
            let warning = format!("{}: {reason}", disk.path().display());
            warn!("drive {drive}: {warning}");
            Value::from(warning)
        } else {
            info!(
                "drive {drive}: the machine is reading {}",
                disk.path().display()
            );
            Value::Null
        };
        host.events.set_status(&format!("drive {drive}"), status)
    }
}
