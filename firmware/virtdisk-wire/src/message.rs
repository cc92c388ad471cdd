//! The messages between a bridge and the server.
//!
//! The stock bridge has one buffer, so whatever a request does not need is left over from the last reply.
//! A reply is the request with its results filled in.

use crate::{MESSAGE, SECTOR, SECTORS, TRACKS};

const NAME: core::ops::Range<usize> = 2..15;
const OFFSET: usize = 15;
const TRACK: usize = 19;
const DATA: usize = 22;
const LENGTH: usize = DATA + SECTOR;

/// What a request asks for. Other codes get no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Command {
    /// Only shows that the server is there.
    Status = 0x01,
    /// Opens the named file, at position 0.
    Select = 0x02,
    /// Reads up to a sector, and advances.
    Read = 0x03,
    /// Writes a sector, and advances.
    Write = 0x05,
    /// Sets the position from the offset.
    Seek = 0x07,
    /// Sets the position from the track and sector.
    SelectSector = 0x08,
    /// [`SelectSector`](Self::SelectSector) and [`Read`](Self::Read) in one.
    ReadSector = 0x09,
    /// [`SelectSector`](Self::SelectSector) and [`Write`](Self::Write) in one.
    WriteSector = 0x0a,
}

impl Command {
    /// Whether the stock bridge sends it, and so cannot be sent a late reply.
    pub fn is_stock(self) -> bool {
        matches!(self, Self::Select | Self::Read | Self::Write | Self::Seek)
    }
}

/// How a request went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Status {
    /// It was done.
    Ok = 0,
    /// A read from a file that is not selected, missing or unreadable.
    FileReadError = 3,
    /// There is no such disk or file.
    DiskNotFound = 4,
    /// The track or sector is beyond any disk.
    BadTrackOrSector = 5,
    /// The sector cannot be read whole.
    SectorReadError = 6,
    /// Nothing was written.
    SectorWriteError = 7,
}

/// What the server can have the bridge press.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Key {
    /// RESET.
    Reset = b'R',
    /// RESET while USER is held, which opens the boot menu.
    BootMenu = b'U',
}

impl Key {
    /// Its message on the control port.
    pub fn message(self) -> [u8; 10] {
        [self as u8, 0, 0, 0, 0, 0, 0, 0, 0, 0]
    }

    /// The key that a message's first byte stands for.
    pub fn from_letter(letter: u8) -> Option<Self> {
        [Self::Reset, Self::BootMenu]
            .into_iter()
            .find(|&key| key as u8 == letter)
    }
}

/// A request or a reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message(pub [u8; MESSAGE]);

impl Message {
    /// A request about the file `name`, of which 13 bytes count.
    pub fn new(command: Command, name: &[u8]) -> Self {
        let mut message = Self([0; MESSAGE]);
        message.0[0] = command as u8;
        message.0[NAME]
            .iter_mut()
            .zip(name)
            .for_each(|(place, &byte)| *place = byte);
        message
    }

    /// None for a code that has no meaning on TCP.
    pub fn command(&self) -> Option<Command> {
        use Command::*;
        [
            Status,
            Select,
            Read,
            Write,
            Seek,
            SelectSector,
            ReadSector,
            WriteSector,
        ]
        .into_iter()
        .find(|&known| known as u8 == self.0[0])
    }

    /// The file's name, without the junk that follows it.
    pub fn name(&self) -> &[u8] {
        self.0[NAME]
            .split(|&byte| byte == 0)
            .next()
            .unwrap_or_default()
    }

    /// The position that a seek asks for.
    pub fn offset(&self) -> u32 {
        u32::from(self.word(OFFSET)) | u32::from(self.word(OFFSET + 2)) << 16
    }

    /// The position that the track and sector stand for; none if it is beyond any disk.
    pub fn sector_offset(&self) -> Option<u32> {
        let (track, sector) = (self.word(TRACK), self.0[TRACK + 2]);
        (track < TRACKS && sector < SECTORS)
            .then(|| (u32::from(track) * u32::from(SECTORS) + u32::from(sector)) * SECTOR as u32)
    }

    /// Sets the offset, and the track and sector that it lies in.
    pub fn set_position(&mut self, offset: u32) {
        let sector = offset / SECTOR as u32;
        self.0[OFFSET..TRACK].copy_from_slice(&offset.to_le_bytes());
        self.0[TRACK..TRACK + 2]
            .copy_from_slice(&((sector / u32::from(SECTORS)) as u16).to_le_bytes());
        self.0[TRACK + 2] = (sector % u32::from(SECTORS)) as u8;
    }

    /// The valid data; none if the length is impossible.
    pub fn data(&self) -> Option<&[u8]> {
        self.0[DATA..LENGTH].get(..self.word(LENGTH).into())
    }

    /// Sets the data and its length. Up to a sector counts.
    pub fn set_data(&mut self, data: &[u8]) {
        let length = data.len().min(SECTOR);
        self.0[DATA..DATA + length].copy_from_slice(&data[..length]);
        self.0[LENGTH..].copy_from_slice(&(length as u16).to_le_bytes());
    }

    /// A reply's status, as a number since other servers have more than [`Status`].
    pub fn status(&self) -> u8 {
        self.0[1]
    }

    /// Makes a request into its reply.
    pub fn set_status(&mut self, status: Status) {
        self.0[1] = status as u8;
    }

    /// Whether this has the command, name and position of `request`.
    pub fn answers(&self, request: &Self) -> bool {
        self.0[0] == request.0[0] && self.0[NAME.start..DATA] == request.0[NAME.start..DATA]
    }

    fn word(&self, at: usize) -> u16 {
        u16::from_le_bytes([self.0[at], self.0[at + 1]])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DISK;

    #[test]
    fn a_seek_of_the_stock_bridge_parses() {
        let mut seek = Message([0; MESSAGE]);
        seek.0[..19].copy_from_slice(b"\x07\x00DS0N01.DSK\x00\x78\x00\x00\x46\x02\x00");
        assert_eq!(
            (seek.command(), seek.name(), seek.offset()),
            (Some(Command::Seek), &b"DS0N01.DSK"[..], 0x24600)
        );
        seek.set_position(0x24600);
        assert_eq!(
            (&seek.0[19..22], seek.sector_offset()),
            (&[9, 0, 3][..], Some(0x24600))
        );
        seek.set_position(DISK);
        seek.0[535] = 3;
        assert_eq!((seek.sector_offset(), seek.data()), (None, None));
    }
}
