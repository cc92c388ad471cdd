//! CRC-protected frames in a stream of bytes, between an adapter and retrohost. The layout is the
//! same in every version of every protocol, and is described in `docs/firmware/protocols.md`.

#![no_std]
#![forbid(unsafe_code)]

/// The number of bytes before the payload.
pub const HEADER: usize = field::HEADER_CRC.end;
/// The number of bytes in a CRC-32, such as the one after the payload.
pub const CRC_SIZE: usize = 4;
/// The first byte of every frame.
const MARK: u8 = 0xb5;

/// Offsets in the header. Numbers are little-endian.
mod field {
    use core::ops::Range;

    pub const MARK: usize = 0;
    pub const LETTER: usize = 1;
    pub const VERSION: usize = 2;
    pub const KIND: usize = 3;
    pub const ID: Range<usize> = 4..8;
    pub const PAYLOAD_LENGTH: Range<usize> = 8..10;
    /// The low half of the CRC-32 of the bytes before it.
    pub const HEADER_CRC: Range<usize> = 10..12;
}

/// The framing of one protocol.
pub struct Framing {
    /// Tells this protocol's frames from another adapter's.
    pub letter: u8,
    /// The version of the messages. Each end learns the other's from the header.
    pub version: u8,
    /// The maximum length of a frame.
    pub largest: usize,
}

/// A valid frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// The sender's version of the protocol.
    pub version: u8,
    /// Which request or reply it is.
    pub kind: u8,
    /// A reply has the id of its request.
    pub id: u32,
    /// Its meaning depends on the kind.
    pub payload: &'a [u8],
}

impl Frame<'_> {
    /// Its length in the stream.
    pub fn size(&self) -> usize {
        HEADER + self.payload.len() + CRC_SIZE
    }
}

/// What a stream starts with.
#[derive(Debug, PartialEq, Eq)]
pub enum Start<'a> {
    /// A valid frame.
    Frame(Frame<'a>),
    /// This many bytes that do not start a frame.
    Junk(usize),
    /// Perhaps a frame, for which this many bytes are needed in all.
    Incomplete(usize),
}

/// The CRC-32 of zlib, low byte first.
pub fn crc32(bytes: &[u8]) -> [u8; CRC_SIZE] {
    // An AVR would keep a table in its RAM, and the 16 KiB of `crc32fast` would fill an RP2040's
    // flash cache.
    #[cfg(target_arch = "avr")]
    let sum = const { crc::Crc::<u32, crc::NoTable>::new(&crc::CRC_32_ISO_HDLC) }.checksum(bytes);
    #[cfg(all(target_os = "none", not(target_arch = "avr")))]
    let sum = const { &crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC) }.checksum(bytes);
    #[cfg(not(target_os = "none"))]
    let sum = crc32fast::hash(bytes);
    sum.to_le_bytes()
}

/// What belongs in the header's CRC field.
fn header_crc(header: &[u8]) -> [u8; 2] {
    let crc = crc32(&header[..field::HEADER_CRC.start]);
    [crc[0], crc[1]]
}

/// The `N` bytes of a header from `offset` on.
fn bytes_at<const N: usize>(header: &[u8; HEADER], offset: usize) -> [u8; N] {
    let mut bytes = [0; N];
    bytes.copy_from_slice(&header[offset..offset + N]);
    bytes
}

/// A damaged frame is junk only up to the next mark, since after a lost byte another frame starts
/// inside it.
fn junk(bytes: &[u8]) -> Start<'_> {
    let before_next_mark = bytes[1..].iter().take_while(|&&byte| byte != MARK).count();
    Start::Junk(1 + before_next_mark)
}

impl Framing {
    /// Finds out what `bytes` start with.
    pub fn parse<'a>(&self, bytes: &'a [u8]) -> Start<'a> {
        let differs =
            |offset, expected| bytes.get(offset).is_some_and(|&byte: &u8| byte != expected);
        if differs(field::MARK, MARK) || differs(field::LETTER, self.letter) {
            return junk(bytes);
        }
        let Some(header) = bytes.first_chunk::<HEADER>() else {
            return Start::Incomplete(HEADER);
        };
        let length = usize::from(u16::from_le_bytes(bytes_at(
            header,
            field::PAYLOAD_LENGTH.start,
        )));
        let max_length = self.largest - HEADER - CRC_SIZE;
        if header[field::HEADER_CRC] != header_crc(header) || length > max_length {
            return junk(bytes);
        }
        let payload_end = HEADER + length;
        let Some(stated_crc) = bytes.get(payload_end..payload_end + CRC_SIZE) else {
            return Start::Incomplete(payload_end + CRC_SIZE);
        };
        if stated_crc != crc32(&bytes[..payload_end]) {
            return junk(bytes);
        }
        Start::Frame(Frame {
            version: header[field::VERSION],
            kind: header[field::KIND],
            id: u32::from_le_bytes(bytes_at(header, field::ID.start)),
            payload: &bytes[HEADER..payload_end],
        })
    }

    /// Makes a frame around the `length` bytes that `buffer` has from [`HEADER`] on.
    pub fn seal<'a>(&self, buffer: &'a mut [u8], kind: u8, id: u32, length: usize) -> &'a [u8] {
        let header = &mut buffer[..HEADER];
        header[field::MARK] = MARK;
        header[field::LETTER] = self.letter;
        header[field::VERSION] = self.version;
        header[field::KIND] = kind;
        header[field::ID].copy_from_slice(&id.to_le_bytes());
        header[field::PAYLOAD_LENGTH].copy_from_slice(&(length as u16).to_le_bytes());
        let short_crc = header_crc(header);
        header[field::HEADER_CRC].copy_from_slice(&short_crc);

        let payload_end = HEADER + length;
        let crc = crc32(&buffer[..payload_end]);
        buffer[payload_end..payload_end + CRC_SIZE].copy_from_slice(&crc);
        &buffer[..payload_end + CRC_SIZE]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZE: usize = 24;
    const FRAMING: Framing = Framing {
        letter: b'T',
        version: 1,
        largest: SIZE,
    };

    #[test]
    fn a_damaged_or_lost_byte_costs_only_its_own_frame() {
        let valid: [u8; SIZE] = FRAMING.seal(&mut [7; SIZE], 3, 9, 8).try_into().unwrap();
        let expected = Frame {
            version: 1,
            kind: 3,
            id: 9,
            payload: &[7; 8],
        };
        for at in 0..SIZE {
            for is_lost in [false, true] {
                let mut stream = [valid; 2];
                let mut stream = stream.as_flattened_mut();
                stream[at] ^= 0x10;
                if is_lost {
                    stream.copy_within(..at, 1);
                    stream = &mut stream[1..];
                }
                while let Start::Junk(count) = FRAMING.parse(stream) {
                    stream = &mut stream[count..];
                }
                assert_eq!(FRAMING.parse(stream), Start::Frame(expected));
                assert_eq!(stream.len(), SIZE);
            }
        }
    }
}
