//! The frames of ADTPro 2.x.

use super::{BLOCK, Name, letter, packing, xor};

/// The first byte of every frame.
pub const START: u8 = 0xc1;
pub const HEADER: usize = 5;
/// The Apple's buffer, in blocks. No packet crosses a multiple of this.
pub const BUFFER: u16 = 40;
/// Sends the client back to its menu.
pub const HOME: [u8; HEADER] = header(b'X', 0);

const fn header(command: u8, length: u16) -> [u8; HEADER] {
    let ([low, high], command) = (length.to_le_bytes(), command | 0x80);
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
        let length = usize::from(u16::from_le_bytes([low, high]));
        match letter(command).filter(|_| xor(bytes) == 0)? {
            b'S' => {
                let blocks = (length / BLOCK) as u16;
                (length % BLOCK == 0 && (1..=BUFFER).contains(&blocks))
                    .then_some(Self::Data { blocks })
            }
            command => Some(Self::Request { command, length }),
        }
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
        is_good: bool,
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
    /// Reads a payload that has passed its check; none if it does not fit the command.
    pub fn parse(command: u8, payload: &[u8]) -> Option<Self> {
        let named = payload
            .iter()
            .position(|&byte| byte == 0)
            .map(|end| (Name::parse(&payload[..end]), &payload[end + 1..]));
        Some(match (command, named, payload) {
            (b'C', Some((name, _)), _) => Self::ChangeFolder(name),
            (b'Z', Some((name, _)), _) => Self::Size(name),
            (b'G', Some((name, &[at_once, ..])), _) => Self::Get { name, at_once },
            (b'P' | b'B', Some((name, &[low, high, ..])), _) => Self::Put {
                name,
                blocks: u16::from_le_bytes([low, high]),
                is_batch: command == b'B',
            },
            (b'N' | b'M', Some((name, _)), _) => Self::PutNibbles {
                name,
                is_batch: command == b'M',
            },
            (b'D', Some((pattern, &[page, ..])), _) => Self::List { pattern, page },
            (b'K', _, &[status, low, high, ..]) => Self::Acknowledge {
                is_good: status == super::ACK,
                block: u16::from_le_bytes([low, high]),
            },
            (b'Y', _, &[flag, ..]) => Self::EndOfUpload {
                had_errors: flag != 0,
            },
            (b'X', ..) => Self::Home,
            (b'F', _, &[code, ..]) => Self::BootFile(code),
            (b'C' | b'Z' | b'G' | b'P' | b'B' | b'N' | b'M' | b'D' | b'K' | b'Y' | b'F', ..) => {
                return None;
            }
            _ => Self::Other,
        })
    }
}

/// How many blocks the packet that starts at `block` holds.
pub fn packet_size(block: u16, at_once: u16, total: u16) -> u16 {
    at_once
        .min(BUFFER - block % BUFFER)
        .min(total.saturating_sub(block))
}

/// A data packet of at most [`BUFFER`] blocks.
pub fn data_packet(block: u16, data: &[u8]) -> Vec<u8> {
    let mut packet = Vec::with_capacity(data.len() * 3 / 2 + 16);
    packet.extend(
        header(b'S', data.len() as u16)
            .into_iter()
            .chain(block.to_le_bytes()),
    );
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
