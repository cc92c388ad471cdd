//! One slot of the directory.

use crate::{BLANK, Name, RECORDS_PER_EXTENT, USER_AREAS};
use std::ops::Range;

const USER: usize = 0;
const NAME: Range<usize> = 1..12;
/// The first letter of the type, whose high bit is the flag.
const READ_ONLY: usize = 9;
const EXTENT_LOW: usize = 12;
const EXTENT_HIGH: usize = 14;
const RECORD_COUNT: usize = 15;
const POINTERS: Range<usize> = 16..32;

const FLAG: u8 = 0x80;
/// How many extents `EXTENT_LOW` counts, and how many of those `EXTENT_HIGH` does.
const LOW_EXTENTS: usize = 32;
const HIGH_EXTENTS: usize = 64;
/// In place of the user area, CP/M 3 has values up to this for passwords, label and time stamps.
const LAST_SPECIAL_USER: u8 = 0x21;

/// One slot of the directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DirectoryEntry(pub [u8; DirectoryEntry::SIZE]);

impl DirectoryEntry {
    /// Its length in bytes.
    pub const SIZE: usize = 32;
    /// A slot that has never been used.
    pub const BLANK: Self = Self([BLANK; Self::SIZE]);

    /// An entry, as yet without blocks, whose last record is the one before `end`.
    pub(crate) fn new(name: Name, end: usize) -> Self {
        // A full extent is "128 records", not "none of the next".
        let extent = end.saturating_sub(1) / RECORDS_PER_EXTENT;
        let mut bytes = [0; Self::SIZE];
        bytes[USER] = name.user;
        bytes[NAME].copy_from_slice(&name.letters);
        bytes[EXTENT_LOW] = (extent % LOW_EXTENTS) as u8;
        bytes[EXTENT_HIGH] = (extent / LOW_EXTENTS) as u8;
        bytes[RECORD_COUNT] = (end - extent * RECORDS_PER_EXTENT) as u8;
        Self(bytes)
    }

    /// Whether the slot can be taken. Labels, passwords and time stamps are neither free nor files.
    pub fn is_free(&self) -> bool {
        self.0[USER] == BLANK
    }

    /// The file that it belongs to, if any.
    pub fn name(&self) -> Option<Name> {
        let user = self.0[USER];
        if user >= USER_AREAS {
            return None;
        }
        let letters = std::array::from_fn(|index| self.0[NAME.start + index] & !FLAG);
        Some(Name { user, letters })
    }

    /// The number of the last 16 KiB extent that it covers.
    pub fn extent(&self) -> usize {
        let high = usize::from(self.0[EXTENT_HIGH]) % HIGH_EXTENTS;
        let low = usize::from(self.0[EXTENT_LOW]) % LOW_EXTENTS;
        high * LOW_EXTENTS + low
    }

    /// The number of the record after its last.
    pub fn end(&self) -> usize {
        let records = usize::from(self.0[RECORD_COUNT]).min(RECORDS_PER_EXTENT);
        self.extent() * RECORDS_PER_EXTENT + records
    }

    /// Whether it has the read-only flag.
    pub fn is_read_only(&self) -> bool {
        self.0[READ_ONLY] & FLAG != 0
    }

    /// Sets or clears the read-only flag.
    pub fn set_read_only(&mut self, read_only: bool) {
        if read_only {
            self.0[READ_ONLY] |= FLAG;
        } else {
            self.0[READ_ONLY] &= !FLAG;
        }
    }

    /// Whether CP/M could have written all but its block numbers.
    pub(crate) fn has_valid_fields(&self) -> bool {
        let Some(name) = self.name() else {
            return self.is_free() || self.0[USER] <= LAST_SPECIAL_USER;
        };
        name.letters
            .iter()
            .all(|letter| (b' '..=b'~').contains(letter))
            && usize::from(self.0[EXTENT_LOW]) < LOW_EXTENTS
            && usize::from(self.0[EXTENT_HIGH] & !FLAG) < HIGH_EXTENTS
            && usize::from(self.0[RECORD_COUNT]) <= RECORDS_PER_EXTENT
    }

    pub(crate) fn pointers(&self) -> &[u8] {
        &self.0[POINTERS]
    }

    pub(crate) fn pointers_mut(&mut self) -> &mut [u8] {
        &mut self.0[POINTERS]
    }
}
