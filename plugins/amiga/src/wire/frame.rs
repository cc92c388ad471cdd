//! Frames, and the four bare bytes that acknowledge each one.
//!
//! A frame is a header (kind, payload length, sequence number, CRC) and then, unless the payload
//! is empty, the payload and its CRC.

use super::read_u16;

/// Including its CRC.
pub const HEADER_SIZE: usize = 12;
const KIND_OFFSET: usize = 0;
const LENGTH_OFFSET: usize = 2;
const CRC_SIZE: usize = 4;
/// The largest payload that both servers accept.
pub const MAX_PAYLOAD_SIZE: usize = 512;

pub const ACK_SIZE: usize = 4;
/// The frame arrived intact.
pub const ACK: &[u8] = b"PkOk";
/// The frame was damaged, and must be sent again.
pub const NAK: &[u8] = b"PkRs";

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: u16,
    pub payload_size: usize,
}

impl Header {
    /// Returns `None` unless `bytes` starts with a whole header whose CRC is right.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let fields = strip_valid_crc(bytes.get(..HEADER_SIZE)?)?;
        Some(Self {
            kind: read_u16(fields, KIND_OFFSET)?,
            payload_size: read_u16(fields, LENGTH_OFFSET)?.into(),
        })
    }

    pub fn frame_size(self) -> usize {
        if self.payload_size == 0 {
            HEADER_SIZE
        } else {
            HEADER_SIZE + self.payload_size + CRC_SIZE
        }
    }

    /// The payload of the frame that starts with this header; `None` if it is short or damaged.
    pub fn payload(self, frame: &[u8]) -> Option<&[u8]> {
        let body = frame.get(HEADER_SIZE..self.frame_size())?;
        if body.is_empty() {
            return Some(body);
        }
        strip_valid_crc(body)
    }
}

/// `bytes` without its final CRC; `None` if that is wrong.
fn strip_valid_crc(bytes: &[u8]) -> Option<&[u8]> {
    let (body, crc) = bytes.split_last_chunk::<CRC_SIZE>()?;
    if crc32fast::hash(body).to_be_bytes() != *crc {
        return None;
    }
    Some(body)
}

/// Appends a frame to `out`.
pub fn encode(kind: u16, sequence: u32, payload: &[u8], out: &mut Vec<u8>) {
    let header_start = out.len();
    out.extend(kind.to_be_bytes());
    out.extend((payload.len() as u16).to_be_bytes());
    out.extend(sequence.to_be_bytes());
    let header_crc = crc32fast::hash(&out[header_start..]);
    out.extend(header_crc.to_be_bytes());
    if !payload.is_empty() {
        out.extend(payload);
        out.extend(crc32fast::hash(payload).to_be_bytes());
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
        let header = Header::parse(&frame).unwrap();
        assert_eq!(header.kind, kind::INIT);
        assert_eq!(header.payload_size, 14);
        assert_eq!(Header::parse(&frame[1..]), None);
    }
}
