//! The bytes of the FDC+ serial drive protocol. No I/O and no state.
//!
//! Words are 16 bits, low byte first. Every message ends in the sum of its other bytes.

/// The length of every command, and of every reply but a track.
pub const FRAME: usize = 10;
/// The length of the sum that ends every message.
pub const SUM: usize = 2;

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
    /// In bytes, without the sum.
    pub length: u16,
}

impl Track {
    /// Where the track starts in its image.
    pub fn offset(self) -> u64 {
        u64::from(self.number) * u64::from(self.length)
    }
}

impl Command {
    /// The command in `frame`, unless its length, sum or name is wrong.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let &[a, b, c, d, first_low, first_high, second_low, second_high] = unseal(frame)? else {
            return None;
        };
        let first = u16::from_le_bytes([first_low, first_high]);
        let second = u16::from_le_bytes([second_low, second_high]);
        let track = Track {
            drive: first_high >> 4,
            number: first & 0x0fff,
            length: second,
        };
        match &[a, b, c, d] {
            b"STAT" => {
                let drive = (first_low != 0xff).then_some(first_low);
                Some(Self::Stat(Head {
                    drive,
                    loaded: first_high != 0,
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
#[allow(missing_docs)]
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
        frame[..4].copy_from_slice(name);
        frame[4..6].copy_from_slice(&first.to_le_bytes());
        frame[6..8].copy_from_slice(&second.to_le_bytes());
        seal(&mut frame);
        frame
    }
}

fn sum(bytes: &[u8]) -> [u8; SUM] {
    bytes
        .iter()
        .fold(0_u16, |sum, &byte| sum.wrapping_add(byte.into()))
        .to_le_bytes()
}

/// Fills the last two bytes of `message` with the sum of the others.
pub fn seal(message: &mut [u8]) {
    if let Some((body, end)) = message.split_last_chunk_mut() {
        *end = sum(body);
    }
}

/// `message` without its sum, if that is right.
pub fn unseal(message: &[u8]) -> Option<&[u8]> {
    let (body, end) = message.split_last_chunk()?;
    (sum(body) == *end).then_some(body)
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
        seal(&mut frame);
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
