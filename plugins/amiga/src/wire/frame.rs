//! Frames, and the four bare bytes that answer each.

pub const HEADER: usize = 12;
pub const GOOD: &[u8] = b"PkOk";
pub const AGAIN: &[u8] = b"PkRs";
/// The largest payload that both servers take.
pub const PACKET: usize = 512;

pub mod kind {
    pub const NEXT: u16 = 0x00;
    pub const CANCEL: u16 = 0x01;
    pub const INIT: u16 = 0x02;
    pub const START: u16 = 0x03;
    pub const END: u16 = 0x04;
    pub const BLOCK: u16 = 0x05;
    /// From Cloanto's server a question, from FTS4 any error.
    pub const EXISTS: u16 = 0x08;
    pub const CLOSED: u16 = 0x0a;
    pub const STEPS: u16 = 0x0b;
    pub const LIST: u16 = 0x64;
    pub const READ: u16 = 0x65;
    pub const WRITE: u16 = 0x66;
    pub const DELETE: u16 = 0x67;
    pub const RENAME: u16 = 0x68;
    pub const MOVE: u16 = 0x69;
    pub const COPY: u16 = 0x6a;
    pub const ATTR: u16 = 0x6b;
    pub const CLOSE: u16 = 0x6d;
    pub const FORMAT: u16 = 0x6e;
}

pub struct Message {
    pub kind: u16,
    pub payload: Vec<u8>,
}

pub fn word(bytes: &[u8], at: usize) -> Option<u32> {
    bytes
        .get(at..)?
        .first_chunk()
        .copied()
        .map(u32::from_be_bytes)
}

/// `bytes` without the CRC that they end in, if it is right.
pub fn checked(bytes: &[u8]) -> Option<&[u8]> {
    bytes
        .split_last_chunk()
        .filter(|(body, crc)| crc32fast::hash(body).to_be_bytes() == **crc)
        .map(|(body, _)| body)
}

/// The kind of the frame that `bytes` start with, and the length of its payload.
pub fn parse_header(bytes: &[u8]) -> Option<(u16, usize)> {
    let first = word(checked(bytes.get(..HEADER)?)?, 0)?;
    Some(((first >> 16) as u16, usize::from(first as u16)))
}

/// Appends a frame to `out`.
pub fn encode(kind: u16, sequence: u32, payload: &[u8], out: &mut Vec<u8>) {
    let header =
        (u64::from(kind) << 48 | (payload.len() as u64) << 32 | u64::from(sequence)).to_be_bytes();
    for part in [&header, payload]
        .into_iter()
        .filter(|part| !part.is_empty())
    {
        out.extend(part);
        out.extend(crc32fast::hash(part).to_be_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_greeting_is_that_of_the_real_clients() {
        let mut frame = Vec::new();
        encode(kind::INIT, 1, b"Cloanto(r)\x54\x4b\x12\x3b", &mut frame);
        assert_eq!(
            frame,
            b"\0\x02\0\x0e\0\0\0\x01\x3a\x8a\x40\xb7Cloanto(r)\x54\x4b\x12\x3b\x5f\x2a\x93\xa3"
        );
        assert_eq!(
            (parse_header(&frame), parse_header(&frame[1..])),
            (Some((kind::INIT, 14)), None)
        );
    }
}
