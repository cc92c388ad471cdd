//! The requests and replies of virtual drives 1 and 2.

use super::{BLOCK, checked, xor};

const START: u8 = 0xc5;
/// In the reply to a read, the data follows an echo of the request, the time and a check byte.
const DATA_OFFSET: usize = 9;
/// In the reply to a write, the data's check byte follows an echo of the request.
const CHECK_OFFSET: usize = 4;
pub const READ_REPLY_SIZE: usize = DATA_OFFSET + BLOCK + 1;
pub const WRITE_REPLY_SIZE: usize = CHECK_OFFSET + 1;

fn header(command: u8, block: u16) -> Vec<u8> {
    let [low, high] = block.to_le_bytes();
    checked(&[START, command, low, high])
}

pub fn read_request(drive: u8, block: u16) -> Vec<u8> {
    header(2 * drive + 1, block)
}

pub fn write_request(drive: u8, block: u16, data: &[u8]) -> Vec<u8> {
    [header(2 * drive, block), checked(data)].concat()
}

/// The block in the reply to a read, if the driver would accept it.
pub fn data_of(reply: &[u8]) -> Option<&[u8]> {
    if reply.len() != READ_REPLY_SIZE {
        return None;
    }
    let (&check, data) = reply[DATA_OFFSET..].split_last()?;
    if check == xor(data) { Some(data) } else { None }
}

/// Whether the reply to a write says that `data` is stored.
pub fn confirms(reply: &[u8], data: &[u8]) -> bool {
    reply.get(CHECK_OFFSET) == Some(&xor(data))
}
