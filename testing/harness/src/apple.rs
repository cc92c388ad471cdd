//! An Apple II's side of ADTPro, as far as whole-program tests need it.

use crate::Wire;

pub const BLOCK: usize = 512;

fn checked(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[bytes.iter().fold(0, |check, byte| check ^ byte)]].concat()
}

pub struct Apple(pub Wire);

impl Apple {
    /// Sends a 2.x request.
    pub fn request(&self, command: u8, payload: &[u8]) {
        self.0.send(&[checked(&[0xc1, payload.len() as u8, 0, command | 0x80]), checked(payload)].concat());
    }

    /// A block of virtual drive 1 or 2, if the driver would accept the reply.
    pub fn read(&self, drive: u8, block: u16) -> Option<Vec<u8>> {
        let [low, high] = block.to_le_bytes();
        self.0.send(&checked(&[0xc5, 1 + drive * 2, low, high]));
        let reply = self.0.read(BLOCK + 10);
        let data = &reply[9..9 + BLOCK];
        (checked(data) == reply[9..]).then(|| data.to_vec())
    }

    pub fn write(&self, drive: u8, block: u16, data: &[u8]) {
        let ([low, high], data) = (block.to_le_bytes(), checked(data));
        self.0.send(&[&checked(&[0xc5, drive * 2, low, high])[..], &data].concat());
        assert_eq!(self.0.read(5)[4], data[BLOCK], "the write was refused");
    }
}
