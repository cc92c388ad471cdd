//! ProDOS on the virtual drive, as far as its bitmap goes.

use super::{BLOCK, virtual_drive};
use crate::Cable;
use std::time::Duration;

pub const BITMAP: u16 = 6;
const VOLUME_HEADER: u16 = 2;
const DRIVER_TIMEOUT: Duration = Duration::from_secs(2);
const DRIVE: u8 = 1;
const VOLUME_BLOCKS: u16 = 280;
/// In the volume header's block: the offset of the fields from the entry length to the total of
/// blocks.
const LAYOUT_FIELDS: usize = 0x23;
const ENTRY_LENGTH: u8 = 0x27;
const ENTRIES_PER_BLOCK: u8 = 0x0d;
/// The storage type of a volume header, and a name of one letter.
const TYPE_AND_NAME_LENGTH: u8 = 0xf1;

/// A floppy's volume, which is noise but for its header.
pub fn prodos_volume(seed: u64) -> Vec<u8> {
    let mut volume = crate::noise(seed, usize::from(VOLUME_BLOCKS) * BLOCK);
    let header = &mut volume[usize::from(VOLUME_HEADER) * BLOCK..];
    // There is no block before this one, and block 3 comes next.
    header[..5].copy_from_slice(&[0, 0, 3, 0, TYPE_AND_NAME_LENGTH]);
    let file_count = 0_u16;
    let layout = [
        [ENTRY_LENGTH, ENTRIES_PER_BLOCK],
        file_count.to_le_bytes(),
        BITMAP.to_le_bytes(),
        VOLUME_BLOCKS.to_le_bytes(),
    ]
    .concat();
    header[LAYOUT_FIELDS..][..layout.len()].copy_from_slice(&layout);
    volume
}

/// It keeps a changed bitmap in memory until a write of it succeeds, whatever disk is in drive 1 by
/// then.
#[derive(Default)]
pub struct Prodos {
    changed_bitmap: Option<Vec<u8>>,
}

impl Prodos {
    /// Takes a free block and writes it; false for an I/O ERROR.
    pub fn save(&mut self, cable: &mut impl Cable, block: u16, data: &[u8]) -> bool {
        let Some(mut bitmap) = self.changed_bitmap.take().or_else(|| read(cable, BITMAP)) else {
            return false;
        };
        bitmap[usize::from(block) / 8] ^= 0x80 >> (block % 8);
        self.changed_bitmap = Some(bitmap);
        write(cable, block, data) && self.flush(cable)
    }

    /// False for an I/O ERROR.
    pub fn catalog(&mut self, cable: &mut impl Cable) -> bool {
        read(cable, VOLUME_HEADER).is_some() && self.flush(cable) && read(cable, BITMAP).is_some()
    }

    fn flush(&mut self, cable: &mut impl Cable) -> bool {
        if let Some(bitmap) = &self.changed_bitmap
            && !write(cable, BITMAP, bitmap)
        {
            return false;
        }
        self.changed_bitmap = None;
        true
    }
}

fn read(cable: &mut impl Cable, block: u16) -> Option<Vec<u8>> {
    cable.transmit(&virtual_drive::read_request(DRIVE, block));
    let reply = cable.listen(DRIVER_TIMEOUT);
    virtual_drive::data_of(&reply).map(<[u8]>::to_vec)
}

fn write(cable: &mut impl Cable, block: u16, data: &[u8]) -> bool {
    cable.transmit(&virtual_drive::write_request(DRIVE, block, data));
    virtual_drive::confirms(&cable.listen(DRIVER_TIMEOUT), data)
}
