//! The bytes of the table of contents, the catalog and the lists of a file's sectors.

pub const SECTOR_SIZE: usize = 256;
pub const SECTORS_PER_TRACK: u8 = 16;
pub const FLOPPY_TRACKS: u8 = 35;
pub const CATALOG_TRACK: u8 = 17;

/// In each of the three kinds of sector, the address of the next.
pub const LINK: usize = 1;

/// The volume table of contents.
pub mod vtoc {
    use super::{Address, CATALOG_TRACK};

    pub const ADDRESS: Address = Address {
        track: CATALOG_TRACK,
        sector: 0,
    };
    pub const DOS_VERSION: usize = 0x03;
    pub const VOLUME_NUMBER: usize = 0x06;
    pub const PAIRS_PER_LIST: usize = 0x27;
    pub const LAST_ALLOCATED_TRACK: usize = 0x30;
    pub const ALLOCATION_DIRECTION: usize = 0x31;
    pub const TRACK_COUNT: usize = 0x34;
    pub const SECTORS_PER_TRACK: usize = 0x35;
    pub const SECTOR_SIZE: usize = 0x36;
    /// Four bytes for each track, of which the first two have a bit for each free sector.
    pub const BITMAP: usize = 0x38;
}

/// A sector of the catalog, and the offsets in each of its entries.
pub mod catalog {
    use std::ops::Range;

    pub const ENTRIES: usize = 0x0b;
    pub const ENTRY_SIZE: usize = 35;
    pub const FIRST_LIST: usize = 0;
    pub const FILE_TYPE: usize = 2;
    pub const NAME: Range<usize> = 3..33;

    // In place of the first list's track.
    pub const NEVER_USED: u8 = 0;
    pub const DELETED: u8 = 0xff;
    /// A bit of the file's type.
    pub const LOCKED: u8 = 0x80;
}

/// A sector that lists a file's sectors, as pairs of track and sector.
pub mod list {
    pub const PAIRS: usize = 0x0c;
    pub const PAIR_COUNT: u8 = 122;
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Address {
    pub track: u8,
    pub sector: u8,
}

impl Address {
    pub fn read(bytes: &[u8], offset: usize) -> Self {
        Self {
            track: bytes[offset],
            sector: bytes[offset + 1],
        }
    }

    pub fn write(self, bytes: &mut [u8], offset: usize) {
        bytes[offset] = self.track;
        bytes[offset + 1] = self.sector;
    }

    /// Track 0 holds no files, so it stands for a hole, or for the end of a chain.
    pub fn is_null(self) -> bool {
        self.track == 0
    }

    /// The sector's number on the whole disk.
    pub fn number(self) -> usize {
        usize::from(self.track) * usize::from(SECTORS_PER_TRACK) + usize::from(self.sector)
    }
}
