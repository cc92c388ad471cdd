//! The SPI frames between the board's AVR and a bridge. Each is one pulse of chip select.
//!
//! The stock protocol guards a packet with an 8-bit sum, and a [`Report`] with nothing. So a master may
//! [`seal`] the unused end of a packet's register, and a bridge that knows of this seals its reply.

use retrohost_frames::check;

/// Starts a frame that brings a [`Packet`].
pub const WRITE_DATA: [u8; 2] = [0x02, 0x00];
/// Starts a frame that fetches the bridge's [`Register`].
pub const READ_DATA: [u8; 2] = [0x03, 0x00];
/// Starts a frame that fetches the bridge's [`Report`].
pub const READ_STATUS: u8 = 0x04;
/// The most bytes in a frame.
pub const MAX_FRAME_LENGTH: usize = WRITE_DATA.len() + size_of::<Register>();
/// The bytes in one read or write.
pub const HALF: usize = 16;
/// The bytes that the board moves at a time.
pub const PIECE: usize = 2 * HALF;
/// The most bytes in a file's name.
pub const MAX_NAME_LENGTH: usize = 12;
/// The Wi-Fi state in which a bridge works.
pub const WIFI_CONNECTED: u8 = 3;
/// The bit of a status that says that the server answers. The next higher one says that it does not.
pub const SERVER_UP: u8 = 0x01;
/// The same for the control port.
pub const CONTROL_UP: u8 = 0x04;

/// What a data frame carries.
pub type Register = [u8; 32];

const STATUS: u8 = 0x01;
const SELECT: u8 = 0x02;
const READ: u8 = 0x03;
const READ_NEXT: u8 = 0x04;
const WRITE: u8 = 0x05;
const WRITE_NEXT: u8 = 0x06;
const SEEK: u8 = 0x07;
const HALF_LENGTH: u8 = HALF as u8;

/// What the master asks. A read or write has the half of the piece that it is about, 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packet<'a> {
    /// How the bridge's links are.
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
            Self::Status => summed(&[STATUS], &[]),
            Self::Select(name) => {
                let (mut text, length) =
                    ([0; MAX_NAME_LENGTH + 1], name.len().min(MAX_NAME_LENGTH));
                text.iter_mut()
                    .zip(name)
                    .take(length)
                    .for_each(|(place, &byte)| *place = byte);
                summed(&[SELECT], &text[..length + 1])
            }
            Self::Seek(offset) => summed(&[SEEK], &offset.to_be_bytes()),
            Self::Read(half) => summed(&[READ, half, HALF_LENGTH], &[]),
            Self::ReadNext(count) => summed(&[READ_NEXT, count], &[]),
            Self::Write(half, data) => summed(&[WRITE, half, HALF_LENGTH], data),
            Self::WriteNext(count) => summed(&[WRITE_NEXT, count], &[]),
        }
    }

    /// None for a packet that is damaged, cut short or unknown. What follows the checksum is ignored.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (packet, length) = match *bytes {
            [STATUS, ..] => (Self::Status, 1),
            [SELECT, ref rest @ ..] => {
                let length = rest
                    .iter()
                    .take(MAX_NAME_LENGTH + 1)
                    .position(|&byte| byte == 0)?;
                (Self::Select(&rest[..length]), length + 2)
            }
            [SEEK, a, b, c, d, ..] => (Self::Seek(u32::from_be_bytes([a, b, c, d])), 5),
            [READ, half @ 0..=1, HALF_LENGTH, ..] => (Self::Read(half), 3),
            [READ_NEXT, count, ..] => (Self::ReadNext(count), 2),
            [WRITE, half @ 0..=1, HALF_LENGTH, ref data @ ..] => {
                (Self::Write(half, data.first_chunk()?), 3 + HALF)
            }
            [WRITE_NEXT, count, ..] => (Self::WriteNext(count), 2),
            _ => return None,
        };
        (sum(bytes.get(..=length)?) == 0).then_some(packet)
    }
}

/// Whether a frame was meant to bring a packet. If a hit on its prefix made a bridge ignore it, the master
/// would take the last packet's report for this one's. A master that only reads sends FF.
pub fn is_packet(frame: &[u8]) -> bool {
    frame.starts_with(&WRITE_DATA) || matches!(frame.get(2), Some(STATUS..=SEEK))
}

/// Whether a frame, however damaged, starts like a [`Packet::Select`].
pub fn looks_like_select(frame: &[u8]) -> bool {
    frame.get(2) == Some(&SELECT)
}

/// The register that offers up to a half.
pub fn offer(data: &[u8]) -> Register {
    summed(&[READ], data)
}

/// The `count` bytes that a register offers; none if they are damaged.
pub fn offered(register: &Register, count: u8) -> Option<&[u8]> {
    let count = usize::from(count);
    (count <= HALF && register[0] == READ && sum(&register[..count + 2]) == 0)
        .then(|| &register[1..count + 1])
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

fn summed(head: &[u8], rest: &[u8]) -> Register {
    let (mut register, check) = ([0; 32], [sum(head).wrapping_add(sum(rest)).wrapping_neg()]);
    register
        .iter_mut()
        .zip(head.iter().chain(rest).chain(&check))
        .for_each(|(place, &byte)| *place = byte);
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
            state: 0,
            result,
            value,
        }
    }

    /// The bytes that follow [`READ_STATUS`].
    pub const fn encode(self) -> [u8; 4] {
        [self.state, self.result, self.value, 0]
    }
}

const SEAL: [u8; 4] = *b"\xa5\x5a\xc3\x69";
/// A damaged seal must not pass for none. Padding of 00 or FF is 16 bits away.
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
    register[20..24].copy_from_slice(&SEAL);
    register[24..28].copy_from_slice(&[number, report.state, report.result, report.value]);
    let sum = check(&register[..28]);
    register[28..].copy_from_slice(&sum);
}

/// Looks at a register's seal.
pub fn examine(register: &Register) -> Seal {
    let [.., a, b, c, d, number, state, result, value, _, _, _, _] = *register;
    if (u32::from_le_bytes([a, b, c, d]) ^ u32::from_le_bytes(SEAL)).count_ones() > SEAL_TOLERANCE {
        Seal::Absent
    } else if register[28..] == check(&register[..28]) {
        Seal::Sound(
            number,
            Report {
                state,
                result,
                value,
            },
        )
    } else {
        Seal::Broken
    }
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
            assert_eq!(
                (&packet.encode()[..bytes.len()], Packet::parse(bytes)),
                (bytes, Some(packet))
            );
            assert_eq!(Packet::parse(&bytes[..bytes.len() - 1]), None);
        }
    }

    #[test]
    fn no_two_flipped_bits_get_past_a_seal() {
        let mut sound = Packet::Write(1, &[0x55; HALF]).encode();
        assert_eq!(examine(&sound), Seal::Absent);
        seal(&mut sound, 7, Report::FAILED);
        assert_eq!(examine(&sound), Seal::Sound(7, Report::FAILED));
        for bits in (0..256).flat_map(|first| (0..first).map(move |second| [first, second])) {
            let mut hit = sound;
            bits.iter().for_each(|bit| hit[bit / 8] ^= 1 << (bit % 8));
            assert_eq!(examine(&hit), Seal::Broken);
        }
    }
}
