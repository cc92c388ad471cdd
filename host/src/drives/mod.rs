//! A session's numbered drives, and the safe changing of their disks.

mod disk;
mod remembered;
mod spec;
#[cfg(test)]
mod tests;

pub use disk::Disk;
pub use remembered::Remembered;
pub use spec::{DriveSpec, check_number, parse_number};

use crate::base::cancel::Cancel;
use crate::base::clock::SharedClock;
use crate::base::event::{Bus, Event};
use crate::store::Root;
use parking_lot::{Mutex, MutexGuard};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// How long a disk change waits for the machine to leave the drive alone.
const DISK_CHANGE_TIMEOUT: Duration = Duration::from_secs(15);

pub type Mounts = BTreeMap<u8, DriveSpec>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DriveStatus {
    pub drive: u8,
    /// Relative to the session's root.
    pub file: String,
    /// As scripts and events name it.
    pub path: String,
    pub read_only: bool,
    /// Why the drive is empty although it has an image.
    pub error: Option<String>,
    #[serde(flatten)]
    pub activity: disk::DiskActivity,
}

#[derive(Clone)]
struct Slot {
    spec: DriveSpec,
    disk: Result<Arc<Disk>>,
}

type Slots = BTreeMap<u8, Slot>;

pub struct Drives {
    session: String,
    root: Arc<Root>,
    bus: Bus,
    clock: SharedClock,
    /// The machine's thread takes this for every request, so nothing slow happens under it.
    slots: Mutex<Slots>,
}

impl Drives {
    pub fn new(session: &str, root: Arc<Root>, bus: Bus, clock: SharedClock) -> Self {
        Self {
            session: session.into(),
            root,
            bus,
            clock,
            slots: Mutex::default(),
        }
    }

    fn open(&self, number: u8, spec: &DriveSpec) -> Result<Arc<Disk>> {
        Disk::open(&self.root, number, spec, &self.clock).map(Arc::new)
    }

    /// Mounts `spec`, once the drive has been left alone for `quiet`. After an error, nothing has
    /// changed.
    pub fn mount(
        &self,
        number: u8,
        spec: &DriveSpec,
        quiet: Duration,
        cancel: &Cancel,
    ) -> Result<()> {
        let disk = self.open(number, spec)?;
        require_sole_writer(&self.slots.lock(), number, &disk)?;
        if let Some(slot) = self.slots.lock().get_mut(&number)
            && let Ok(present) = &slot.disk
            && present.is_same_as(&disk)
        {
            slot.spec = spec.clone();
            return Ok(());
        }

        let mut slots = self.lock_when_quiet(number, quiet, cancel)?;
        // Another drive may have taken the image during the wait.
        require_sole_writer(&slots, number, &disk)?;
        let old = slots.insert(
            number,
            Slot {
                spec: spec.clone(),
                disk: Ok(disk.clone()),
            },
        );
        drop(slots);
        self.take_out(number, old);
        self.announce("drive.mounted", number, &disk);
        Ok(())
    }

    /// Empties a drive, once it has been left alone for `quiet`.
    pub fn eject(&self, number: u8, quiet: Duration, cancel: &Cancel) -> Result<()> {
        let old = self.lock_when_quiet(number, quiet, cancel)?.remove(&number);
        self.take_out(number, old);
        Ok(())
    }

    /// Returns with the lock held, so that the machine cannot use the drive before it is changed.
    fn lock_when_quiet(
        &self,
        number: u8,
        quiet: Duration,
        cancel: &Cancel,
    ) -> Result<MutexGuard<'_, Slots>> {
        let deadline = self.clock.now() + DISK_CHANGE_TIMEOUT;
        loop {
            let slots = self.slots.lock();
            let unused = disk_in(&slots, number).map_or(Duration::MAX, |disk| disk.unused_for());
            if unused >= quiet {
                return Ok(slots);
            }
            drop(slots);
            if self.clock.now() > deadline {
                let message =
                    format!("the machine keeps using drive {number}; let it finish, and try again");
                return Err(Error::new(ErrorKind::Busy, message));
            }
            self.clock.sleep(quiet.saturating_sub(unused), cancel)?;
        }
    }

    /// Makes those changes towards `wanted` that need no waiting; says why the others are put off.
    /// An empty drive takes even an image that cannot be opened yet, and keeps looking for it.
    pub fn reconcile(&self, wanted: &Mounts, quiet: Duration) -> Vec<String> {
        let mut postponed = Vec::new();
        // All come out before any goes in, so that two drives can trade disks.
        for (number, present) in self.specs() {
            let successor = wanted.get(&number);
            if successor != Some(&present)
                && let Err(why) = self.vacate(number, successor, quiet)
            {
                postponed.push(format!("drive {number} still holds {present}: {why}"));
            }
        }
        let occupied = self.specs();
        for (&number, spec) in wanted {
            if !occupied.contains_key(&number) {
                let disk = Err(Error::new(ErrorKind::NotFound, "not opened yet"));
                self.slots.lock().insert(
                    number,
                    Slot {
                        spec: spec.clone(),
                        disk,
                    },
                );
                // A failure is logged, and shows in the status.
                let _ = self.refresh(number);
            }
        }
        postponed
    }

    /// Empties a drive without waiting. A disk that works stays if its successor cannot be opened.
    fn vacate(&self, number: u8, successor: Option<&DriveSpec>, quiet: Duration) -> Result<()> {
        if let Some(successor) = successor
            && self.mounted().contains(&number)
        {
            self.open(
                number,
                &DriveSpec {
                    file: successor.file.clone(),
                    read_only: true,
                },
            )?;
        }
        let no_waiting = Cancel::default();
        no_waiting.cancel();
        self.eject(number, quiet, &no_waiting)
            .map_err(|_| Error::new(ErrorKind::Busy, "the machine is using it"))
    }

    /// The disk in a drive, for one request of the machine.
    pub fn disk(&self, number: u8) -> Result<Arc<Disk>> {
        let slots = self.slots.lock();
        let known = disk_in(&slots, number).cloned();
        // Touched under the lock, so that it is not changed between being fetched and being used.
        if let Some(disk) = &known {
            disk.touch();
        }
        drop(slots);
        if let Some(disk) = known
            && disk.is_current()
        {
            return Ok(disk);
        }
        let disk = self.refresh(number)?;
        disk.touch();
        Ok(disk)
    }

    /// Follows the image's name: it may have turned up, gone, or been replaced by another file.
    fn refresh(&self, number: u8) -> Result<Arc<Disk>> {
        let empty = || Error::new(ErrorKind::NotFound, format!("drive {number} is empty"));
        let before = self.slots.lock().get(&number).cloned().ok_or_else(empty)?;
        if let Ok(disk) = &before.disk {
            if disk.is_current() {
                return Ok(disk.clone());
            }
            disk.release();
        }
        let mut opened = self.open(number, &before.spec);

        let mut slots = self.slots.lock();
        if let Ok(disk) = &opened
            && let Err(error) = require_sole_writer(&slots, number, disk)
        {
            opened = Err(error);
        }
        let slot = slots.get_mut(&number).ok_or_else(empty)?;
        let identity = |slot: &Slot| slot.disk.as_ref().ok().map(Arc::as_ptr);
        if slot.spec != before.spec || identity(slot) != identity(&before) {
            // Somebody else has changed the drive meanwhile.
            return slot.disk.clone();
        }
        slot.disk.clone_from(&opened);
        drop(slots);

        let known_error = before.disk.as_ref().err().cloned();
        self.take_out(number, Some(before));
        match &opened {
            Ok(disk) => self.announce("drive.mounted", number, disk),
            Err(error) if known_error.as_ref() != Some(error) => {
                tracing::warn!("{}: drive {number} is empty: {error}", self.session);
            }
            Err(_) => {}
        }
        opened
    }

    /// Picks up images that have turned up, gone or been replaced, before the machine asks.
    pub fn refresh_all(&self) {
        for number in self.specs().into_keys() {
            // A failure is logged, and shows in the status.
            let _ = self.refresh(number);
        }
    }

    /// The drives that hold a disk.
    pub fn mounted(&self) -> Vec<u8> {
        self.slots
            .lock()
            .iter()
            .filter(|(_, slot)| slot.disk.is_ok())
            .map(|(&number, _)| number)
            .collect()
    }

    /// Whether a drive has an image, even one that cannot be opened now.
    pub fn is_assigned(&self, number: u8) -> bool {
        self.slots.lock().contains_key(&number)
    }

    /// What each drive is meant to hold.
    pub fn specs(&self) -> Mounts {
        self.slots
            .lock()
            .iter()
            .map(|(&number, slot)| (number, slot.spec.clone()))
            .collect()
    }

    /// How long it is since the machine used any drive.
    pub fn unused_for(&self) -> Duration {
        self.slots
            .lock()
            .values()
            .flat_map(|slot| &slot.disk)
            .map(|disk| disk.unused_for())
            .min()
            .unwrap_or(Duration::MAX)
    }

    /// Lets go of every image, for the end of the session.
    pub fn close(&self) {
        let slots = std::mem::take(&mut *self.slots.lock());
        for disk in slots.values().flat_map(|slot| &slot.disk) {
            disk.release();
        }
    }

    pub fn status(&self) -> Vec<DriveStatus> {
        let describe = |(&drive, slot): (&u8, &Slot)| {
            let file = slot
                .disk
                .as_ref()
                .map_or(slot.spec.file.as_path(), |disk| disk.path());
            DriveStatus {
                drive,
                file: file.display().to_string(),
                path: self.root.label(file).display().to_string(),
                read_only: slot
                    .disk
                    .as_ref()
                    .map_or(slot.spec.read_only, |disk| disk.is_read_only()),
                error: slot.disk.as_ref().err().map(Error::to_string),
                activity: slot
                    .disk
                    .as_ref()
                    .map(|disk| *disk.activity.lock())
                    .unwrap_or_default(),
            }
        };
        self.slots.lock().iter().map(describe).collect()
    }

    /// Finishes with what a drive held before.
    fn take_out(&self, number: u8, old: Option<Slot>) {
        if let Some(Slot { disk: Ok(disk), .. }) = old {
            disk.release();
            self.announce("drive.ejected", number, &disk);
        }
    }

    fn announce(&self, event: &str, number: u8, disk: &Disk) {
        let verb = event.trim_start_matches("drive.");
        tracing::info!(
            "{}: drive {number}: {verb} {}",
            self.session,
            disk.path().display()
        );
        let fields =
            json!({ "session": self.session, "drive": number, "read_only": disk.is_read_only() });
        self.bus
            .publish(Event::new(event, fields).at(self.root.label(disk.path())));
    }
}

fn disk_in(slots: &Slots, number: u8) -> Option<&Arc<Disk>> {
    slots.get(&number)?.disk.as_ref().ok()
}

/// Each drive has its own cache in the machine, so two that write one image would ruin it.
fn require_sole_writer(slots: &Slots, number: u8, disk: &Disk) -> Result<()> {
    if disk.is_read_only() {
        return Ok(());
    }
    for (&other_number, slot) in slots {
        if let Ok(other) = &slot.disk
            && other_number != number
            && other.id == disk.id
            && !other.is_read_only()
        {
            let message = format!(
                "{} is writable in drive {other_number}; eject it there first, or mount it read-only",
                disk.path().display()
            );
            return Err(Error::new(ErrorKind::Busy, message));
        }
    }
    Ok(())
}
