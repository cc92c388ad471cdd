//! ProDOS on the virtual drive, as far as its bitmap goes.

use super::{BLOCK, checked, xor};
use crate::Cable;
use std::time::Duration;

pub const BITMAP: u16 = 6;
const VOLUME_HEADER: u16 = 2;
const DRIVER_TIMEOUT: Duration = Duration::from_secs(2);

/// A volume of 280 blocks, which is noise but for its header.
pub fn prodos_volume(seed: u64) -> Vec<u8> {
    let mut volume = crate::noise(seed, 280 * BLOCK);
    let header = &mut volume[usize::from(VOLUME_HEADER) * BLOCK..];
    header[..5].copy_from_slice(&[0, 0, 3, 0, 0xf1]);
    header[0x23..0x2b].copy_from_slice(&[0x27, 0x0d, 0, 0, BITMAP as u8, 0, 0x18, 0x01]);
    volume
}

/// It keeps a changed bitmap in memory until a write of it succeeds, whatever disk is in drive 1 by then.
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
        self.changed_bitmap
            .take_if(|bitmap| write(cable, BITMAP, bitmap));
        self.changed_bitmap.is_none()
    }
}

fn request(command: u8, block: u16) -> Vec<u8> {
    let [low, high] = block.to_le_bytes();
    checked(&[0xc5, command, low, high])
}

fn read(cable: &mut impl Cable, block: u16) -> Option<Vec<u8>> {
    cable.transmit(&request(3, block));
    let reply = cable.listen(DRIVER_TIMEOUT);
    let data = reply.get(9..9 + BLOCK)?;
    (checked(data) == reply[9..]).then(|| data.to_vec())
}

fn write(cable: &mut impl Cable, block: u16, data: &[u8]) -> bool {
    cable.transmit(&[request(2, block), checked(data)].concat());
    cable.listen(DRIVER_TIMEOUT).get(4) == Some(&xor(data))
}
