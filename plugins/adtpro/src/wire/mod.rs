//! The bytes of every generation of ADTPro. No I/O and no state.
//!
//! Words are 16 bits, low byte first. Command letters and typed names have bit 7 set.

pub mod drive;
pub mod envelope;
pub mod packing;
pub mod screen;

pub const PAGE: usize = 256;
pub const BLOCK: usize = 512;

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

/// The letter that a command byte stands for.
pub fn letter(byte: u8) -> Option<u8> {
    byte.checked_sub(0x80)
}

pub fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}

/// A file or folder, as the Apple names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Name {
    Typed(String),
    /// This entry of the latest listing, chosen with the arrow keys; none for a row that has no entry.
    Picked(Option<usize>),
}

impl Name {
    /// Reads a name without its ending zero.
    pub fn parse(bytes: &[u8]) -> Self {
        match *bytes {
            [1, page, row] => Self::Picked(screen::entry_at(page.wrapping_sub(1), row)),
            [1, ..] => Self::Picked(None),
            _ => Self::Typed(
                bytes
                    .iter()
                    .map(|byte| char::from(byte & 0x7f))
                    .collect::<String>()
                    .trim_matches(' ')
                    .into(),
            ),
        }
    }
}
