//! Requests and replies as frames. Every request's payload is a key, an offset, a count, and bytes.

use crate::frame::{FRAMING, Frame, HEADER, MAX_FRAME, MAX_PAYLOAD_SIZE};
use retrohost_mmce_core::{BLOCK, FileKey, OpenFlags, Request};

/// The kind of a reply whose payload is the answer. All kinds of request are below it.
pub const DONE: u8 = 0x80;
/// The kind of a reply to a request that failed, or was not understood.
pub const FAILED: u8 = 0x81;

/// The kinds of request.
mod kind {
    pub const RESET: u8 = 1;
    pub const GAME: u8 = 2;
    pub const OPEN: u8 = 3;
    pub const OPEN_FOLDER: u8 = 4;
    pub const CLOSE: u8 = 5;
    pub const SIZE: u8 = 6;
    pub const READ: u8 = 7;
    pub const WRITE: u8 = 8;
    pub const ENTRY: u8 = 9;
    pub const STAT: u8 = 10;
    pub const REMOVE: u8 = 11;
    pub const MAKE_FOLDER: u8 = 12;
    pub const REMOVE_FOLDER: u8 = 13;
    pub const RENAME: u8 = 14;
    pub const DISCARD: u8 = 15;
}

/// Offsets in a request's payload. Numbers are little-endian.
mod field {
    use core::ops::Range;

    pub const KEY: Range<usize> = 0..4;
    pub const OFFSET: Range<usize> = 4..12;
    pub const COUNT: Range<usize> = 12..16;
    /// A path, data or a game's id, up to the end of the payload.
    pub const BYTES: usize = crate::frame::REQUEST_FIELDS_SIZE;
}

/// A request's payload. What a request does not use is zero or empty.
#[derive(Default)]
struct Payload<'a> {
    key: FileKey,
    offset: u64,
    count: u32,
    bytes: &'a [u8],
    /// Only a rename has this. It follows `bytes`.
    new_path: &'a [u8],
}

impl Payload<'_> {
    /// Returns the length, or `None` if it does not fit.
    fn emit(&self, buffer: &mut [u8]) -> Option<usize> {
        let bytes_end = field::BYTES + self.bytes.len();
        let length = bytes_end + self.new_path.len();
        let payload = buffer.get_mut(..length)?;
        payload[field::KEY].copy_from_slice(&self.key.to_le_bytes());
        payload[field::OFFSET].copy_from_slice(&self.offset.to_le_bytes());
        payload[field::COUNT].copy_from_slice(&self.count.to_le_bytes());
        payload[field::BYTES..bytes_end].copy_from_slice(self.bytes);
        payload[bytes_end..].copy_from_slice(self.new_path);
        Some(length)
    }
}

fn kind_of(request: Request<'_>) -> u8 {
    match request {
        Request::Reset => kind::RESET,
        Request::Game(..) => kind::GAME,
        Request::Open(..) => kind::OPEN,
        Request::OpenFolder(..) => kind::OPEN_FOLDER,
        Request::Close(..) => kind::CLOSE,
        Request::Size(..) => kind::SIZE,
        Request::Read(..) => kind::READ,
        Request::Write(..) => kind::WRITE,
        Request::Entry(..) => kind::ENTRY,
        Request::Stat(..) => kind::STAT,
        Request::Remove(..) => kind::REMOVE,
        Request::MakeFolder(..) => kind::MAKE_FOLDER,
        Request::RemoveFolder(..) => kind::REMOVE_FOLDER,
        Request::Rename(..) => kind::RENAME,
        Request::Discard(..) => kind::DISCARD,
    }
}

fn payload_of(request: Request<'_>) -> Payload<'_> {
    let mut payload = Payload::default();
    match request {
        Request::Reset => {}
        Request::Game(id) => payload.bytes = id,
        Request::Open(key, flags, path) => {
            payload.key = key;
            payload.count = flags.0.into();
            payload.bytes = path;
        }
        Request::OpenFolder(key, path) => {
            payload.key = key;
            payload.bytes = path;
        }
        Request::Close(key) | Request::Discard(key) | Request::Size(key) => payload.key = key,
        Request::Read(key, offset, wanted) => {
            payload.key = key;
            payload.offset = offset;
            payload.count = wanted.min(BLOCK as u64) as u32;
        }
        Request::Write(key, offset, data) => {
            payload.key = key;
            payload.offset = offset;
            payload.bytes = data;
        }
        Request::Entry(key, index) => {
            payload.key = key;
            payload.count = index;
        }
        Request::Stat(path)
        | Request::Remove(path)
        | Request::MakeFolder(path)
        | Request::RemoveFolder(path) => payload.bytes = path,
        Request::Rename(old, new) => {
            payload.count = old.len() as u32;
            payload.bytes = old;
            payload.new_path = new;
        }
    }
    payload
}

/// Encodes a request as a frame, or returns `None` if it is too long. A read asks for at most a
/// block.
pub fn encode<'a>(
    request: Request<'_>,
    id: u32,
    buffer: &'a mut [u8; MAX_FRAME],
) -> Option<&'a [u8]> {
    let length = payload_of(request).emit(&mut buffer[HEADER..][..MAX_PAYLOAD_SIZE])?;
    Some(FRAMING.seal(buffer, kind_of(request), id, length))
}

/// Returns `None` if the frame is not a valid request of this version.
pub fn decode(frame: Frame<'_>) -> Option<Request<'_>> {
    let payload = frame.payload;
    if frame.version != FRAMING.version || payload.len() < field::BYTES {
        return None;
    }
    let key = FileKey::from_le_bytes(payload[field::KEY].try_into().ok()?);
    let offset = u64::from_le_bytes(payload[field::OFFSET].try_into().ok()?);
    let count = u32::from_le_bytes(payload[field::COUNT].try_into().ok()?);
    let bytes = &payload[field::BYTES..];
    Some(match frame.kind {
        kind::RESET => Request::Reset,
        kind::GAME => Request::Game(bytes),
        kind::OPEN => Request::Open(key, OpenFlags(count as u8), bytes),
        kind::OPEN_FOLDER => Request::OpenFolder(key, bytes),
        kind::CLOSE => Request::Close(key),
        kind::SIZE => Request::Size(key),
        kind::READ if count as usize <= BLOCK => Request::Read(key, offset, count.into()),
        kind::WRITE => Request::Write(key, offset, bytes),
        kind::ENTRY => Request::Entry(key, count),
        kind::STAT => Request::Stat(bytes),
        kind::REMOVE => Request::Remove(bytes),
        kind::MAKE_FOLDER => Request::MakeFolder(bytes),
        kind::REMOVE_FOLDER => Request::RemoveFolder(bytes),
        kind::RENAME => {
            let (old, new) = bytes.split_at_checked(count as usize)?;
            Request::Rename(old, new)
        }
        kind::DISCARD => Request::Discard(key),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Start;

    #[test]
    fn a_read_has_the_documented_bytes() {
        let read = Request::Read(2, 1 << 32, 4096);
        let mut buffer = [0; MAX_FRAME];
        let bytes = encode(read, 1, &mut buffer).unwrap();
        assert_eq!(&bytes[..10], b"\xb5M\x01\x07\x01\0\0\0\x10\0");
        assert_eq!(
            bytes[HEADER..28],
            [2, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0x10, 0, 0]
        );
        let Start::Frame(frame) = FRAMING.parse(bytes) else {
            panic!("expected a frame")
        };
        assert_eq!(decode(frame), Some(read));
        let newer = Frame {
            version: 2,
            ..frame
        };
        assert_eq!(decode(newer), None);
    }
}
