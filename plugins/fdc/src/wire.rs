//! The bytes of the FDC+ serial drive protocol. No I/O and no state.
//!
//! Words are 16 bits, low byte first. Every message ends in a checksum: the sum of its other bytes.

/// The length of every command, and of every reply but a track.
pub const FRAME: usize = 10;
/// The length of the checksum that ends every message.
pub const CHECKSUM: usize = 2;
/// How many drives a command can name.
pub const DRIVES: usize = 16;

/// In READ and WRIT, the first word has the drive above the track number.
const DRIVE_SHIFT: u32 = 12;
const TRACK_MASK: u16 = 0x0fff;
/// In STAT, this stands for the drive when none is selected.
const NO_DRIVE: u8 = 0xff;

/// The fields of a frame, before its checksum.
mod field {
    use std::ops::Range;

    pub const NAME: Range<usize> = 0..4;
    pub const FIRST_WORD: Range<usize> = 4..6;
    pub const SECOND_WORD: Range<usize> = 6..8;
}

/// What the machine asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// Which drives hold a disk?
    Stat(Head),
    /// Send this track.
    Read(Track),
    /// May I send this track?
    Write(Track),
}

/// Where the machine's head is. It is for display only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    /// The selected drive.
    pub drive: Option<u8>,
    /// Whether the head is on the disk.
    pub loaded: bool,
    /// The track under it.
    pub track: u16,
}

/// A track of a drive. The machine alone decides how long tracks are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Track {
    /// 0 to 15.
    pub drive: u8,
    /// 0 to 4095.
    pub number: u16,
    /// In bytes, without the checksum.
    pub length: u16,
}

impl Track {
    /// Where the track starts in its image.
    pub fn offset(self) -> u64 {
        u64::from(self.number) * u64::from(self.length)
    }

    /// Where the head is while this track is read or written.
    pub fn head(self) -> Head {
        Head {
            drive: Some(self.drive),
            loaded: true,
            track: self.number,
        }
    }
}

impl Command {
    /// The command in `frame`, unless its length, checksum or name is wrong.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        if frame.len() != FRAME {
            return None;
        }
        let body = verify_checksum(frame)?;
        let first = u16::from_le_bytes(body[field::FIRST_WORD].try_into().ok()?);
        let second = u16::from_le_bytes(body[field::SECOND_WORD].try_into().ok()?);
        let track = Track {
            drive: (first >> DRIVE_SHIFT) as u8,
            number: first & TRACK_MASK,
            length: second,
        };
        match &body[field::NAME] {
            b"STAT" => {
                let [drive, head_load] = first.to_le_bytes();
                Some(Self::Stat(Head {
                    drive: if drive == NO_DRIVE { None } else { Some(drive) },
                    loaded: head_load != 0,
                    track: second,
                }))
            }
            b"READ" => Some(Self::Read(track)),
            b"WRIT" => Some(Self::Write(track)),
            _ => None,
        }
    }
}

/// How a write went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Ok = 0,
    NotReady = 1,
    BadChecksum = 2,
    WriteError = 3,
}

/// What the host answers, other than a track.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    /// Bit n is set when drive n holds a disk.
    Mounted(u16),
    /// Whether the machine may send its track.
    GoAhead(Code),
    /// Whether the track was stored.
    Written(Code),
}

impl Reply {
    /// The reply's frame.
    pub fn emit(self) -> [u8; FRAME] {
        let (name, first, second) = match self {
            Self::Mounted(map) => (b"STAT", 0, map),
            Self::GoAhead(code) => (b"WRIT", code as u16, 0),
            Self::Written(code) => (b"WSTA", code as u16, 0),
        };
        let mut frame = [0; FRAME];
        frame[field::NAME].copy_from_slice(name);
        frame[field::FIRST_WORD].copy_from_slice(&first.to_le_bytes());
        frame[field::SECOND_WORD].copy_from_slice(&second.to_le_bytes());
        write_checksum(&mut frame);
        frame
    }
}

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM] {
    bytes
        .iter()
        .fold(0_u16, |sum, &byte| sum.wrapping_add(byte.into()))
        .to_le_bytes()
}

/// Fills the last two bytes of `message` with the sum of the others.
pub fn write_checksum(message: &mut [u8]) {
    if let Some((body, end)) = message.split_last_chunk_mut() {
        *end = checksum(body);
    }
}

/// `message` without its checksum, if that is right.
pub fn verify_checksum(message: &[u8]) -> Option<&[u8]> {
    let (body, end) = message.split_last_chunk()?;
    if checksum(body) != *end {
        return None;
    }
    Some(body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_of_real_machines_parse() {
        let idle = Head {
            drive: None,
            loaded: false,
            track: 0,
        };
        assert_eq!(
            Command::parse(b"STAT\xff\x00\x00\x00\x3b\x02"),
            Some(Command::Stat(idle))
        );
        let track = |number| Track {
            drive: 0,
            number,
            length: 4384,
        };
        assert_eq!(
            Command::parse(b"READ\x00\x00\x20\x11\x4d\x01"),
            Some(Command::Read(track(0)))
        );
        assert_eq!(
            Command::parse(b"WRIT\x02\x00\x20\x11\x79\x01"),
            Some(Command::Write(track(2)))
        );
    }

    #[test]
    fn drive_and_track_share_a_word() {
        let mut frame = *b"READ\xff\xf7\xff\xff..";
        write_checksum(&mut frame);
        let last = Track {
            drive: 15,
            number: 2047,
            length: 65535,
        };
        assert_eq!(Command::parse(&frame), Some(Command::Read(last)));
        assert_eq!(last.offset(), 134_150_145);
    }

    #[test]
    fn no_single_flipped_bit_and_no_other_length_parses() {
        let frame = *b"READ\x00\x00\x20\x11\x4d\x01";
        for bit in 0..FRAME * 8 {
            let mut damaged = frame;
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Command::parse(&damaged), None, "bit {bit}");
        }
        assert!((0..FRAME).all(|length| Command::parse(&frame[..length]).is_none()));
    }

    #[test]
    fn replies_are_whole_frames() {
        assert_eq!(
            &Reply::Mounted(0b11).emit(),
            b"STAT\x00\x00\x03\x00\x3f\x01"
        );
        assert_eq!(
            &Reply::GoAhead(Code::Ok).emit(),
            b"WRIT\x00\x00\x00\x00\x46\x01"
        );
        assert_eq!(
            &Reply::Written(Code::BadChecksum).emit(),
            b"WSTA\x02\x00\x00\x00\x41\x01"
        );
    }
}
