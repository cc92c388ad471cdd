//! A session's numbered drives, and the safe changing of their disks.

mod disk;
mod remembered;
mod spec;

pub use disk::Disk;
pub use remembered::Remembered;
pub use spec::{DriveSpec, check_number, parse_number};

use crate::base::cancel::Cancel;
use crate::base::event::{Bus, Event};
use crate::store::Root;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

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
    pub activity: disk::Activity,
}

struct Slot {
    spec: DriveSpec,
    disk: Result<Arc<Disk>>,
}

type Slots = BTreeMap<u8, Slot>;

pub struct Drives {
    session: String,
    root: Arc<Root>,
    bus: Bus,
    /// The machine's thread takes this for every request, so nothing slow happens under it.
    slots: Mutex<Slots>,
}

impl Drives {
    pub fn new(session: &str, root: Arc<Root>, bus: Bus) -> Self {
        Self {
            session: session.into(),
            root,
            bus,
            slots: Mutex::default(),
        }
    }

    /// Mounts `spec`, once the drive has been left alone for `quiet`. After an error, nothing has changed.
    pub fn mount(
        &self,
        number: u8,
        spec: &DriveSpec,
        quiet: Duration,
        cancel: &Cancel,
    ) -> Result<()> {
        let disk = Arc::new(Disk::open(&self.root, number, spec)?);
        require_sole_writer(&self.slots.lock(), number, &disk)?;
        let is_same = |present: &Arc<Disk>| {
            (present.id, present.path(), present.is_read_only())
                == (disk.id, disk.path(), disk.is_read_only())
        };
        if let Some(slot) = self
            .slots
            .lock()
            .get_mut(&number)
            .filter(|slot| slot.disk.as_ref().is_ok_and(is_same))
        {
            slot.spec = spec.clone();
            return Ok(());
        }
        self.change(
            number,
            Some(Slot {
                spec: spec.clone(),
                disk: Ok(disk),
            }),
            quiet,
            cancel,
        )
    }

    pub fn eject(&self, number: u8, quiet: Duration, cancel: &Cancel) -> Result<()> {
        self.change(number, None, quiet, cancel)
    }

    /// Makes those changes towards `wanted` that need no waiting; says why the others are put off.
    /// An empty drive takes even an image that cannot be opened yet, and keeps looking for it.
    pub fn approach(&self, wanted: &Mounts, quiet: Duration) -> Vec<String> {
        let (mut put_off, at_once) = (Vec::new(), Cancel::default());
        at_once.cancel();
        // All come out before any goes in, so that two drives can trade disks.
        for (number, present) in self
            .specs()
            .into_iter()
            .filter(|(number, spec)| wanted.get(number) != Some(spec))
        {
            let successor = wanted
                .get(&number)
                .filter(|_| self.mounted().contains(&number));
            let look = |spec: &DriveSpec| {
                Disk::open(
                    &self.root,
                    number,
                    &DriveSpec {
                        read_only: true,
                        ..spec.clone()
                    },
                )
            };
            let outcome = successor.map(look).transpose().and_then(|_| {
                self.eject(number, quiet, &at_once)
                    .map_err(|_| Error::other("the machine is using it"))
            });
            put_off.extend(
                outcome
                    .err()
                    .map(|why| format!("drive {number} still holds {present}: {why}")),
            );
        }
        let present = self.specs();
        for (&number, spec) in wanted
            .iter()
            .filter(|(number, _)| !present.contains_key(number))
        {
            let absent = Err(Error::new(ErrorKind::NotFound, "not opened yet"));
            self.slots.lock().insert(
                number,
                Slot {
                    spec: spec.clone(),
                    disk: absent,
                },
            );
            drop(self.refresh(number));
        }
        put_off
    }

    fn change(
        &self,
        number: u8,
        new: Option<Slot>,
        quiet: Duration,
        cancel: &Cancel,
    ) -> Result<()> {
        let give_up = Instant::now() + DISK_CHANGE_TIMEOUT;
        let mut slots = loop {
            let slots = self.slots.lock();
            let unused = disk_in(&slots, number).map_or(Duration::MAX, |disk| disk.unused_for());
            if unused >= quiet {
                break slots;
            } else if Instant::now() > give_up {
                let message =
                    format!("the machine keeps using drive {number}; let it finish, and try again");
                return Err(Error::new(ErrorKind::Busy, message));
            }
            drop(slots);
            cancel.sleep(quiet - unused)?;
        };
        let incoming = new.as_ref().and_then(|slot| slot.disk.clone().ok());
        incoming
            .iter()
            .try_for_each(|disk| require_sole_writer(&slots, number, disk))?;
        let old = match new {
            Some(slot) => slots.insert(number, slot),
            None => slots.remove(&number),
        };
        drop(slots);
        old.and_then(|slot| slot.disk.ok())
            .inspect(|disk| self.removed(number, disk));
        incoming.inspect(|disk| self.announce("drive.mounted", number, disk));
        Ok(())
    }

    /// The disk in a drive, for one request of the machine.
    pub fn disk(&self, number: u8) -> Result<Arc<Disk>> {
        // Touched under the lock, so that a disk is not changed between being fetched and being used.
        let known = disk_in(&self.slots.lock(), number)
            .cloned()
            .inspect(|disk| disk.touch());
        known
            .filter(|disk| disk.is_current())
            .map_or_else(|| self.refresh(number).inspect(|disk| disk.touch()), Ok)
    }

    /// Follows the image's name: it may have turned up, gone, or been replaced by another file.
    fn refresh(&self, number: u8) -> Result<Arc<Disk>> {
        let empty = || Error::new(ErrorKind::NotFound, format!("drive {number} is empty"));
        let (spec, before) = self
            .slots
            .lock()
            .get(&number)
            .map(|slot| (slot.spec.clone(), slot.disk.clone()))
            .ok_or_else(empty)?;
        match &before {
            Ok(disk) if disk.is_current() => return before,
            Ok(disk) => disk.release(),
            Err(_) => {}
        }
        let opened = Disk::open(&self.root, number, &spec).map(Arc::new);

        let mut slots = self.slots.lock();
        let opened =
            opened.and_then(|disk| require_sole_writer(&slots, number, &disk).map(|()| disk));
        let slot = slots.get_mut(&number).ok_or_else(empty)?;
        let identity = |disk: &Result<Arc<Disk>>| disk.as_ref().ok().map(Arc::as_ptr);
        if slot.spec != spec || identity(&slot.disk) != identity(&before) {
            // Somebody else has changed the drive meanwhile.
            return slot.disk.clone();
        }
        slot.disk = opened.clone();
        drop(slots);
        before.iter().for_each(|disk| self.removed(number, disk));
        match &opened {
            Ok(disk) => self.announce("drive.mounted", number, disk),
            Err(error) if before.err().as_ref() != Some(error) => {
                tracing::warn!("{}: drive {number} is empty: {error}", self.session);
            }
            Err(_) => {}
        }
        opened
    }

    /// Picks up images that have turned up, gone or been replaced, without waiting for the machine to ask.
    pub fn refresh_all(&self) {
        let numbers: Vec<u8> = self.slots.lock().keys().copied().collect();
        numbers
            .into_iter()
            .for_each(|number| drop(self.refresh(number)));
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
        slots
            .values()
            .flat_map(|slot| &slot.disk)
            .for_each(|disk| disk.release());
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

    fn removed(&self, number: u8, disk: &Disk) {
        disk.release();
        self.announce("drive.ejected", number, disk);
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
    let clashes =
        |other: &Arc<Disk>| other.id == disk.id && !other.is_read_only() && !disk.is_read_only();
    match slots
        .iter()
        .find(|&(&other, slot)| other != number && slot.disk.as_ref().is_ok_and(clashes))
    {
        Some((other, _)) => Err(Error::new(
            ErrorKind::Busy,
            format!(
                "{} is writable in drive {other}; eject it there first, or mount it read-only",
                disk.path().display()
            ),
        )),
        None => Ok(()),
    }
}
