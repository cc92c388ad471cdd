//! The messages between a bridge and the server.
//!
//! The stock bridge has one buffer, so whatever a request does not need is left over from the last
//! reply. A reply is the request with its results filled in.

use crate::{MESSAGE, SECTOR, SECTORS, TRACKS};

/// Offsets in a message. Numbers are little-endian.
mod field {
    use core::ops::Range;

    pub const COMMAND: usize = 0;
    pub const STATUS: usize = 1;
    pub const NAME: Range<usize> = 2..15;
    pub const OFFSET: Range<usize> = 15..19;
    pub const TRACK: Range<usize> = 19..21;
    pub const SECTOR: usize = 21;
    pub const DATA: Range<usize> = 22..534;
    pub const LENGTH: Range<usize> = 534..536;
    /// The name, offset, track and sector together.
    pub const ADDRESS: Range<usize> = NAME.start..DATA.start;
}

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
    const ALL: [Self; 8] = [
        Self::Status,
        Self::Select,
        Self::Read,
        Self::Write,
        Self::Seek,
        Self::SelectSector,
        Self::ReadSector,
        Self::WriteSector,
    ];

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

/// The keys of the board that the server can have the bridge press.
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
        message.0[field::COMMAND] = command as u8;
        for (place, &byte) in message.0[field::NAME].iter_mut().zip(name) {
            *place = byte;
        }
        message
    }

    /// `None` for a code that has no meaning on TCP.
    pub fn command(&self) -> Option<Command> {
        let code = self.0[field::COMMAND];
        Command::ALL.into_iter().find(|&known| known as u8 == code)
    }

    /// The file's name, without the junk that follows it.
    pub fn name(&self) -> &[u8] {
        self.0[field::NAME]
            .split(|&byte| byte == 0)
            .next()
            .unwrap_or_default()
    }

    /// The position that a seek asks for.
    pub fn offset(&self) -> u32 {
        let low = self.u16_at(field::OFFSET.start);
        let high = self.u16_at(field::OFFSET.start + size_of::<u16>());
        u32::from(low) | (u32::from(high) << 16)
    }

    /// The position that the track and sector stand for, or `None` if it is beyond any disk.
    pub fn sector_offset(&self) -> Option<u32> {
        let track = self.u16_at(field::TRACK.start);
        let sector = self.0[field::SECTOR];
        if track >= TRACKS || sector >= SECTORS {
            return None;
        }
        let sector_index = u32::from(track) * u32::from(SECTORS) + u32::from(sector);
        Some(sector_index * SECTOR as u32)
    }

    /// Sets the offset, and the track and sector that it lies in.
    pub fn set_position(&mut self, offset: u32) {
        let sector_index = offset / SECTOR as u32;
        let track = (sector_index / u32::from(SECTORS)) as u16;
        self.0[field::OFFSET].copy_from_slice(&offset.to_le_bytes());
        self.0[field::TRACK].copy_from_slice(&track.to_le_bytes());
        self.0[field::SECTOR] = (sector_index % u32::from(SECTORS)) as u8;
    }

    /// The valid data, or `None` if the length is impossible.
    pub fn data(&self) -> Option<&[u8]> {
        let length = usize::from(self.u16_at(field::LENGTH.start));
        self.0[field::DATA].get(..length)
    }

    /// Sets the data and its length. Anything beyond a sector is ignored.
    pub fn set_data(&mut self, data: &[u8]) {
        let length = data.len().min(SECTOR);
        self.0[field::DATA][..length].copy_from_slice(&data[..length]);
        self.0[field::LENGTH].copy_from_slice(&(length as u16).to_le_bytes());
    }

    /// A reply's status, as a number since other servers have more than [`Status`].
    pub fn status(&self) -> u8 {
        self.0[field::STATUS]
    }

    /// Makes a request into its reply.
    pub fn set_status(&mut self, status: Status) {
        self.0[field::STATUS] = status as u8;
    }

    /// Whether this has the command, name and position of `request`.
    pub fn answers(&self, request: &Self) -> bool {
        self.0[field::COMMAND] == request.0[field::COMMAND]
            && self.0[field::ADDRESS] == request.0[field::ADDRESS]
    }

    fn u16_at(&self, at: usize) -> u16 {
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
        assert_eq!(seek.command(), Some(Command::Seek));
        assert_eq!(seek.name(), b"DS0N01.DSK");
        assert_eq!(seek.offset(), 0x24600);
        seek.set_position(0x24600);
        assert_eq!(seek.0[19..22], [9, 0, 3]);
        assert_eq!(seek.sector_offset(), Some(0x24600));
        seek.set_position(DISK);
        assert_eq!(seek.sector_offset(), None);
        // The high byte of the length.
        seek.0[535] = 3;
        assert_eq!(seek.data(), None);
    }
}
