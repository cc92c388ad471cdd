//! What containers and file systems have in common.
//!
//! ```text
//! file ──> container ──> BlockDevice ──> FileSystem ──> Volume, which a plugin exports
//! ```
//!
//! A container knows how a disk is stored in a file, and nothing of what is on the disk.
//! A file system knows the reverse. Neither knows a protocol.

#![forbid(unsafe_code)]

mod device;
mod file_system;

pub use device::{BlockDevice, RawDevice};
pub use file_system::{FileSystem, volume};
