//! Requests and replies as frames. Every request's payload is a key, two numbers, and bytes.

use crate::frame::{self, Frame, HEADER, MAX_FRAME};
use retrohost_mmce_core::{BLOCK, OpenFlags, Request};

/// The kind of a reply whose payload is the answer.
pub const DONE: u8 = 0x80;
/// The kind of a reply to a request that failed, or was not understood.
pub const FAILED: u8 = 0x81;

const NUMBERS: usize = 16;

/// A request as a frame; none if it is too long. A read asks for at most a block.
pub fn encode<'a>(
    request: Request<'_>,
    id: u32,
    buffer: &'a mut [u8; MAX_FRAME],
) -> Option<&'a [u8]> {
    let none: &[u8] = &[];
    let (kind, key, offset, count, parts) = match request {
        Request::Reset => (1, 0, 0, 0, [none; 2]),
        Request::Game(text) => (2, 0, 0, 0, [text, none]),
        Request::Open(key, flags, path) => (3, key, 0, flags.0.into(), [path, none]),
        Request::OpenFolder(key, path) => (4, key, 0, 0, [path, none]),
        Request::Close(key) => (5, key, 0, 0, [none; 2]),
        Request::Discard(key) => (15, key, 0, 0, [none; 2]),
        Request::Size(key) => (6, key, 0, 0, [none; 2]),
        Request::Read(key, offset, wanted) => {
            (7, key, offset, wanted.min(BLOCK as u64) as u32, [none; 2])
        }
        Request::Write(key, offset, data) => (8, key, offset, 0, [data, none]),
        Request::Entry(key, index) => (9, key, 0, index, [none; 2]),
        Request::Stat(path) => (10, 0, 0, 0, [path, none]),
        Request::Remove(path) => (11, 0, 0, 0, [path, none]),
        Request::MakeFolder(path) => (12, 0, 0, 0, [path, none]),
        Request::RemoveFolder(path) => (13, 0, 0, 0, [path, none]),
        Request::Rename(old, new) => (14, 0, 0, old.len() as u32, [old, new]),
    };
    let (payload, mut length) = (&mut buffer[HEADER..][..frame::MAX_PAYLOAD_SIZE], 0);
    for part in [
        &key.to_le_bytes()[..],
        &offset.to_le_bytes(),
        &count.to_le_bytes(),
    ]
    .into_iter()
    .chain(parts)
    {
        payload
            .get_mut(length..length + part.len())?
            .copy_from_slice(part);
        length += part.len();
    }
    Some(frame::FRAMING.seal(buffer, kind, id, length))
}

/// None for a frame that is no request of this version.
pub fn decode(frame: Frame<'_>) -> Option<Request<'_>> {
    let (numbers, bytes) = frame
        .payload
        .split_first_chunk::<NUMBERS>()
        .filter(|_| frame.version == frame::FRAMING.version)?;
    let numbers = u128::from_le_bytes(*numbers);
    let (key, offset, count) = (
        numbers as u32,
        (numbers >> 32) as u64,
        (numbers >> 96) as u32,
    );
    Some(match frame.kind {
        1 => Request::Reset,
        2 => Request::Game(bytes),
        3 => Request::Open(key, OpenFlags(count as u8), bytes),
        4 => Request::OpenFolder(key, bytes),
        5 => Request::Close(key),
        6 => Request::Size(key),
        7 if count as usize <= BLOCK => Request::Read(key, offset, count.into()),
        8 => Request::Write(key, offset, bytes),
        9 => Request::Entry(key, count),
        10 => Request::Stat(bytes),
        11 => Request::Remove(bytes),
        12 => Request::MakeFolder(bytes),
        13 => Request::RemoveFolder(bytes),
        14 => bytes
            .split_at_checked(count as usize)
            .map(|(old, new)| Request::Rename(old, new))?,
        15 => Request::Discard(key),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Start;

    #[test]
    fn a_read_has_the_bytes_of_the_description() {
        let (read, mut buffer) = (Request::Read(2, 1 << 32, 4096), [0; MAX_FRAME]);
        let bytes = encode(read, 1, &mut buffer).unwrap();
        assert_eq!(&bytes[..10], b"\xb5M\x01\x07\x01\0\0\0\x10\0");
        assert_eq!(
            bytes[HEADER..28],
            [2, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0x10, 0, 0]
        );
        let Start::Frame(frame) = frame::FRAMING.parse(bytes) else {
            panic!("no frame")
        };
        assert_eq!(
            (
                decode(frame),
                decode(Frame {
                    version: 2,
                    ..frame
                })
            ),
            (Some(read), None)
        );
    }
}
