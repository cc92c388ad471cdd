//! Stops ProDOS from writing one disk's bitmap of free blocks onto another disk.
//!
//! When a write fails, ProDOS keeps the bitmap block that it has changed in memory. At the next CAT
//! or save it writes that block to whatever disk is then in the drive, and may first allocate
//! blocks from it. So a failed write puts its drive *in doubt* until ProDOS no longer holds that
//! block.

use crate::wire::PAGES_PER_BLOCK;
use retrohost_containers::apple::Image;
use retrohost_plugin_api::{File, FileId, Host};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use tracing::warn;

const STATE_FILE: &str = "doubts.v1.json";
const VOLUME_HEADER_BLOCK: usize = 2;
/// The storage type is the high half of its byte, and a volume header has the highest.
const VOLUME_HEADER_TYPE: u8 = 0xf0;
const ENTRY_LENGTH: u8 = 0x27;
const ENTRIES_PER_BLOCK: u8 = 0x0d;
const BLOCKS_PER_BITMAP_BLOCK: u16 = 4096;
static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);

/// Offsets in the volume header block.
mod field {
    use std::ops::Range;

    pub const PREVIOUS_BLOCK: Range<usize> = 0..2;
    pub const STORAGE_TYPE: usize = 4;
    pub const ENTRY_LENGTH: usize = 0x23;
    pub const ENTRIES_PER_BLOCK: usize = 0x24;
    pub const BITMAP_START: usize = 0x27;
    pub const TOTAL_BLOCKS: usize = 0x29;
}

/// A ProDOS volume in a drive. Two are the same disk if they are equal.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Volume {
    file: FileId,
    is_read_only: bool,
    bitmap: Range<u16>,
    /// Covers the header and the bitmap, which change if another disk is copied over the file.
    checksum: u32,
}

impl Volume {
    /// `None` if the disk has no ProDOS volume, or cannot be read.
    pub fn of(file: &File, image: &Image) -> Option<Self> {
        let header = image
            .read(file, VOLUME_HEADER_BLOCK * PAGES_PER_BLOCK, PAGES_PER_BLOCK)
            .ok()?;
        let is_prodos = header[field::PREVIOUS_BLOCK] == [0, 0]
            && header[field::STORAGE_TYPE] >= VOLUME_HEADER_TYPE
            && header[field::ENTRY_LENGTH] == ENTRY_LENGTH
            && header[field::ENTRIES_PER_BLOCK] == ENTRIES_PER_BLOCK;
        if !is_prodos {
            return None;
        }
        let word = |offset: usize| u16::from_le_bytes([header[offset], header[offset + 1]]);
        let start = word(field::BITMAP_START);
        let length = word(field::TOTAL_BLOCKS).div_ceil(BLOCKS_PER_BITMAP_BLOCK);
        let bitmap = start..start.saturating_add(length);
        let first_page = usize::from(start) * PAGES_PER_BLOCK;
        let bitmap_bytes = image
            .read(file, first_page, bitmap.len() * PAGES_PER_BLOCK)
            .unwrap_or_default();
        let metadata = file.metadata().ok()?;
        Some(Self {
            file: metadata.id,
            is_read_only: metadata.read_only || !image.is_writable(),
            bitmap,
            checksum: CRC.checksum(&[header, bitmap_bytes].concat()),
        })
    }
}

/// What a drive holds now.
pub enum Disk {
    /// The drive is empty, or its image cannot be opened.
    Missing,
    Prodos(Volume),
    /// A disk without a ProDOS volume.
    Other,
}

/// What to do with a write.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Store,
    /// Store it, and end the doubt once the write is confirmed.
    StoreAndTrust,
    /// It is the stale bitmap. Confirm it without storing it, so that ProDOS forgets it.
    Drop,
    /// Fail it, since its block may have been allocated from the stale bitmap.
    Refuse,
}

/// For drives 1 and 2, the volume on which a write has failed.
#[derive(Default)]
pub struct Doubts {
    drives: [Option<Volume>; 2],
    is_unsaved: bool,
}

impl Doubts {
    pub fn load(host: &Host) -> Self {
        let drives = host.state.load(STATE_FILE).unwrap_or_else(|error| {
            warn!(
                "{error}; if a write to a virtual drive has failed, restart the Apple before you change disks"
            );
            None
        });
        Self {
            drives: drives.unwrap_or_default(),
            is_unsaved: false,
        }
    }

    pub fn is_in_doubt(&self, drive: u8) -> bool {
        self.failed_volume(drive).is_some()
    }

    /// Decides on a write of `block` to `disk`, which is in the drive now.
    pub fn judge(&self, drive: u8, block: u16, disk: &Disk) -> Verdict {
        let Some(failed) = self.failed_volume(drive) else {
            return Verdict::Store;
        };
        if failed.bitmap.contains(&block) {
            return match disk {
                Disk::Prodos(volume) if volume == failed && !failed.is_read_only => {
                    Verdict::StoreAndTrust
                }
                _ => Verdict::Drop,
            };
        }
        match disk {
            Disk::Prodos(volume) if volume == failed => Verdict::Store,
            Disk::Prodos(_) => Verdict::Refuse,
            Disk::Other => Verdict::StoreAndTrust,
            // The write then fails like any other to an empty drive.
            Disk::Missing => Verdict::Store,
        }
    }

    /// A read of a bitmap block ends the doubt: ProDOS reads one only when it holds no changed one.
    pub fn after_read(&mut self, host: &Host, drive: u8, block: u16, present: Option<&Volume>) {
        if present.is_some_and(|volume| volume.bitmap.contains(&block)) {
            self.set(host, drive, None);
        }
    }

    /// Puts a drive in doubt about a volume, or ends the doubt if that is `None`.
    pub fn set(&mut self, host: &Host, drive: u8, volume: Option<Volume>) {
        if self.failed_volume(drive) != volume.as_ref() {
            self.drives[usize::from(drive) - 1] = volume;
            self.is_unsaved = true;
        }
        self.save(host);
    }

    /// A full host disk fails both the Apple's write and this one, so it is tried again at the
    /// stop.
    pub fn save(&mut self, host: &Host) {
        if !self.is_unsaved {
            return;
        }
        match host.state.save(STATE_FILE, &self.drives) {
            Ok(()) => self.is_unsaved = false,
            Err(error) => {
                warn!("{error}; if retrohost restarts, restart the Apple before you change disks");
            }
        }
    }

    fn failed_volume(&self, drive: u8) -> Option<&Volume> {
        self.drives[usize::from(drive) - 1].as_ref()
    }
}
