//! The CP/M file system: which entries make up a file, and which blocks hold it.
//!
//! It knows nothing of tracks and skew. Block 0 starts with the directory.

#![forbid(unsafe_code)]

mod entry;
mod format;
mod name;
mod volume;

pub use entry::DirectoryEntry;
pub use format::{File, Format};
pub use name::Name;
pub use volume::{Blocks, Volume};

/// CP/M counts a file's length in records of this many bytes.
pub const RECORD: usize = 128;
/// Ends a text, and fills up its last record.
pub const END_OF_TEXT: u8 = 0x1a;
/// Marks a free entry, and is every byte of a blank disk.
pub const BLANK: u8 = 0xe5;
