//! The bytes of directories. A block has two links, and then its entries.

use jiff::civil::Date;
use std::fmt;

/// The first block of the volume's directory.
pub const VOLUME_DIRECTORY: u16 = 2;
pub const ENTRY_SIZE: usize = 0x27;
pub const ENTRIES_PER_BLOCK: u8 = 13;
pub const MAX_NAME_LENGTH: usize = 15;

/// Offsets in a directory's block.
pub mod block {
    pub const PREVIOUS: usize = 0;
    pub const NEXT: usize = 2;
    pub const ENTRIES: usize = 4;
}

/// Offsets in an entry.
pub mod field {
    /// The storage type in the high four bits, and the name's length in the low.
    pub const STORAGE_AND_LENGTH: usize = 0x00;
    pub const NAME: usize = 0x01;
    pub const FILE_TYPE: usize = 0x10;
    pub const KEY_BLOCK: usize = 0x11;
    pub const SIZE: usize = 0x15;
    pub const CASE_FLAGS: usize = 0x1c;
    pub const ACCESS: usize = 0x1e;
    pub const AUX_TYPE: usize = 0x1f;
    pub const MODIFIED: usize = 0x21;
}

/// Offsets in the volume's header, where it differs from other entries.
pub mod header {
    pub const CASE_FLAGS: usize = 0x16;
    pub const ENTRY_SIZE: usize = 0x1f;
    pub const ENTRIES_PER_BLOCK: usize = 0x20;
    pub const BITMAP_BLOCK: usize = 0x23;
    pub const BLOCK_COUNT: usize = 0x25;
}

/// Storage types. The first three have no, one and two levels of index blocks.
pub mod storage {
    pub const DELETED: u8 = 0;
    pub const SEEDLING: u8 = 1;
    pub const TREE: u8 = 3;
    pub const PASCAL_AREA: u8 = 4;
    pub const FORKED: u8 = 5;
    pub const DIRECTORY: u8 = 0xd;
    pub const DIRECTORY_HEADER: u8 = 0xe;
    pub const VOLUME_HEADER: u8 = 0xf;
}

/// Bits of the access field.
pub mod access {
    pub const READ: u8 = 0x01;
    pub const WRITE: u8 = 0x02;
    pub const RENAME: u8 = 0x40;
    pub const DESTROY: u8 = 0x80;
}

pub fn word(bytes: &[u8], offset: usize) -> u16 {
    u16::from_le_bytes([bytes[offset], bytes[offset + 1]])
}

/// A file's size, which has 24 bits.
pub fn size(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes([bytes[offset], bytes[offset + 1], bytes[offset + 2], 0])
}

#[derive(Clone, Copy)]
pub struct RawEntry(pub [u8; ENTRY_SIZE]);

impl RawEntry {
    pub fn storage(&self) -> u8 {
        self.0[field::STORAGE_AND_LENGTH] >> 4
    }

    pub fn word(&self, offset: usize) -> u16 {
        word(&self.0, offset)
    }

    /// GS/OS sets the top bit of the case flags, and then one for each letter in lower case.
    pub fn name(&self) -> String {
        let is_header = self.storage() == storage::VOLUME_HEADER;
        let flags = self.word(if is_header {
            header::CASE_FLAGS
        } else {
            field::CASE_FLAGS
        });
        let length = usize::from(self.0[field::STORAGE_AND_LENGTH] & 0x0f);
        let mut name = String::new();
        for (index, &byte) in self.0[field::NAME..][..length].iter().enumerate() {
            let is_lower_case = flags & 0x8000 != 0 && flags & (0x4000 >> index) != 0;
            name.push(char::from(if is_lower_case {
                byte.to_ascii_lowercase()
            } else {
                byte
            }));
        }
        name
    }

    /// The date is seven bits of year, four of month and five of day. Minute and hour follow.
    pub fn modified(&self) -> Option<Timestamp> {
        let bits = self.word(field::MODIFIED);
        let years = (bits >> 9) as i16;
        let century = if years < 40 { 2000 } else { 1900 };
        let month = ((bits >> 5) & 0x0f) as i8;
        let day = (bits & 0x1f) as i8;
        Some(Timestamp {
            date: Date::new(century + years, month, day).ok()?,
            hour: self.0[field::MODIFIED + 3] & 0x1f,
            minute: self.0[field::MODIFIED + 2] & 0x3f,
        })
    }
}

/// The time of day is kept as it is stored, even where no clock could show it.
#[derive(Clone, Copy)]
pub struct Timestamp {
    date: Date,
    hour: u8,
    minute: u8,
}

impl fmt::Display for Timestamp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {:02}:{:02}", self.date, self.hour, self.minute)
    }
}
