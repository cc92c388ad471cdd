//! Checked frames in a stream of bytes, between an adapter and retrohost. The layout is the same in every
//! version of every protocol, and is described in `docs/firmware/protocols.md`.

#![no_std]
#![forbid(unsafe_code)]

/// The bytes before the payload.
pub const HEADER: usize = 12;
/// The bytes after it.
pub const CHECK: usize = 4;
const MARK: u8 = 0xb5;

/// One protocol's frames.
pub struct Framing {
    /// Sets them apart from another adapter's.
    pub letter: u8,
    /// Of the messages. Each end tells the other's by its header.
    pub version: u8,
    /// The most bytes in a frame.
    pub largest: usize,
}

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

/// The CRC-32 of zlib, low byte first.
pub fn check(bytes: &[u8]) -> [u8; CHECK] {
    // An AVR would keep a table in its RAM, and the 16 KiB of `crc32fast` would fill an RP2040's flash cache.
    #[cfg(target_arch = "avr")]
    let sum = const { crc::Crc::<u32, crc::NoTable>::new(&crc::CRC_32_ISO_HDLC) }.checksum(bytes);
    #[cfg(all(target_os = "none", not(target_arch = "avr")))]
    let sum = const { &crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC) }.checksum(bytes);
    #[cfg(not(target_os = "none"))]
    let sum = crc32fast::hash(bytes);
    sum.to_le_bytes()
}

impl Framing {
    /// A damaged frame is junk only up to the next mark, since after a lost byte another frame starts inside it.
    pub fn parse<'a>(&self, bytes: &'a [u8]) -> Start<'a> {
        let junk = || Start::Junk(1 + bytes[1..].iter().take_while(|&&byte| byte != MARK).count());
        if bytes
            .iter()
            .zip([MARK, self.letter])
            .any(|(&byte, mark)| byte != mark)
        {
            return junk();
        }
        let Some(header) = bytes.first_chunk::<HEADER>() else {
            return Start::Incomplete(HEADER);
        };
        let [_, _, version, kind, a, b, c, d, low, high, ..] = *header;
        let length = usize::from(u16::from_le_bytes([low, high]));
        if header[10..] != check(&header[..10])[..2] || length > self.largest - HEADER - CHECK {
            return junk();
        }
        let (id, end) = (u32::from_le_bytes([a, b, c, d]), HEADER + length);
        match bytes.get(end..end + CHECK) {
            None => Start::Incomplete(end + CHECK),
            Some(stated) if stated != check(&bytes[..end]) => junk(),
            Some(_) => Start::Frame(Frame {
                version,
                kind,
                id,
                payload: &bytes[HEADER..end],
            }),
        }
    }

    /// Makes a frame around the `length` bytes that `buffer` has from [`HEADER`] on.
    pub fn seal<'a>(&self, buffer: &'a mut [u8], kind: u8, id: u32, length: usize) -> &'a [u8] {
        let ([a, b, c, d], [low, high], end) = (
            id.to_le_bytes(),
            (length as u16).to_le_bytes(),
            HEADER + length,
        );
        buffer[..10].copy_from_slice(&[
            MARK,
            self.letter,
            self.version,
            kind,
            a,
            b,
            c,
            d,
            low,
            high,
        ]);
        let short = check(&buffer[..10]);
        buffer[10..HEADER].copy_from_slice(&short[..2]);
        let whole = check(&buffer[..end]);
        buffer[end..end + CHECK].copy_from_slice(&whole);
        &buffer[..end + CHECK]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FRAMING: Framing = Framing {
        letter: b'T',
        version: 1,
        largest: 24,
    };

    #[test]
    fn whichever_byte_is_hit_or_lost_only_that_frame_is() {
        let sound: [u8; 24] = FRAMING.seal(&mut [7; 24], 3, 9, 8).try_into().unwrap();
        for (at, is_lost) in (0..24).flat_map(|at| [(at, false), (at, true)]) {
            let mut stream = [sound; 2];
            let mut stream = stream.as_flattened_mut();
            stream[at] ^= 0x10;
            if is_lost {
                stream.copy_within(..at, 1);
                stream = &mut stream[1..];
            }
            while let Start::Junk(count) = FRAMING.parse(stream) {
                stream = &mut stream[count..];
            }
            assert_eq!(
                (FRAMING.parse(stream), stream.len()),
                (
                    Start::Frame(Frame {
                        version: 1,
                        kind: 3,
                        id: 9,
                        payload: &[7; 8]
                    }),
                    24
                )
            );
        }
    }
}
