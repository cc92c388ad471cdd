//! An Apple II's side of ADTPro.

mod prodos;
mod sender;
pub mod virtual_drive;

pub use prodos::{BITMAP, Prodos, prodos_volume};
pub use sender::{Fault, Screen, Sender, Sent};

use crate::Wire;

pub const ACK: u8 = 0x06;
pub const BLOCK: usize = 512;
const PAGE: usize = 256;
/// The Apple sets it in every letter.
const HIGH_BIT: u8 = 0x80;
const ENVELOPE_START: u8 = 0xc1;

pub fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}

/// `bytes` and their check byte.
pub fn checked(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[xor(bytes)]].concat()
}

/// A file name as the Apple sends it.
pub fn name(typed: &str) -> Vec<u8> {
    typed
        .bytes()
        .map(|byte| byte | HIGH_BIT)
        .chain([0])
        .collect()
}

/// Run-length encodes `data`, and appends its CRC. Each byte goes as its difference from the one
/// before. A difference of 0 is followed by the offset in the page at which the run ends.
pub fn packed(data: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    let mut previous = 0;
    for page in data.chunks(PAGE) {
        let mut end = 0;
        for run in page.chunk_by(|a, b| a == b) {
            end += run.len();
            let difference = run[0].wrapping_sub(previous);
            if difference != 0 {
                out.push(difference);
            }
            if difference == 0 || run.len() > 1 {
                out.extend([0, end as u8]);
            }
            previous = run[0];
        }
    }
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(data);
    out.extend(crc.to_le_bytes());
    out
}

pub fn header(command: u8, length: usize) -> Vec<u8> {
    let [low, high] = (length as u16).to_le_bytes();
    checked(&[ENVELOPE_START, low, high, command | HIGH_BIT])
}

/// A 2.x request, whose payload is `parts` one after another.
pub fn envelope(command: u8, parts: &[&[u8]]) -> Vec<u8> {
    let payload = parts.concat();
    let mut request = header(command, payload.len());
    if !payload.is_empty() {
        request.extend(checked(&payload));
    }
    request
}

/// A packet with the contents of one or more blocks.
pub fn data(block: usize, bytes: &[u8]) -> Vec<u8> {
    let mut packet = header(b'S', bytes.len());
    packet.extend((block as u16).to_le_bytes());
    packet.extend(packed(bytes));
    packet
}

/// Answers a packet with `status`, and asks for the one that begins at `block`.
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
        self.0.send(&virtual_drive::read_request(drive, block));
        let reply = self.0.read(virtual_drive::READ_REPLY_SIZE);
        virtual_drive::data_of(&reply).map(<[u8]>::to_vec)
    }

    pub fn write(&self, drive: u8, block: u16, data: &[u8]) {
        self.0
            .send(&virtual_drive::write_request(drive, block, data));
        let reply = self.0.read(virtual_drive::WRITE_REPLY_SIZE);
        assert!(
            virtual_drive::confirms(&reply, data),
            "the write was refused"
        );
    }
}
