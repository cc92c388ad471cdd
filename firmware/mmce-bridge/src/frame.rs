//! Frames in a stream of bytes. The header's layout is the same in every version.

use retrohost_mmce_core::BLOCK;

/// Of the messages. Each end tells the other's by its header.
pub const VERSION: u8 = 1;
/// The bytes before the payload.
pub const HEADER: usize = 12;
/// A block, and a request's numbers.
pub const LARGEST_PAYLOAD: usize = BLOCK + 16;
/// The most bytes in a frame.
pub const LARGEST: usize = HEADER + LARGEST_PAYLOAD + CHECK;
const CHECK: usize = 4;
const MARK: [u8; 2] = [0xb5, b'M'];

/// A sound frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// The sender's.
    pub version: u8,
    /// Which request or reply it is.
    pub kind: u8,
    /// A reply has its request's.
    pub id: u32,
    /// What the kind calls for.
    pub payload: &'a [u8],
}

impl Frame<'_> {
    /// Its length in the stream.
    pub fn size(&self) -> usize {
        HEADER + self.payload.len() + CHECK
    }
}

/// What a stream starts with.
#[derive(Debug, PartialEq, Eq)]
pub enum Start<'a> {
    /// A sound frame.
    Frame(Frame<'a>),
    /// This many bytes that start no frame.
    Junk(usize),
    /// Perhaps a frame, for which this many bytes are needed in all.
    Incomplete(usize),
}

fn check(bytes: &[u8]) -> [u8; CHECK] {
    crc32fast::hash(bytes).to_le_bytes()
}

/// A damaged frame is junk only up to the next mark, since after a lost byte another frame starts inside it.
pub fn parse(bytes: &[u8]) -> Start<'_> {
    let junk = || Start::Junk(1 + bytes[1..].iter().take_while(|&&byte| byte != MARK[0]).count());
    let Some(header) = bytes.first_chunk::<HEADER>() else {
        return if bytes.iter().zip(MARK).all(|(&byte, mark)| byte == mark) {
            Start::Incomplete(HEADER)
        } else {
            junk()
        };
    };
    let [_, _, version, kind, a, b, c, d, low, high, ..] = *header;
    let end = HEADER + usize::from(u16::from_le_bytes([low, high]));
    if header[..2] != MARK || header[10..] != check(&header[..10])[..2] || end + CHECK > LARGEST {
        return junk();
    }
    match bytes.get(end..end + CHECK) {
        None => Start::Incomplete(end + CHECK),
        Some(stated) if stated != check(&bytes[..end]) => junk(),
        Some(_) => Start::Frame(Frame {
            version,
            kind,
            id: u32::from_le_bytes([a, b, c, d]),
            payload: &bytes[HEADER..end],
        }),
    }
}

/// Makes a frame around the `length` bytes that `buffer` has from [`HEADER`] on.
pub fn seal(buffer: &mut [u8; LARGEST], kind: u8, id: u32, length: usize) -> &[u8] {
    let ([a, b, c, d], [low, high], end) = (id.to_le_bytes(), (length as u16).to_le_bytes(), HEADER + length);
    buffer[..10].copy_from_slice(&[MARK[0], MARK[1], VERSION, kind, a, b, c, d, low, high]);
    let short = check(&buffer[..10]);
    buffer[10..HEADER].copy_from_slice(&short[..2]);
    let whole = check(&buffer[..end]);
    buffer[end..end + CHECK].copy_from_slice(&whole);
    &buffer[..end + CHECK]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whichever_byte_is_hit_or_lost_only_that_frame_is() {
        let mut buffer = [7; LARGEST];
        let sound: [u8; 24] = seal(&mut buffer, 3, 9, 8).try_into().unwrap();
        for (at, is_lost) in (0..24).flat_map(|at| [(at, false), (at, true)]) {
            let mut stream = [sound; 2];
            let mut stream = stream.as_flattened_mut();
            stream[at] ^= 0x10;
            if is_lost {
                stream.copy_within(..at, 1);
                stream = &mut stream[1..];
            }
            while let Start::Junk(count) = parse(stream) {
                stream = &mut stream[count..];
            }
            assert_eq!(
                (parse(stream), stream.len()),
                (Start::Frame(Frame { version: 1, kind: 3, id: 9, payload: &[7; 8] }), 24)
            );
        }
    }
}
