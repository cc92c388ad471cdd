//! The bytes of every generation of ADTPro. No I/O and no state.
//!
//! Words are 16 bits, low byte first. Command letters and typed names have bit 7 set.

pub mod classic;
pub mod drive;
pub mod envelope;
pub mod packing;
pub mod screen;

use retrohost_containers::apple::{BLOCK, PAGE};

pub const PAGES_PER_BLOCK: usize = BLOCK / PAGE;
/// Set in every character that the Apple types.
pub const HIGH_BIT: u8 = 0x80;
/// The first byte of a name that was picked from a listing.
const PICKED: u8 = 0x01;

pub const ENQ: u8 = 0x05;
pub const ACK: u8 = 0x06;
pub const NAK: u8 = 0x15;
pub const CAN: u8 = 0x18;

/// The answers to a request.
pub mod status {
    pub const OK: u8 = 0x00;
    pub const CANNOT_OPEN: u8 = 0x02;
    pub const NOT_AN_IMAGE: u8 = 0x04;
    pub const NO_SUCH_FOLDER: u8 = 0x06;
    pub const ADT_CANNOT_OPEN: u8 = 0x1a;
    pub const ADT_EXISTS: u8 = 0x1c;
    pub const ADT_NOT_140K: u8 = 0x1e;
    pub const ADT_DISK_FULL: u8 = 0x20;
}

/// The second answer to the last packet of a raw track.
pub mod verdict {
    pub const GOOD: u8 = super::ACK;
    pub const READ_AGAIN: u8 = super::ENQ;
    /// The client goes on to the next track all the same.
    pub const UNREADABLE: u8 = super::CAN;
    /// The 2.x client shows an error and returns to its menu.
    pub const ABORT: u8 = 0x00;
}

/// The letter that a command byte stands for.
pub fn letter(byte: u8) -> Option<u8> {
    byte.checked_sub(HIGH_BIT)
}

pub fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}

/// A file or folder, as the Apple names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Name {
    Typed(String),
    /// This entry of the latest listing, chosen with the arrow keys; `None` for a row that has no
    /// entry.
    Picked(Option<usize>),
}

impl Name {
    /// Reads a name without its ending zero.
    pub fn parse(bytes: &[u8]) -> Self {
        match *bytes {
            // Here pages count from 1.
            [PICKED, page, row] => Self::Picked(screen::entry_at(page.wrapping_sub(1), row)),
            [PICKED, ..] => Self::Picked(None),
            _ => {
                let text: String = bytes
                    .iter()
                    .map(|byte| char::from(byte & !HIGH_BIT))
                    .collect();
                Self::Typed(text.trim_matches(' ').into())
            }
        }
    }
}
