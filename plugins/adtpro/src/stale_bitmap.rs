//! Keeps one disk's map of free blocks off another disk.
//!
//! When a write fails, ProDOS keeps the bitmap block that it has changed in memory. At the next CAT or save
//! it writes that block to whatever disk is then in the drive, and may first take free blocks by it. So
//! a failed write puts its drive *in doubt*, until ProDOS is rid of that block.

use retrohost_containers::apple::Image;
use retrohost_plugin_api::{File, FileId, Host};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use tracing::warn;

const STATE_FILE: &str = "doubts.v1.json";
const VOLUME_HEADER: usize = 2;
const BLOCKS_PER_BITMAP_BLOCK: u16 = 4096;
static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);

mod field {
    use std::ops::Range;

    pub const PREVIOUS_BLOCK: Range<usize> = 0..2;
    pub const STORAGE_TYPE: usize = 4;
    pub const ENTRY_SHAPE: Range<usize> = 0x23..0x25;
    pub const BITMAP_START: usize = 0x27;
    pub const TOTAL_BLOCKS: usize = 0x29;
}

/// A ProDOS volume in a drive. Two are the same disk if they are equal.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Volume {
    file: FileId,
    is_read_only: bool,
    bitmap: Range<u16>,
    /// Of the header and the bitmap, which change if another disk is copied over the file.
    checksum: u32,
}

impl Volume {
    /// None if the disk has no ProDOS volume, or cannot be read.
    pub fn of(file: &File, image: &Image) -> Option<Self> {
        let header = image.read(file, VOLUME_HEADER * 2, 2).ok()?;
        let is_prodos = header[field::PREVIOUS_BLOCK] == [0, 0]
            && header[field::STORAGE_TYPE] >= 0xf0
            && header[field::ENTRY_SHAPE] == [0x27, 0x0d];
        if !is_prodos {
            return None;
        }
        let word = |offset: usize| u16::from_le_bytes([header[offset], header[offset + 1]]);
        let start = word(field::BITMAP_START);
        let bitmap = start
            ..start.saturating_add(word(field::TOTAL_BLOCKS).div_ceil(BLOCKS_PER_BITMAP_BLOCK));
        let blocks = image
            .read(file, usize::from(start) * 2, bitmap.len() * 2)
            .unwrap_or_default();
        let metadata = file.metadata().ok()?;
        Some(Self {
            file: metadata.id,
            is_read_only: metadata.read_only || !image.is_writable(),
            bitmap,
            checksum: CRC.checksum(&[header, blocks].concat()),
        })
    }
}

/// What to do with a write.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Store,
    /// And once that is confirmed, the doubt is over.
    StoreAndTrust,
    /// It is the stale bitmap. Confirming it without storing it rids ProDOS of it.
    Drop,
    /// Its block may have been chosen by the stale bitmap.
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
        self.noted(drive).is_some()
    }

    /// `present` is the volume that is in the drive now.
    pub fn judge(
        &self,
        drive: u8,
        block: u16,
        present: Option<&Volume>,
        has_disk: bool,
    ) -> Verdict {
        let Some(noted) = self.noted(drive) else {
            return Verdict::Store;
        };
        let is_same_disk = present == Some(noted);
        if noted.bitmap.contains(&block) {
            if is_same_disk && !noted.is_read_only {
                Verdict::StoreAndTrust
            } else {
                Verdict::Drop
            }
        } else if is_same_disk || !has_disk {
            Verdict::Store
        } else if present.is_some() {
            Verdict::Refuse
        } else {
            Verdict::StoreAndTrust
        }
    }

    /// ProDOS reads a bitmap block only when it holds no changed one.
    pub fn after_read(&mut self, host: &Host, drive: u8, block: u16, present: Option<&Volume>) {
        if present.is_some_and(|volume| volume.bitmap.contains(&block)) {
            self.set(host, drive, None);
        }
    }

    /// Puts a drive in doubt about a volume, or with `None` ends that.
    pub fn set(&mut self, host: &Host, drive: u8, volume: Option<Volume>) {
        if self.noted(drive) != volume.as_ref() {
            self.drives[usize::from(drive) - 1] = volume;
            self.is_unsaved = true;
        }
        self.save(host);
    }

    /// A full disk fails both the write and this, so it is tried again at the stop.
    pub fn save(&mut self, host: &Host) {
        if self.is_unsaved {
            match host.state.save(STATE_FILE, &self.drives) {
                Ok(()) => self.is_unsaved = false,
                Err(error) => {
                    warn!(
                        "{error}; if retrohost restarts, restart the Apple before you change disks"
                    )
                }
            }
        }
    }

    fn noted(&self, drive: u8) -> Option<&Volume> {
        self.drives[usize::from(drive) - 1].as_ref()
    }
}
