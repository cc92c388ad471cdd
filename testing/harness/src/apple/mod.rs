//! An Apple II's side of ADTPro.

mod prodos;
mod sender;

pub use prodos::{BITMAP, Prodos, prodos_volume};
pub use sender::{Fault, Screen, Sender, Sent};

use crate::Wire;

pub const ACK: u8 = 0x06;
pub const BLOCK: usize = 512;

pub fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}

pub fn checked(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[xor(bytes)]].concat()
}

pub fn name(typed: &str) -> Vec<u8> {
    typed.bytes().map(|byte| byte | 0x80).chain([0]).collect()
}

pub fn packed(data: &[u8]) -> Vec<u8> {
    let (mut out, mut last) = (Vec::new(), 0);
    for page in data.chunks(256) {
        let mut end = 0;
        for run in page.chunk_by(|a, b| a == b) {
            end += run.len();
            out.extend((run[0] != last).then(|| run[0].wrapping_sub(last)));
            out.extend(
                (run[0] == last || run.len() > 1)
                    .then_some([0, end as u8])
                    .into_iter()
                    .flatten(),
            );
            last = run[0];
        }
    }
    out.extend(
        crc::Crc::<u16>::new(&crc::CRC_16_XMODEM)
            .checksum(data)
            .to_le_bytes(),
    );
    out
}

pub fn header(command: u8, length: usize) -> Vec<u8> {
    checked(&[0xc1, length as u8, (length >> 8) as u8, command | 0x80])
}

pub fn envelope(command: u8, parts: &[&[u8]]) -> Vec<u8> {
    let payload = parts.concat();
    [
        header(command, payload.len()),
        if payload.is_empty() {
            vec![]
        } else {
            checked(&payload)
        },
    ]
    .concat()
}

pub fn data(block: usize, bytes: &[u8]) -> Vec<u8> {
    [
        header(b'S', bytes.len()),
        (block as u16).to_le_bytes().to_vec(),
        packed(bytes),
    ]
    .concat()
}

pub fn want(status: u8, block: usize) -> Vec<u8> {
    envelope(b'K', &[&[status], &(block as u16).to_le_bytes()])
}

pub struct Apple(pub Wire);

impl Apple {
    /// Sends a 2.x request.
    pub fn request(&self, command: u8, payload: &[u8]) {
        self.0.send(&envelope(command, &[payload]));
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
        self.0
            .send(&[&checked(&[0xc5, drive * 2, low, high])[..], &data].concat());
        assert_eq!(self.0.read(5)[4], data[BLOCK], "the write was refused");
    }
}
