//! The frames of ADTPro 2.x.

use super::{ACK, HIGH_BIT, Name, letter, packing, xor};
use retrohost_containers::apple::BLOCK;

/// The first byte of every frame.
pub const START: u8 = 0xc1;
/// The length of a header: [`START`], a length word, a command, and the XOR of those.
pub const HEADER: usize = 5;
/// The Apple's buffer, in blocks. No packet crosses a multiple of this.
pub const BUFFER_BLOCKS: u16 = 40;
/// Sends the client back to its menu.
pub const HOME: [u8; HEADER] = header(command::HOME, 0);

/// The letters of the commands, without bit 7.
mod command {
    pub const CHANGE_FOLDER: u8 = b'C';
    pub const SIZE: u8 = b'Z';
    pub const GET: u8 = b'G';
    pub const PUT: u8 = b'P';
    pub const PUT_BATCH: u8 = b'B';
    pub const PUT_NIBBLES: u8 = b'N';
    pub const PUT_NIBBLES_BATCH: u8 = b'M';
    pub const LIST: u8 = b'D';
    pub const ACKNOWLEDGE: u8 = b'K';
    pub const DATA: u8 = b'S';
    pub const END_OF_UPLOAD: u8 = b'Y';
    pub const HOME: u8 = b'X';
    pub const BOOT_FILE: u8 = b'F';
}

const fn header(command: u8, length: u16) -> [u8; HEADER] {
    let [low, high] = length.to_le_bytes();
    let command = command | HIGH_BIT;
    [START, low, high, command, START ^ low ^ high ^ command]
}

/// What a header announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    /// A block number and then this many blocks, packed.
    Data { blocks: u16 },
    /// A payload of `length` bytes and, unless that is 0, their XOR.
    Request { command: u8, length: usize },
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let &[START, low, high, command, _] = bytes else {
            return None;
        };
        if xor(bytes) != 0 {
            return None;
        }
        let command = letter(command)?;
        let length = usize::from(u16::from_le_bytes([low, high]));
        if command != command::DATA {
            return Some(Self::Request { command, length });
        }
        let blocks = (length / BLOCK) as u16;
        if !length.is_multiple_of(BLOCK) || !(1..=BUFFER_BLOCKS).contains(&blocks) {
            return None;
        }
        Some(Self::Data { blocks })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    ChangeFolder(Name),
    Size(Name),
    Get {
        name: Name,
        at_once: u8,
    },
    Put {
        name: Name,
        blocks: u16,
        is_batch: bool,
    },
    PutNibbles {
        name: Name,
        is_batch: bool,
    },
    List {
        pattern: Name,
        page: u8,
    },
    /// Asks for the packet that starts at `block`, whether it says ACK or NAK.
    Acknowledge {
        is_ack: bool,
        block: u16,
    },
    EndOfUpload {
        had_errors: bool,
    },
    Home,
    BootFile(u8),
    /// A command that we do not know.
    Other,
}

impl Request {
    /// Reads a payload that has passed its check; `None` if it is too short for the command.
    pub fn parse(command: u8, payload: &[u8]) -> Option<Self> {
        let request = match command {
            command::CHANGE_FOLDER => {
                let (name, _) = split_name(payload)?;
                Self::ChangeFolder(name)
            }
            command::SIZE => {
                let (name, _) = split_name(payload)?;
                Self::Size(name)
            }
            command::GET => {
                let (name, rest) = split_name(payload)?;
                let at_once = *rest.first()?;
                Self::Get { name, at_once }
            }
            command::PUT | command::PUT_BATCH => {
                let (name, rest) = split_name(payload)?;
                Self::Put {
                    name,
                    blocks: u16::from_le_bytes(*rest.first_chunk()?),
                    is_batch: command == command::PUT_BATCH,
                }
            }
            command::PUT_NIBBLES | command::PUT_NIBBLES_BATCH => {
                let (name, _) = split_name(payload)?;
                let is_batch = command == command::PUT_NIBBLES_BATCH;
                Self::PutNibbles { name, is_batch }
            }
            command::LIST => {
                let (pattern, rest) = split_name(payload)?;
                let page = *rest.first()?;
                Self::List { pattern, page }
            }
            command::ACKNOWLEDGE => {
                let &[status, low, high] = payload.first_chunk()?;
                Self::Acknowledge {
                    is_ack: status == ACK,
                    block: u16::from_le_bytes([low, high]),
                }
            }
            command::END_OF_UPLOAD => Self::EndOfUpload {
                had_errors: *payload.first()? != 0,
            },
            command::HOME => Self::Home,
            command::BOOT_FILE => Self::BootFile(*payload.first()?),
            _ => Self::Other,
        };
        Some(request)
    }
}

/// The name that starts a payload, and what follows its ending zero.
fn split_name(payload: &[u8]) -> Option<(Name, &[u8])> {
    let end = payload.iter().position(|&byte| byte == 0)?;
    Some((Name::parse(&payload[..end]), &payload[end + 1..]))
}

/// How many blocks the packet that starts at `block` holds.
pub fn packet_size(block: u16, at_once: u16, total: u16) -> u16 {
    let left_in_buffer = BUFFER_BLOCKS - block % BUFFER_BLOCKS;
    let left_on_disk = total.saturating_sub(block);
    at_once.min(left_in_buffer).min(left_on_disk)
}

/// A data packet of at most [`BUFFER_BLOCKS`] blocks.
pub fn data_packet(block: u16, data: &[u8]) -> Vec<u8> {
    // Packing can make data grow by half.
    let mut packet = Vec::with_capacity(data.len() * 3 / 2 + 16);
    packet.extend(header(command::DATA, data.len() as u16));
    packet.extend(block.to_le_bytes());
    packing::pack(data, &mut packet);
    packet
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_of_the_real_client_parses() {
        assert_eq!(
            Header::parse(b"\xc1\x06\x00\xc7\x00"),
            Some(Header::Request {
                command: b'G',
                length: 6
            })
        );
        let get = Request::Get {
            name: Name::Typed("A.PO".into()),
            at_once: 2,
        };
        assert_eq!(Request::parse(b'G', b"\xc1\xae\xd0\xcf\x00\x02"), Some(get));
        assert_eq!(&HOME, b"\xc1\x00\x00\xd8\x19");
    }

    #[test]
    fn a_data_packet_holds_one_to_forty_whole_blocks() {
        let sizes =
            [0, 256, 512, 20_480, 20_992].map(|length| Header::parse(&header(b'S', length)));
        assert_eq!(
            sizes,
            [
                None,
                None,
                Some(Header::Data { blocks: 1 }),
                Some(Header::Data { blocks: 40 }),
                None
            ]
        );
    }
}
