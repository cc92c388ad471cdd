//! A folder as a CP/M disk.
//!
//! The machine works on a real disk, the [`shadow`], in the session's private state, so every sector
//! stays where it is whatever happens to the server or the folder. The [`ledger`] holds that disk's
//! directory, and which file of the folder each of its files stands for. [`import`] carries the host's
//! changes to the disk at each select, and [`export`] the machine's to the folder when [`schedule`] says.
//! Neither overwrites a change that the other side has made.

mod export;
mod import;
mod junk;
mod ledger;
mod merge;
mod names;
mod schedule;
mod shadow;

use ledger::Ledger;
use retrohost_cpm::z80_mbc2::{self, BLOCK, SLOTS};
use retrohost_cpm::{BLANK, DirectoryEntry, DiskParameters};
use retrohost_plugin_api::{Access, Error, ErrorKind, Host, Result, Value, json};
use retrohost_virtdisk_wire::{DISK, SECTOR};
use schedule::Schedule;
use shadow::Shadow;
use std::path::PathBuf;
use std::time::Duration;
use tracing::warn;

/// The reserved track, under the name that the stock server gives it.
const BOOT_FILE: &str = ".libdsk.boot";

/// The machine's next request usually comes sooner, and its sync covers the ledger too.
const LEDGER_SYNC_DELAY: Duration = Duration::from_millis(20);

pub struct Folder {
    disk: String,
    path: PathBuf,
    /// The bytes before block 0.
    reserved: usize,
    format: DiskParameters,
    is_cpm3: bool,
    shadow: Shadow,
    ledger: Ledger,
    schedule: Schedule,
    /// The file that is exported next.
    prepared: Option<export::Prepared>,
    /// When to sync a ledger that has only been written.
    ledger_sync_due: Option<Duration>,
    /// While it catches up with what happened before the session began.
    is_opening: bool,
    /// Why the folder could not be read when CP/M 3 last looked.
    refresh_error: Option<Error>,
}

enum Area {
    Reserved(u64),
    /// With its first slot.
    Directory(usize),
    /// A block, and the offset in it.
    Data(u16, usize),
    Beyond,
}

impl Folder {
    pub fn open(host: &Host, disk: &str, path: PathBuf, (set, number): (u8, u8)) -> Result<Self> {
        let stem = format!(
            "{disk}-{:016x}",
            ledger::hash(path.as_os_str().as_encoded_bytes())
        );
        let (shadow, ledger) = match Shadow::open(&host.state, &stem)? {
            Some(opened) => opened,
            None => {
                host.root.create_folder(&path)?;
                (Shadow::create(&host.state, &stem)?, Ledger::default())
            }
        };
        let reserved = z80_mbc2::reserved_bytes(set, number);
        let format = z80_mbc2::parameters(reserved);
        let mut folder = Self {
            disk: disk.into(),
            path,
            reserved,
            format,
            is_cpm3: set == z80_mbc2::CPM3_SET,
            shadow,
            ledger,
            schedule: Schedule::default(),
            prepared: None,
            ledger_sync_due: None,
            is_opening: true,
            refresh_error: None,
        };
        // Which files had yet to reach the folder is not kept, so all are compared.
        folder
            .ledger
            .all_names()
            .into_iter()
            .for_each(|name| folder.schedule.note_change(name, host.clock.elapsed()));
        folder.export_all(host);
        folder.show_junk(host);
        folder
            .refresh(host)
            .unwrap_or_else(|error| warn!("{disk}: {error}"));
        Ok(Self {
            is_opening: false,
            ..folder
        })
    }

    fn area(&self, offset: u32) -> Result<Area> {
        Ok(match (offset as usize).checked_sub(self.reserved) {
            _ if offset >= DISK => Area::Beyond,
            _ if !offset.is_multiple_of(SECTOR as u32) => {
                return Err(Error::other("the position is inside a sector"));
            }
            None => Area::Reserved(offset.into()),
            Some(at) if at < SLOTS * DirectoryEntry::SIZE => {
                Area::Directory(at / DirectoryEntry::SIZE)
            }
            Some(at) => Area::Data((at / BLOCK) as u16, at % BLOCK),
        })
    }

    pub fn read(&mut self, host: &Host, offset: u32, sector: &mut [u8; SECTOR]) -> Result<usize> {
        match self.area(offset)? {
            Area::Beyond => return Ok(0),
            Area::Reserved(offset) => {
                sector.fill(BLANK);
                match host.root.open(self.path.join(BOOT_FILE), Access::Read) {
                    Err(error)
                        if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::OutsideRoot) => {
                    }
                    file => _ = file?.read_at(offset, sector)?,
                }
            }
            Area::Directory(first) => {
                if first == 0 && self.is_cpm3 {
                    self.refresh_unasked(host);
                }
                let slots = first..first + SECTOR / DirectoryEntry::SIZE;
                if self.ledger.has_news(slots.clone()) {
                    self.change(|ledger| ledger.mark_seen(slots.clone()))?;
                }
                sector
                    .as_chunks_mut()
                    .0
                    .iter_mut()
                    .zip(slots)
                    .for_each(|(bytes, slot)| *bytes = self.ledger.as_written(slot).0);
            }
            Area::Data(block, at) => self.shadow.read(block, at, sector)?,
        }
        Ok(SECTOR)
    }

    pub fn write(&mut self, host: &Host, offset: u32, sector: &[u8; SECTOR]) -> Result<()> {
        let (format, now) = (self.format, host.clock.elapsed());
        match self.area(offset)? {
            Area::Beyond => return Err(Error::other("the position is beyond the disk")),
            Area::Reserved(offset) => {
                let file = host.root.open(self.path.join(BOOT_FILE), Access::Create)?;
                let start = offset.min(file.size()?);
                file.write_at(
                    start,
                    &[&vec![BLANK; (offset - start) as usize][..], sector].concat(),
                )?;
            }
            Area::Directory(first) => {
                let mut entries: Vec<_> = sector
                    .as_chunks()
                    .0
                    .iter()
                    .copied()
                    .map(DirectoryEntry)
                    .collect();
                let is_cpm3 = self.is_cpm3;
                let (new_junk, merged) = self.change(|ledger| {
                    let new_junk = ledger.set_junk_aside(format, is_cpm3, first, &mut entries);
                    (new_junk, ledger.merge_sector(format, first, &entries))
                })?;
                if new_junk > 0 {
                    warn!(
                        "{}: a program wrote {new_junk} entries into the directory that CP/M cannot have made; \
                         they make no files in the folder",
                        self.disk
                    );
                }
                self.show_junk(host);
                merged
                    .changed
                    .into_iter()
                    .for_each(|name| self.schedule.note_change(name, now));
                self.schedule.hold(merged.half_done, now);
            }
            Area::Data(block, at) => {
                if let Some(next) = self.ledger.before_write_to(format, block) {
                    if self.ledger.owners(format, block).next().is_some() {
                        // The block must not pass for a part of the host's file once it has been overwritten.
                        self.commit(next)?;
                    } else {
                        self.commit_soon(host, next)?;
                    }
                }
                self.shadow.write(block, at, sector)?;
                self.sync()?;
                self.ledger
                    .owners(format, block)
                    .for_each(|name| self.schedule.note_change(name, now));
            }
        }
        self.schedule.note_write(now);
        Ok(())
    }

    /// CP/M 3 sends no select at Ctrl-C, but reads the directory again. If the folder cannot be read, the
    /// disk still can.
    fn refresh_unasked(&mut self, host: &Host) {
        let error = self.refresh(host).err();
        if let Some(error) = error
            .as_ref()
            .filter(|&error| Some(error) != self.refresh_error.as_ref())
        {
            warn!("{}: {error}", self.disk);
        }
        self.refresh_error = error;
    }

    fn show_junk(&self, host: &Host) {
        self.show(
            host,
            "junk entries",
            self.ledger.junk.keys().map(|slot| format!("number {slot}")),
        );
    }

    /// Changes the ledger, durably or not at all.
    fn change<T>(&mut self, edit: impl FnOnce(&mut Ledger) -> T) -> Result<T> {
        let mut next = self.ledger.clone();
        let result = edit(&mut next);
        self.commit(next)?;
        Ok(result)
    }

    fn commit(&mut self, next: Ledger) -> Result<()> {
        if next != self.ledger || self.shadow.is_ledger_unsynced() {
            self.shadow.save_ledger(&next)?;
            self.ledger = next;
            self.ledger_sync_due = None;
        }
        Ok(())
    }

    /// For a change that the machine has not seen, and that would be made again after a power cut.
    fn commit_soon(&mut self, host: &Host, next: Ledger) -> Result<()> {
        if next != self.ledger {
            self.shadow.write_ledger(&next)?;
            self.ledger = next;
            self.ledger_sync_due
                .get_or_insert(host.clock.elapsed() + LEDGER_SYNC_DELAY);
        }
        Ok(())
    }

    fn sync(&mut self) -> Result<()> {
        self.shadow.sync()?;
        self.ledger_sync_due = None;
        Ok(())
    }

    fn sync_ledger(&mut self) {
        // After a failure, the machine's next write tries again.
        if self.ledger_sync_due.take().is_some()
            && let Err(error) = self.sync()
        {
            warn!("{}: {error}", self.disk);
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.schedule
            .next_due()
            .into_iter()
            .chain(self.ledger_sync_due)
            .min()
    }

    /// Does what takes one sync, so that no request waits for more than that.
    pub fn tend(&mut self, host: &Host) {
        let now = host.clock.elapsed();
        if self.ledger_sync_due.is_some_and(|due| due <= now) {
            self.sync_ledger();
        } else if let Some(name) = self
            .schedule
            .next(now, |name| self.ledger.export_rank(name))
        {
            if self.prepare_export(host, name) {
                self.schedule.put_back(name);
            } else {
                self.try_export(host, name);
            }
        } else if self.schedule.take_idle(now) {
            self.announce_idle(host);
        }
    }

    pub fn finish(&mut self, host: &Host) {
        self.export_all(host);
        self.sync_ledger();
        if self.schedule.take_idle(Duration::MAX) {
            self.announce_idle(host);
        }
    }

    fn export_all(&mut self, host: &Host) {
        let names = self.schedule.take_all(|name| self.ledger.export_rank(name));
        names
            .into_iter()
            .for_each(|name| self.try_export(host, name));
    }

    /// What cannot be exported is safe on the disk, and is tried again.
    fn try_export(&mut self, host: &Host, name: retrohost_cpm::Name) {
        let exported = self.export(host, name);
        self.prepared = None;
        match exported {
            Ok(()) => self.schedule.note_success(name),
            Err(error) if self.schedule.note_failure(name, host.clock.elapsed()) => {
                warn!(
                    "{}: {name} has not reached the folder yet: {error}",
                    self.disk
                );
            }
            Err(_) => {}
        }
        self.show(
            host,
            "unsaved",
            self.schedule.failures().map(|name| name.to_string()),
        );
    }

    fn announce_idle(&self, host: &Host) {
        host.events
            .emit_about("drive.idle", &self.path, json!({}))
            .unwrap_or_else(|error| warn!("{error}"));
    }

    /// Shows the first few of `lines` in the status.
    fn show(&self, host: &Host, topic: &str, mut all: impl Iterator<Item = String>) {
        let mut lines: Vec<_> = all.by_ref().take(8).collect();
        lines.extend(
            Some(all.count())
                .filter(|&more| more > 0)
                .map(|more| format!("and {more} more")),
        );
        let value = if lines.is_empty() {
            Value::Null
        } else {
            json!(lines)
        };
        // A status is a courtesy, and no reason to fail a disk.
        let _ = host
            .events
            .set_status(&format!("{} {topic}", self.disk), value);
    }
}
