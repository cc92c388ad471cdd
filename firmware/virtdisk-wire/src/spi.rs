//! The SPI frames between the board's AVR and a bridge. Each is one pulse of chip select.
//!
//! The stock protocol guards a packet with an 8-bit sum, and a [`Report`] with nothing. So a master
//! may [`seal`] a packet: put a sequence number and a CRC-32 in the unused end of its register. A
//! bridge that knows of this seals its reply.

use retrohost_frames::crc32;

/// Starts a frame that brings a [`Packet`].
pub const WRITE_DATA: [u8; 2] = [0x02, 0x00];
/// Starts a frame that fetches the bridge's [`Register`].
pub const READ_DATA: [u8; 2] = [0x03, 0x00];
/// Starts a frame that fetches the bridge's [`Report`].
pub const READ_STATUS: u8 = 0x04;
/// What the master sends while it only reads.
pub const FILLER: u8 = 0xff;
/// The length of the prefix of a data frame.
pub const PREFIX_LENGTH: usize = WRITE_DATA.len();
/// The length of a [`Register`].
pub const REGISTER_SIZE: usize = 32;
/// The maximum length of a frame.
pub const MAX_FRAME_LENGTH: usize = PREFIX_LENGTH + REGISTER_SIZE;
/// The bytes in one read or write.
pub const HALF: usize = 16;
/// The bytes that the board moves at a time.
pub const PIECE: usize = 2 * HALF;
/// The maximum length of a file's name.
pub const MAX_NAME_LENGTH: usize = 12;
/// The Wi-Fi state in which a bridge works.
pub const WIFI_CONNECTED: u8 = 3;
/// The bit of a status that says that the server answers. The next higher one says that it does
/// not.
pub const SERVER_UP: u8 = 0x01;
/// The same for the control port.
pub const CONTROL_UP: u8 = 0x04;

/// What a data frame carries.
pub type Register = [u8; REGISTER_SIZE];

// The first byte of a packet.
const STATUS: u8 = 0x01;
const SELECT: u8 = 0x02;
const READ: u8 = 0x03;
const READ_NEXT: u8 = 0x04;
const WRITE: u8 = 0x05;
const WRITE_NEXT: u8 = 0x06;
const SEEK: u8 = 0x07;

/// The length that a read or write packet states.
const HALF_LENGTH: u8 = HALF as u8;

/// What the master asks. A read or write has the half of the piece that it is about, 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packet<'a> {
    /// Asks for the state of the bridge's links.
    Status,
    /// Opens a file.
    Select(&'a [u8]),
    /// Sets the position.
    Seek(u32),
    /// Offers bytes in the register, and does not advance.
    Read(u8),
    /// Advances by so many bytes.
    ReadNext(u8),
    /// Brings bytes, and does not advance.
    Write(u8, &'a [u8; HALF]),
    /// Advances by so many bytes, and stores a sector that is complete.
    WriteNext(u8),
}

impl<'a> Packet<'a> {
    /// With its checksum, and zeros after that. A name is cut to [`MAX_NAME_LENGTH`].
    pub fn encode(self) -> Register {
        match self {
            Self::Status => with_checksum(&[STATUS], &[]),
            Self::Select(name) => {
                let length = name.len().min(MAX_NAME_LENGTH);
                let mut text = [0; MAX_NAME_LENGTH + 1];
                for (place, &byte) in text.iter_mut().zip(name).take(length) {
                    *place = byte;
                }
                with_checksum(&[SELECT], &text[..=length])
            }
            Self::Seek(offset) => with_checksum(&[SEEK], &offset.to_be_bytes()),
            Self::Read(half) => with_checksum(&[READ, half, HALF_LENGTH], &[]),
            Self::ReadNext(count) => with_checksum(&[READ_NEXT, count], &[]),
            Self::Write(half, data) => with_checksum(&[WRITE, half, HALF_LENGTH], data),
            Self::WriteNext(count) => with_checksum(&[WRITE_NEXT, count], &[]),
        }
    }

    /// `None` for a packet that is damaged, cut short or unknown. What follows the checksum is
    /// ignored.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        // The length is that of the bytes before the checksum.
        let (packet, length) = match *bytes {
            [STATUS, ..] => (Self::Status, 1),
            [SELECT, ref rest @ ..] => {
                let length = rest
                    .iter()
                    .take(MAX_NAME_LENGTH + 1)
                    .position(|&byte| byte == 0)?;
                // The code comes before the name, and a NUL after it.
                (Self::Select(&rest[..length]), 1 + length + 1)
            }
            [SEEK, ref offset @ ..] => (Self::Seek(u32::from_be_bytes(*offset.first_chunk()?)), 5),
            [READ, half @ 0..=1, HALF_LENGTH, ..] => (Self::Read(half), 3),
            [READ_NEXT, count, ..] => (Self::ReadNext(count), 2),
            [WRITE, half @ 0..=1, HALF_LENGTH, ref data @ ..] => {
                (Self::Write(half, data.first_chunk()?), 3 + HALF)
            }
            [WRITE_NEXT, count, ..] => (Self::WriteNext(count), 2),
            _ => return None,
        };
        if sum(bytes.get(..=length)?) != 0 {
            return None;
        }
        Some(packet)
    }
}

/// Whether a frame was meant to bring a packet. If damage to its prefix made a bridge ignore it,
/// the master would take the last packet's report for this one's. A master that only reads sends
/// [`FILLER`].
pub fn is_packet(frame: &[u8]) -> bool {
    frame.starts_with(&WRITE_DATA) || matches!(frame.get(PREFIX_LENGTH), Some(STATUS..=SEEK))
}

/// Whether a frame, however damaged, starts like a [`Packet::Select`].
pub fn looks_like_select(frame: &[u8]) -> bool {
    frame.get(PREFIX_LENGTH) == Some(&SELECT)
}

/// The register with the data for a [`Packet::Read`]: up to [`HALF`] bytes.
pub fn offer(data: &[u8]) -> Register {
    with_checksum(&[READ], data)
}

/// The `count` bytes that a register offers, or `None` if they are damaged.
pub fn offered(register: &Register, count: u8) -> Option<&[u8]> {
    let count = usize::from(count);
    // The data lies between the code and the checksum.
    let checksum_offset = 1 + count;
    if count > HALF || register[0] != READ || sum(&register[..=checksum_offset]) != 0 {
        return None;
    }
    Some(&register[1..checksum_offset])
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

/// A register with `head`, `rest`, and the checksum that makes them sum to 0.
fn with_checksum(head: &[u8], rest: &[u8]) -> Register {
    let checksum = [sum(head).wrapping_add(sum(rest)).wrapping_neg()];
    let bytes = head.iter().chain(rest).chain(&checksum);
    let mut register = [0; REGISTER_SIZE];
    for (place, &byte) in register.iter_mut().zip(bytes) {
        *place = byte;
    }
    register
}

/// How the latest packet went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Report {
    /// 0 once it has been dealt with.
    pub state: u8,
    /// 0 for success; for [`Packet::Status`], the Wi-Fi state.
    pub result: u8,
    /// A count, or the link bits.
    pub value: u8,
}

impl Report {
    /// The [`state`](Self::state) once a packet has been dealt with.
    pub const STATE_READY: u8 = 0;
    /// The [`result`](Self::result) of a packet that succeeded.
    pub const RESULT_OK: u8 = 0;

    /// It has not been dealt with yet.
    pub const BUSY: Self = Self {
        state: 1,
        result: 0,
        value: 0,
    };
    /// It had no effect, and can be sent again.
    pub const DAMAGED: Self = Self {
        state: 2,
        result: 0,
        value: 0,
    };
    /// It was understood, and could not be done.
    pub const FAILED: Self = Self::ready(1, 0);

    /// It has been dealt with.
    pub const fn ready(result: u8, value: u8) -> Self {
        Self {
            state: Self::STATE_READY,
            result,
            value,
        }
    }

    /// The bytes that follow [`READ_STATUS`].
    pub const fn encode(self) -> [u8; 4] {
        [self.state, self.result, self.value, 0]
    }
}

/// Offsets of a seal's parts in a register.
mod field {
    use core::ops::Range;

    pub const MARK: Range<usize> = 20..24;
    pub const NUMBER: usize = 24;
    pub const STATE: usize = 25;
    pub const RESULT: usize = 26;
    pub const VALUE: usize = 27;
    /// The CRC-32 of all the bytes before it.
    pub const CRC: Range<usize> = 28..32;
}

const SEAL_MARK: [u8; 4] = *b"\xa5\x5a\xc3\x69";
/// How many bits of the mark may be wrong. A damaged seal must not pass for padding, which as 00 or
/// FF differs from the mark in 16 bits.
const SEAL_TOLERANCE: u32 = 6;

/// What the last twelve bytes of a register say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seal {
    /// They are padding.
    Absent,
    /// Some part of the register is damaged.
    Broken,
    /// The packet's number, which a repeat shares, and in a reply the report.
    Sound(u8, Report),
}

/// Adds a mark, the packet's number, a report, and a CRC-32 of the whole.
pub fn seal(register: &mut Register, number: u8, report: Report) {
    register[field::MARK].copy_from_slice(&SEAL_MARK);
    register[field::NUMBER] = number;
    register[field::STATE] = report.state;
    register[field::RESULT] = report.result;
    register[field::VALUE] = report.value;
    let crc = crc32(&register[..field::CRC.start]);
    register[field::CRC].copy_from_slice(&crc);
}

/// Checks a register's seal.
pub fn examine(register: &Register) -> Seal {
    let mut mark = [0; SEAL_MARK.len()];
    mark.copy_from_slice(&register[field::MARK]);
    let wrong_bits = (u32::from_le_bytes(mark) ^ u32::from_le_bytes(SEAL_MARK)).count_ones();
    if wrong_bits > SEAL_TOLERANCE {
        return Seal::Absent;
    }
    if register[field::CRC] != crc32(&register[..field::CRC.start]) {
        return Seal::Broken;
    }
    let report = Report {
        state: register[field::STATE],
        result: register[field::RESULT],
        value: register[field::VALUE],
    };
    Seal::Sound(register[field::NUMBER], report)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_have_the_stock_masters_bytes() {
        for (packet, bytes) in [
            (Packet::Status, &b"\x01\xff"[..]),
            (Packet::Select(b"DS0N01.DSK"), b"\x02DS0N01.DSK\0\x78"),
            (Packet::Seek(0x24600), b"\x07\0\x02\x46\0\xb1"),
            (Packet::Read(1), b"\x03\x01\x10\xec"),
            (Packet::ReadNext(32), b"\x04\x20\xdc"),
            (
                Packet::Write(0, b"@ABCDEFGHIJKLMNO"),
                b"\x05\0\x10@ABCDEFGHIJKLMNO\x73",
            ),
            (Packet::WriteNext(0), b"\x06\0\xfa"),
        ] {
            assert_eq!(&packet.encode()[..bytes.len()], bytes);
            assert_eq!(Packet::parse(bytes), Some(packet));
            assert_eq!(Packet::parse(&bytes[..bytes.len() - 1]), None);
        }
    }

    #[test]
    fn no_two_flipped_bits_get_past_a_seal() {
        let mut register = Packet::Write(1, &[0x55; HALF]).encode();
        assert_eq!(examine(&register), Seal::Absent);
        seal(&mut register, 7, Report::FAILED);
        assert_eq!(examine(&register), Seal::Sound(7, Report::FAILED));
        for first in 0..256 {
            for second in 0..first {
                let mut damaged = register;
                for bit in [first, second] {
                    damaged[bit / 8] ^= 1 << (bit % 8);
                }
                assert_eq!(examine(&damaged), Seal::Broken);
            }
        }
    }
}
