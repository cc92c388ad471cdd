//! The Amiga's old and fast file systems, on a floppy or in a hard file without partitions.

#![forbid(unsafe_code)]

pub mod attributes;
mod blank;
mod block;
mod format;
pub mod text;
mod volume;

pub use format::AmigaDos;
