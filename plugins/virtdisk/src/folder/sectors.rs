//! The machine's reads and writes of a folder disk.

use super::Folder;
use retrohost_cpm::z80_mbc2::{BLOCK, SLOTS};
use retrohost_cpm::{BLANK, DirectoryEntry};
use retrohost_plugin_api::{Access, Error, ErrorKind, Host, Result};
use retrohost_virtdisk_wire::{DISK, SECTOR};
use std::time::Duration;
use tracing::warn;

/// The file that holds the reserved track, under the name that the stock server gives it.
const BOOT_FILE: &str = ".libdsk.boot";
const DIRECTORY_SIZE: usize = SLOTS * DirectoryEntry::SIZE;
const SLOTS_PER_SECTOR: usize = SECTOR / DirectoryEntry::SIZE;

/// The part of the disk that a sector is in.
enum Area {
    Reserved,
    Directory { first_slot: usize },
    Data { block: u16, offset_in_block: usize },
    PastEnd,
}

impl Folder {
    fn area(&self, offset: u32) -> Result<Area> {
        if offset >= DISK {
            return Ok(Area::PastEnd);
        }
        if !offset.is_multiple_of(SECTOR as u32) {
            return Err(Error::other("the position is inside a sector"));
        }
        let Some(after_reserved) = (offset as usize).checked_sub(self.reserved_bytes) else {
            return Ok(Area::Reserved);
        };
        if after_reserved < DIRECTORY_SIZE {
            let first_slot = after_reserved / DirectoryEntry::SIZE;
            return Ok(Area::Directory { first_slot });
        }
        Ok(Area::Data {
            block: (after_reserved / BLOCK) as u16,
            offset_in_block: after_reserved % BLOCK,
        })
    }

    /// Returns the number of bytes read.
    pub fn read(&mut self, host: &Host, offset: u32, sector: &mut [u8; SECTOR]) -> Result<usize> {
        match self.area(offset)? {
            Area::PastEnd => return Ok(0),
            Area::Reserved => self.read_reserved(host, offset.into(), sector)?,
            Area::Directory { first_slot } => self.read_directory(host, first_slot, sector)?,
            Area::Data {
                block,
                offset_in_block,
            } => self.shadow.read(block, offset_in_block, sector)?,
        }
        Ok(SECTOR)
    }

    pub fn write(&mut self, host: &Host, offset: u32, sector: &[u8; SECTOR]) -> Result<()> {
        let now = host.clock.elapsed();
        match self.area(offset)? {
            Area::PastEnd => return Err(Error::other("the position is beyond the disk")),
            Area::Reserved => self.write_reserved(host, offset.into(), sector)?,
            Area::Directory { first_slot } => {
                self.write_directory(host, first_slot, sector, now)?;
            }
            Area::Data {
                block,
                offset_in_block,
            } => self.write_data(host, block, offset_in_block, sector, now)?,
        }
        self.schedule.note_write(now);
        Ok(())
    }

    /// The track is blank wherever the boot file is short or missing.
    fn read_reserved(&self, host: &Host, offset: u64, sector: &mut [u8; SECTOR]) -> Result<()> {
        sector.fill(BLANK);
        let file = match host.root.open(self.path.join(BOOT_FILE), Access::Read) {
            Ok(file) => file,
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::OutsideRoot) => {
                return Ok(());
            }
            Err(error) => return Err(error),
        };
        file.read_at(offset, sector)?;
        Ok(())
    }

    fn write_reserved(&self, host: &Host, offset: u64, sector: &[u8; SECTOR]) -> Result<()> {
        let file = host.root.open(self.path.join(BOOT_FILE), Access::Create)?;
        // Any gap between the end of the file and this sector is filled with blanks.
        let start = offset.min(file.size()?);
        let mut bytes = vec![BLANK; (offset - start) as usize];
        bytes.extend_from_slice(sector);
        file.write_at(start, &bytes)
    }

    fn read_directory(
        &mut self,
        host: &Host,
        first_slot: usize,
        sector: &mut [u8; SECTOR],
    ) -> Result<()> {
        if first_slot == 0 && self.is_cpm3 {
            self.refresh_for_cpm3(host);
        }
        let slots = first_slot..first_slot + SLOTS_PER_SECTOR;
        if self.ledger.has_unseen_changes(slots.clone()) {
            let mut next = self.ledger.clone();
            next.mark_seen(slots.clone());
            self.commit(next)?;
        }
        let (entries, _) = sector.as_chunks_mut::<{ DirectoryEntry::SIZE }>();
        for (bytes, slot) in entries.iter_mut().zip(slots) {
            *bytes = self.ledger.entry_or_junk(slot).0;
        }
        Ok(())
    }

    /// CP/M 3 sends no select at Ctrl-C, but it reads the directory again. If the folder cannot be
    /// read the disk still can, so an error is only logged, once.
    fn refresh_for_cpm3(&mut self, host: &Host) {
        let error = self.refresh(host).err();
        if error != self.refresh_error
            && let Some(error) = &error
        {
            warn!("{}: {error}", self.disk_name);
        }
        self.refresh_error = error;
    }

    fn write_directory(
        &mut self,
        host: &Host,
        first_slot: usize,
        sector: &[u8; SECTOR],
        now: Duration,
    ) -> Result<()> {
        let (chunks, _) = sector.as_chunks();
        let mut entries: Vec<_> = chunks.iter().copied().map(DirectoryEntry).collect();
        let mut next = self.ledger.clone();
        let new_junk = next.set_junk_aside(self.parameters, self.is_cpm3, first_slot, &mut entries);
        let merged = next.merge_sector(self.parameters, first_slot, &entries);
        self.commit(next)?;

        if new_junk > 0 {
            warn!(
                "{}: a program wrote {new_junk} entries into the directory that CP/M cannot have \
                 made; they make no files in the folder",
                self.disk_name
            );
        }
        self.update_junk_status(host);
        for name in merged.changed {
            self.schedule.note_change(name, now);
        }
        self.schedule.defer(merged.half_done, now);
        Ok(())
    }

    fn write_data(
        &mut self,
        host: &Host,
        block: u16,
        offset_in_block: usize,
        sector: &[u8; SECTOR],
        now: Duration,
    ) -> Result<()> {
        if let Some(next) = self.ledger.update_for_write(self.parameters, block) {
            if self.ledger.owners(self.parameters, block).next().is_some() {
                // Once the block is overwritten, it must never be taken for part of the host's
                // file, even after a power cut.
                self.commit(next)?;
            } else {
                self.commit_unsynced(host, next)?;
            }
        }
        self.shadow.write(block, offset_in_block, sector)?;
        self.sync()?;
        for name in self.ledger.owners(self.parameters, block) {
            self.schedule.note_change(name, now);
        }
        Ok(())
    }
}
