//! The codes, offsets and lengths on the console's bus. Numbers are big-endian.

use crate::{RECORD, TRANSFER};

/// The first byte of every command that is meant for us.
pub const ADDRESS: u8 = 0x8b;
/// The second byte of every reply to a command, by which the driver knows that a device is there.
pub const PRESENT: u8 = 0xaa;
/// What the console reads where nobody answers.
pub const SILENT: u8 = 0xff;
/// The last byte of a reply.
pub const TERMINATOR: u8 = 0xff;
/// The console sends one of these two where it only listens.
pub const FILLER_LOW: u8 = 0x00;
pub const FILLER_HIGH: u8 = 0xff;
/// The result of an open that failed.
pub const NO_HANDLE: u8 = 0xff;
/// The position after a seek that failed: -1, in either width.
pub const NO_POSITION: u64 = u64::MAX;
/// The answer to a ping: the protocol's version, an unknown product, and its revision.
pub const IDENTITY: [u8; 3] = [1, 0, 1];
/// The type of card that is not the boot card.
pub const NORMAL_CARD: u8 = 0;
/// The maximum length of a game's id, with its NUL.
pub const MAX_GAME_ID_SIZE: u8 = 250;
pub const SECTOR_SIZE: u64 = 2048;

/// The commands.
pub mod code {
    pub const PING: u8 = 0x01;
    pub const STATUS: u8 = 0x02;
    pub const GET_CARD: u8 = 0x03;
    pub const SET_CARD: u8 = 0x04;
    pub const GET_CHANNEL: u8 = 0x05;
    pub const SET_CHANNEL: u8 = 0x06;
    pub const GET_GAME: u8 = 0x07;
    pub const SET_GAME: u8 = 0x08;
    pub const RESET: u8 = 0x09;
    pub const SET_CARD_AND_CHANNEL: u8 = 0x0a;
    pub const LEAVE_BOOT_CARD: u8 = 0x30;
    pub const OPEN: u8 = 0x40;
    pub const CLOSE: u8 = 0x41;
    pub const READ: u8 = 0x42;
    pub const WRITE: u8 = 0x43;
    pub const SEEK: u8 = 0x44;
    pub const REMOVE: u8 = 0x46;
    pub const MAKE_FOLDER: u8 = 0x47;
    pub const REMOVE_FOLDER: u8 = 0x48;
    pub const OPEN_FOLDER: u8 = 0x49;
    pub const CLOSE_FOLDER: u8 = 0x4a;
    pub const READ_FOLDER: u8 = 0x4b;
    pub const STAT: u8 = 0x4c;
    pub const RENAME: u8 = 0x4e;
    pub const SEEK_64: u8 = 0x53;
    pub const READ_SECTORS: u8 = 0x58;
}

/// What a seek's offset is relative to.
pub mod whence {
    pub const START: u8 = 0;
    pub const CURRENT: u8 = 1;
    pub const END: u8 = 2;
}

/// Offsets in a command's first transfer, from the console.
pub mod argument {
    use core::ops::Range;

    pub const ADDRESS: usize = 0;
    pub const COMMAND: usize = 1;
    /// In every command on a handle but `READ` and `WRITE`.
    pub const HANDLE: usize = 3;
    pub const OPEN_FLAGS: usize = 3;
    /// It counts the NUL.
    pub const GAME_ID_SIZE: usize = 3;
    pub const GAME_ID: usize = 4;
    pub const READ_WRITE_HANDLE: usize = 4;
    pub const READ_WRITE_SIZE: Range<usize> = 5..9;
    pub const FIRST_SECTOR: Range<usize> = 4..7;
    pub const SECTOR_COUNT: Range<usize> = 7..10;
    pub const SEEK_OFFSET: Range<usize> = 4..8;
    pub const SEEK_WHENCE: usize = 8;
    pub const SEEK_64_OFFSET: Range<usize> = 4..12;
    pub const SEEK_64_WHENCE: usize = 12;
    /// Where the first transfer of a command with paths has brought all that it needs.
    pub const BEFORE_PATHS_END: usize = 4;
}

/// Offsets in our replies.
pub mod reply {
    use crate::RECORD as RECORD_SIZE;
    use core::ops::Range;

    // In a command's first transfer.
    pub const PRESENT: usize = 1;
    /// The first byte that can depend on the command.
    pub const BODY: usize = 2;
    /// The identity, the card or the channel.
    pub const VALUE: usize = 3;
    pub const GAME_ID_SIZE: usize = 3;
    pub const GAME_ID: usize = 4;
    pub const CLOSE_STATUS: usize = 4;
    pub const READ_FOLDER_STATUS: usize = 4;
    pub const READ_WRITE_STATUS: usize = 9;
    /// The driver looks for a refusal here, one byte before the published place.
    pub const SECTORS_EARLY_STATUS: usize = 9;
    pub const SECTORS_STATUS: usize = 10;
    pub const SEEK_POSITION: usize = 9;
    pub const SEEK_64_POSITION: usize = 13;

    // In the transfers that follow.
    /// A status or a handle.
    pub const RESULT: usize = 1;
    pub const RECORD: Range<usize> = 1..1 + RECORD_SIZE;
    pub const STAT_STATUS: usize = RECORD.end;
    /// It counts the NUL.
    pub const NAME_SIZE: usize = RECORD.end;
}

/// The lengths of the transfers that follow a command's first.
pub mod length {
    use super::RECORD;

    pub const RESULT: usize = 3;
    pub const STAT_RESULT: usize = RECORD + 3;
    pub const POLL: usize = 2;
    pub const BYTE_COUNT: usize = 6;
    pub const SECTOR_COUNT: usize = 5;
    pub const ENTRY_RECORD: usize = RECORD + 2;
    pub const END_OF_ENTRY: usize = 3;
}

/// The length of a command's first transfer, or `None` for an unknown command. For `SET_GAME` it is
/// the maximum.
pub fn command_length(command: u8) -> Option<usize> {
    Some(match command {
        code::LEAVE_BOOT_CARD
        | code::REMOVE
        | code::MAKE_FOLDER
        | code::REMOVE_FOLDER
        | code::OPEN_FOLDER
        | code::STAT
        | code::RENAME => 4,
        code::RESET | code::OPEN | code::READ_FOLDER => 5,
        code::STATUS | code::GET_CARD | code::GET_CHANNEL | code::CLOSE | code::CLOSE_FOLDER => 6,
        code::PING | code::SET_CHANNEL => 7,
        code::SET_CARD => 8,
        code::SET_CARD_AND_CHANNEL => 9,
        code::READ | code::WRITE => 10,
        code::READ_SECTORS => 11,
        code::SEEK => 14,
        code::SEEK_64 => 22,
        code::GET_GAME | code::SET_GAME => 255,
        _ => return None,
    })
}

/// The length of a `SET_GAME` command, which has one more byte after the id.
pub fn set_game_length(id_size: u8) -> usize {
    argument::GAME_ID + usize::from(id_size) + 1
}

/// The length of a first transfer that starts with these bytes, or the maximum while that is
/// unknown.
pub fn expected_length(start: &[u8]) -> usize {
    match *start {
        [_, code::SET_GAME, _, id_size, ..] => set_game_length(id_size),
        [_, command, ..] => command_length(command).unwrap_or(TRANSFER),
        _ => TRANSFER,
    }
}

/// A status byte: 0 for success and 1 for a failure.
pub fn status(has_succeeded: bool) -> u8 {
    u8::from(!has_succeeded)
}

/// Reads a big-endian number of up to eight bytes.
pub fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| (number << 8) | u64::from(byte))
}
