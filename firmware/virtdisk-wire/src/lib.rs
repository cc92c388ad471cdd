//! The bytes of WiFi-VirtDisk, with no I/O: [`spi`] between the board and its bridge, and
//! [`Message`]s between the bridge and the server, as they are on TCP or in [`serial`] frames.

#![no_std]
#![forbid(unsafe_code)]

mod message;
pub mod serial;
pub mod spi;

pub use message::{Command, Key, Message, Status};

/// The length of every message, in either direction.
pub const MESSAGE: usize = 536;
/// The bytes in a sector.
pub const SECTOR: usize = 512;
/// The sectors in a track.
pub const SECTORS: u8 = 32;
/// The tracks on a disk.
pub const TRACKS: u16 = 512;
/// The bytes on a disk, and the size to which a file may grow.
pub const DISK: u32 = TRACKS as u32 * SECTORS as u32 * SECTOR as u32;
/// How far the control port is above the main one.
pub const CONTROL_PORT_OFFSET: u16 = 1;
