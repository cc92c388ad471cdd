//! The frames and listing entries that an Amiga's server sends and receives.

use super::Node;

pub const NEXT: u16 = 0x00;
pub const CANCEL: u16 = 0x01;
pub const INIT: u16 = 0x02;
pub const START: u16 = 0x03;
pub const END: u16 = 0x04;
pub const BLOCK: u16 = 0x05;
pub const EXISTS: u16 = 0x08;
pub const CLOSED: u16 = 0x0a;
pub const STEPS: u16 = 0x0b;
/// From here on, each kind but [`CLOSE`] begins an operation.
pub const LIST: u16 = 0x64;
pub const READ: u16 = 0x65;
pub const WRITE: u16 = 0x66;
pub const DELETE: u16 = 0x67;
pub const RENAME: u16 = 0x68;
pub const MOVE: u16 = 0x69;
pub const COPY: u16 = 0x6a;
pub const ATTR: u16 = 0x6b;
/// retrohost never sends this, and FTS4 does not know it.
pub const UNUSED: u16 = 0x6c;
pub const CLOSE: u16 = 0x6d;
pub const FORMAT: u16 = 0x6e;

/// The bare answers to a frame.
pub const ACK: &[u8] = b"PkOk";
pub const NAK: &[u8] = b"PkRs";

pub const CRC_SIZE: usize = 4;
/// With its CRC.
pub const HEADER_SIZE: usize = 12;
pub const MAX_PAYLOAD: usize = 512;

/// Offsets in an entry of a listing. A [`WRITE`] carries one too.
pub mod field {
    pub const FLAGS: usize = 12;
    pub const DAYS: usize = 16;
    pub const MINUTES: usize = 20;
    pub const TICKS: usize = 24;
    pub const KIND: usize = 28;
    /// The name and the comment, each ended by a zero.
    pub const TEXTS: usize = 29;
}

pub mod entry_kind {
    pub const VOLUME: u8 = 0;
    pub const DIRECTORY: u8 = 2;
    pub const FILE: u8 = 3;
    pub const FLOPPY_IMAGE: u8 = 5;
}

/// An empty payload has no CRC.
pub fn with_crc(bytes: &[u8]) -> Vec<u8> {
    if bytes.is_empty() {
        return Vec::new();
    }
    [bytes, &crc32fast::hash(bytes).to_be_bytes()].concat()
}

pub fn frame(kind: u16, payload: &[u8]) -> Vec<u8> {
    let length = payload.len() as u16;
    let header = [kind, length, 0, 0].map(u16::to_be_bytes);
    [with_crc(header.as_flattened()), with_crc(payload)].concat()
}

/// What the bytes that have arrived begin with.
pub enum Parsed {
    Incomplete,
    Damaged,
    Frame {
        kind: u16,
        payload: Vec<u8>,
        /// Of the whole frame.
        size: usize,
    },
}

pub fn parse(input: &[u8]) -> Parsed {
    let Some(header) = input.get(..HEADER_SIZE) else {
        return Parsed::Incomplete;
    };
    if with_crc(&header[..HEADER_SIZE - CRC_SIZE]) != header {
        return Parsed::Damaged;
    }
    let kind = u16::from_be_bytes([header[0], header[1]]);
    let length = usize::from(u16::from_be_bytes([header[2], header[3]]));
    let body_size = if length == 0 { 0 } else { length + CRC_SIZE };
    let size = HEADER_SIZE + body_size;
    let Some(body) = input.get(HEADER_SIZE..size) else {
        return Parsed::Incomplete;
    };
    let payload = body[..length].to_vec();
    if with_crc(&payload) != body {
        return Parsed::Damaged;
    }
    Parsed::Frame {
        kind,
        payload,
        size,
    }
}

pub fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

/// One of several zero-terminated Latin-1 strings.
pub fn nth_text(bytes: &[u8], index: usize) -> String {
    let text = bytes.split(|&byte| byte == 0).nth(index).unwrap();
    text.iter().copied().map(char::from).collect()
}

pub fn entry(name: &str, node: &Node, kind: u8) -> Vec<u8> {
    let texts = format!("{name}\0{}\0", node.comment);
    let texts: Vec<u8> = texts.chars().map(|letter| letter as u8).collect();
    let entry_size = (field::TEXTS + texts.len()) as u32;
    let file_size = node.data.as_ref().map_or(0, Vec::len) as u32;
    let [days, minutes, ticks] = node.date;
    let words = [entry_size, file_size, 0, node.flags, days, minutes, ticks];
    [words.map(u32::to_be_bytes).as_flattened(), &[kind], &texts].concat()
}
