//! The description of a file or folder that the console gets from a stat or a listing.

/// The length of an encoded [`Record`].
pub const RECORD: usize = 40;

/// Offsets in a record. The attributes, at 4, are always 0.
mod field {
    use core::ops::Range;

    pub const MODE: Range<usize> = 0..4;
    pub const SIZE_LOW: Range<usize> = 8..12;
    pub const CREATED: Range<usize> = 12..20;
    pub const ACCESSED: Range<usize> = 20..28;
    pub const MODIFIED: Range<usize> = 28..36;
    pub const SIZE_HIGH: Range<usize> = 36..40;
}

// The bits of the mode.
const FOLDER: u32 = 0x1000;
const FILE: u32 = 0x2000;
const READ_ONLY: u32 = 0o555;
const READ_WRITE: u32 = 0o777;

/// A local time.
#[derive(Clone, Copy)]
pub struct Time {
    /// In full, such as 2004.
    pub year: u16,
    /// From 1.
    pub month: u8,
    /// From 1.
    pub day: u8,
    /// From 0 to 23.
    pub hour: u8,
    /// From 0 to 59.
    pub minute: u8,
    /// From 0 to 59.
    pub second: u8,
}

impl Time {
    fn encode(self) -> [u8; 8] {
        // The one little-endian number in the protocol.
        let [year_low, year_high] = self.year.to_le_bytes();
        [
            0,
            self.second,
            self.minute,
            self.hour,
            self.day,
            self.month,
            year_low,
            year_high,
        ]
    }
}

/// What the console is told of a file or folder.
pub struct Record {
    /// Everything else is a file.
    pub is_folder: bool,
    /// Whether writing would be refused.
    pub is_read_only: bool,
    /// In bytes.
    pub size: u64,
    /// When it was created.
    pub created: Time,
    /// When it was last accessed.
    pub accessed: Time,
    /// When it was last modified.
    pub modified: Time,
}

impl Record {
    /// The bytes that go to the console.
    pub fn encode(&self) -> [u8; RECORD] {
        let kind = if self.is_folder { FOLDER } else { FILE };
        let permissions = if self.is_read_only {
            READ_ONLY
        } else {
            READ_WRITE
        };
        let mut bytes = [0; RECORD];
        bytes[field::MODE].copy_from_slice(&(kind | permissions).to_be_bytes());
        bytes[field::SIZE_LOW].copy_from_slice(&(self.size as u32).to_be_bytes());
        bytes[field::CREATED].copy_from_slice(&self.created.encode());
        bytes[field::ACCESSED].copy_from_slice(&self.accessed.encode());
        bytes[field::MODIFIED].copy_from_slice(&self.modified.encode());
        bytes[field::SIZE_HIGH].copy_from_slice(&((self.size >> 32) as u32).to_be_bytes());
        bytes
    }
}
