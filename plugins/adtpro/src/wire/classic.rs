//! The commands and packets of ADTPro 1.x and DOS ADT.

use super::{HIGH_BIT, PAGES_PER_BLOCK, letter, packing};

/// The byte of [`Command::List`]. During a listing it asks for the next screen.
pub const LIST: u8 = b'D' | HIGH_BIT;
/// Ends a listing that has more screens.
pub const STOP_LISTING: u8 = 0x00;
/// What a client may send before a name: its version, high byte first, and a zero.
pub const GREETING: [u8; 3] = [1, 1, 0];

/// The bytes before a 1.x packet: a block number, and which half of the block. In a raw upload they
/// are a page of the track, the track, and 2.
pub type Position = [u8; 3];
const FIRST_HALF: u8 = 2;
const SECOND_HALF: u8 = 1;
/// In place of a half, this ends a get.
const END_OF_DISK: u8 = 0;

const LAST_SECTOR_OF_TRACK: usize = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    ChangeFolder,
    Size,
    List,
    Get,
    Put,
    PutBatch,
    PutNibbles,
    PutNibblesBatch,
    PutHalfTracks,
    /// DOS ADT's get.
    AdtReceive,
    /// DOS ADT's put.
    AdtSend,
}

impl Command {
    pub fn parse(byte: u8) -> Option<Self> {
        match letter(byte)? {
            b'C' => Some(Self::ChangeFolder),
            b'Z' => Some(Self::Size),
            b'D' => Some(Self::List),
            b'G' => Some(Self::Get),
            b'P' => Some(Self::Put),
            b'B' => Some(Self::PutBatch),
            b'N' => Some(Self::PutNibbles),
            b'M' => Some(Self::PutNibblesBatch),
            b'V' => Some(Self::PutHalfTracks),
            b'R' => Some(Self::AdtReceive),
            b'S' => Some(Self::AdtSend),
            _ => None,
        }
    }
}

/// The page of the disk that a position names.
pub fn page_at([low, high, half]: Position) -> Option<usize> {
    let first_page = usize::from(u16::from_le_bytes([low, high])) * PAGES_PER_BLOCK;
    match half {
        FIRST_HALF => Some(first_page),
        SECOND_HALF => Some(first_page + 1),
        _ => None,
    }
}

/// The position with which the Apple ends the get of a disk of this many blocks.
pub fn end_position(blocks: u16) -> Position {
    let [low, high] = blocks.to_le_bytes();
    [low, high, END_OF_DISK]
}

/// Converts between a sector's place in a DOS ADT transfer and its place on the disk. Within each
/// track, the transfer runs from sector 15 down to 0.
pub fn reverse_within_track(sector: usize) -> usize {
    sector ^ LAST_SECTOR_OF_TRACK
}

/// One page, packed, behind its position. For DOS ADT the position is empty.
pub fn packet(position: &[u8], page: &[u8]) -> Vec<u8> {
    let mut packet = position.to_vec();
    packing::pack(page, &mut packet);
    packet
}
