//! Changing a session's disks, by a command or by the configuration.

use super::Session;
use crate::base::cancel::Cancel;
use crate::drives::{self, DriveSpec, Mounts};
use retrohost_plugin_api::Result;
use std::sync::Arc;
use std::time::Duration;

impl Session {
    /// Changes a disk as soon as that is safe.
    pub fn mount(&self, number: u8, spec: DriveSpec, cancel: &Cancel) -> Result<()> {
        self.change_disk(number, Some(spec), cancel)
    }

    /// Empties a drive as soon as that is safe.
    pub fn eject(&self, number: u8, cancel: &Cancel) -> Result<()> {
        self.change_disk(number, None, cancel)
    }

    fn change_disk(&self, number: u8, spec: Option<DriveSpec>, cancel: &Cancel) -> Result<()> {
        drives::check_number(self.plugin()?.description(), number)?;
        let quiet = self.quiet_before_disk_change();
        let mut remembered = self.remembered.lock();
        match &spec {
            Some(spec) => self.drives.mount(number, spec, quiet, cancel)?,
            None => self.drives.eject(number, quiet, cancel)?,
        }
        if let Err(error) = remembered.choose(number, spec) {
            tracing::warn!(
                "{}: drive {number} is changed, but not past a restart: {error}",
                self.name()
            );
        }
        Ok(())
    }

    /// Takes the configuration's drives, and begins to [follow](Self::follow_drives) them.
    pub fn configure_drives(self: &Arc<Self>, configured: &Mounts) {
        *self.newly_configured.lock() = Some(configured.clone());
        self.follow_drives();
    }

    /// Brings the drives in line with what is wanted, as far as that is safe now.
    pub fn follow_drives(self: &Arc<Self>) {
        self.run_on_root(|session| session.reconcile_drives());
    }

    pub(super) fn reconcile_drives(&self) {
        self.drives.refresh_all();
        // A command is changing a disk. The next round will see to the rest.
        let Some(mut remembered) = self.remembered.try_lock() else {
            return;
        };
        let newly_configured = self.newly_configured.lock().take();
        if let Some(configured) = newly_configured {
            remembered.configure(&configured);
        }
        let postponed = self
            .drives
            .reconcile(&remembered.wanted(), self.quiet_before_disk_change());
        let before = std::mem::replace(&mut self.health.lock().postponed_mounts, postponed.clone());
        if before != postponed {
            for reason in &postponed {
                tracing::warn!("{}: {reason}", self.name());
            }
        }
    }

    fn quiet_before_disk_change(&self) -> Duration {
        match self.plugin() {
            Ok(plugin) => Duration::from_millis(plugin.description().disk_change_quiet_ms),
            Err(_) => Duration::ZERO,
        }
    }
}
