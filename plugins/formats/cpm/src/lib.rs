//! The CP/M file system: which entries make up a file, and which blocks hold it.
//!
//! A disk does not say what shape its file system has, so each machine has a module that does.

#![forbid(unsafe_code)]

pub mod altair;
mod entry;
mod name;
mod parameters;
mod volume;
pub mod z80_mbc2;

pub use entry::DirectoryEntry;
pub use name::Name;
pub use parameters::{CpmFile, DiskParameters};

/// CP/M counts a file's length in records of this many bytes.
pub const RECORD: usize = 128;
/// Ends a text, and fills up its last record.
pub const END_OF_TEXT: u8 = 0x1a;
/// Marks a free entry, and is every byte of a blank disk.
pub const BLANK: u8 = 0xe5;

const USER_AREAS: u8 = 16;
const RECORDS_PER_EXTENT: usize = 128;
