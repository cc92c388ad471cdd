//! The disk in a ShrinkIt (NuFX) archive. It is stored, or packed 4 KiB at a time by run lengths
//! and then by LZW.

use super::BLOCK;
use crate::bytes::{cut_short, little_endian, number, slice};
use crate::not_an_image;
use retrohost_plugin_api::{Error, Result};

pub(super) const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);

const BINARY_II_MARK: &[u8] = b"\x0aGL";
const BINARY_II_SIZE: usize = 128;
const CHUNK_SIZE: usize = 4096;
const MAX_BLOCKS: usize = 65_536;

/// The archive's header.
mod archive {
    pub const MARK: &[u8] = b"N\xf5F\xe9l\xe5";
    pub const RECORD_COUNT: usize = 8;
    pub const SIZE: usize = 48;
}

/// A record's header. Its name, its threads' headers and their data follow.
mod record {
    pub const MARK: &[u8] = b"N\xf5F\xd8";
    /// It covers all from the next field to the last thread's header.
    pub const CRC: usize = 4;
    pub const HEADER_SIZE: usize = 6;
    pub const VERSION: usize = 8;
    pub const THREAD_COUNT: usize = 10;
    /// The one size that every version of ShrinkIt got right.
    pub const BLOCK_COUNT: usize = 0x1a;
    pub const MIN_HEADER_SIZE: usize = 58;
    pub const FIRST_VERSION_WITH_DATA_CRC: usize = 3;
}

/// A thread's header.
mod thread {
    pub const CLASS: usize = 0;
    pub const FORMAT: usize = 2;
    pub const KIND: usize = 4;
    pub const CRC: usize = 6;
    pub const PACKED_LENGTH: usize = 12;
    pub const SIZE: usize = 16;
    pub const CLASS_DATA: usize = 2;
    pub const KIND_DISK: usize = 1;
}

/// The archive, without the Binary II header that a `.bxy` has.
fn unwrapped(file: &[u8]) -> &[u8] {
    if file.starts_with(BINARY_II_MARK) {
        file.get(BINARY_II_SIZE..).unwrap_or_default()
    } else {
        file
    }
}

pub fn is_archive(head: &[u8]) -> bool {
    unwrapped(head).starts_with(archive::MARK)
}

fn damaged() -> Error {
    not_an_image("the ShrinkIt archive is damaged")
}

/// The first disk in the archive, in block order.
pub fn extract_disk(file: &[u8]) -> Result<Vec<u8>> {
    let archive = unwrapped(file);
    let mut record = archive.get(archive::SIZE..).ok_or_else(cut_short)?;
    for _ in 0..number::<4>(archive, archive::RECORD_COUNT)? {
        let header_size = number::<2>(record, record::HEADER_SIZE)?.max(record::MIN_HEADER_SIZE);
        let name_length = number::<2>(record, header_size - 2)?;
        let threads_start = header_size + name_length;
        let threads_size = number::<4>(record, record::THREAD_COUNT)?.saturating_mul(thread::SIZE);
        let threads = slice(record, threads_start, threads_size)?;

        let mut offset = threads_start + threads.len();
        let crc = CRC.checksum(&record[record::HEADER_SIZE..offset]);
        if !record.starts_with(record::MARK)
            || usize::from(crc) != number::<2>(record, record::CRC)?
        {
            return Err(damaged());
        }
        for thread in threads.chunks(thread::SIZE) {
            let data = slice(record, offset, number::<4>(thread, thread::PACKED_LENGTH)?)?;
            offset += data.len();
            if number::<2>(thread, thread::CLASS)? == thread::CLASS_DATA
                && number::<2>(thread, thread::KIND)? == thread::KIND_DISK
            {
                return read_disk_thread(record, thread, data);
            }
        }
        record = &record[offset..];
    }
    Err(not_an_image(
        "it is a ShrinkIt archive of files, not of a disk; put them in an image first",
    ))
}

fn read_disk_thread(record: &[u8], thread: &[u8], data: &[u8]) -> Result<Vec<u8>> {
    let blocks = number::<4>(record, record::BLOCK_COUNT)?;
    if blocks > MAX_BLOCKS {
        return Err(damaged());
    }
    let size = blocks * BLOCK;
    let disk = match number::<2>(thread, thread::FORMAT)? {
        0 => slice(data, 0, size)?.to_vec(),
        2 => unpack(data, Packing::Lzw1, size)?,
        3 => unpack(data, Packing::Lzw2, size)?,
        other => {
            return Err(not_an_image(format!(
                "its disk is packed in the unknown format {other}"
            )));
        }
    };
    if number::<2>(record, record::VERSION)? >= record::FIRST_VERSION_WITH_DATA_CRC {
        let mut crc = CRC.digest_with_initial(0xffff);
        crc.update(&disk);
        if usize::from(crc.finalize()) != number::<2>(thread, thread::CRC)? {
            return Err(damaged());
        }
    }
    Ok(disk)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Packing {
    /// The data starts with a CRC, a volume number and the escape byte.
    Lzw1,
    /// It has no CRC there, and keeps its table from one chunk to the next.
    Lzw2,
}

struct ChunkHeader {
    size: usize,
    /// The chunk's length after run-length packing, and before LZW.
    runs_length: usize,
    is_lzw: bool,
}

impl ChunkHeader {
    fn parse(data: &[u8], offset: usize, packing: Packing) -> Result<Self> {
        let word = number::<2>(data, offset)?;
        if packing == Packing::Lzw1 {
            let is_lzw = number::<1>(data, offset + 2)? != 0;
            return Ok(Self {
                size: 3,
                runs_length: word,
                is_lzw,
            });
        }
        let is_lzw = word & 0x8000 != 0;
        Ok(Self {
            size: if is_lzw { 4 } else { 2 },
            runs_length: word & 0x1fff,
            is_lzw,
        })
    }
}

fn unpack(data: &[u8], packing: Packing, size: usize) -> Result<Vec<u8>> {
    let mut offset = if packing == Packing::Lzw1 { 4 } else { 2 };
    let escape = number::<1>(data, offset - 1)? as u8;
    let mut disk = Vec::new();
    let mut table = Lzw::default();
    while disk.len() < size {
        let header = ChunkHeader::parse(data, offset, packing)?;
        if header.runs_length > CHUNK_SIZE {
            return Err(damaged());
        }
        if packing == Packing::Lzw1 || !header.is_lzw {
            table = Lzw::default();
        }
        offset += header.size;
        let rest = data.get(offset..).ok_or_else(damaged)?;
        let runs;
        if header.is_lzw {
            let used;
            (runs, used) = table.expand(rest, header.runs_length).ok_or_else(damaged)?;
            offset += used;
        } else {
            runs = slice(rest, 0, header.runs_length)?.to_vec();
            offset += header.runs_length;
        }
        if header.runs_length == CHUNK_SIZE {
            disk.extend(runs);
        } else {
            disk.extend(expand_runs(&runs, escape).ok_or_else(damaged)?);
        }
    }
    if packing == Packing::Lzw1 && usize::from(CRC.checksum(&disk)) != number::<2>(data, 0)? {
        return Err(damaged());
    }
    disk.truncate(size);
    Ok(disk)
}

/// A run is the escape byte, the value, and the count less one.
fn expand_runs(runs: &[u8], escape: u8) -> Option<Vec<u8>> {
    let mut chunk = Vec::with_capacity(CHUNK_SIZE);
    let mut input = runs.iter().copied();
    while chunk.len() < CHUNK_SIZE {
        let byte = input.next()?;
        if byte == escape {
            let value = input.next()?;
            let count = usize::from(input.next()?) + 1;
            chunk.resize(chunk.len() + count, value);
        } else {
            chunk.push(byte);
        }
    }
    (chunk.len() == CHUNK_SIZE).then_some(chunk)
}

/// Codes of 9 to 12 bits, low bit first, that widen one code early.
#[derive(Default)]
struct Lzw {
    /// For each code after `CLEAR`: an earlier code, and the byte that follows its string.
    strings: Vec<(usize, u8)>,
    previous: Option<usize>,
}

impl Lzw {
    const CLEAR: usize = 0x100;
    const MAX_WIDTH: u32 = 12;

    /// Expands codes to exactly `length` bytes; also gives the number of bytes read.
    fn expand(&mut self, input: &[u8], length: usize) -> Option<(Vec<u8>, usize)> {
        let mut out = Vec::with_capacity(length);
        let mut bit = 0;
        while out.len() < length {
            let next_code = Self::CLEAR + 1 + self.strings.len();
            let width = ((next_code + 1).ilog2() + 1).min(Self::MAX_WIDTH) as usize;
            let bytes = input.get(bit / 8..(bit + width).div_ceil(8))?;
            let code = (little_endian(bytes) >> (bit % 8)) & ((1 << width) - 1);
            bit += width;
            if code == Self::CLEAR {
                *self = Self::default();
                continue;
            }
            let start = out.len();
            if code == next_code {
                // A code may stand for the very string that it completes.
                self.append_string(self.previous?, &mut out)?;
                out.push(out[start]);
            } else {
                self.append_string(code, &mut out)?;
            }
            if let Some(previous) = self.previous
                && next_code < 1 << Self::MAX_WIDTH
            {
                self.strings.push((previous, out[start]));
            }
            self.previous = Some(code);
        }
        (out.len() == length).then_some((out, bit.div_ceil(8)))
    }

    fn append_string(&self, mut code: usize, out: &mut Vec<u8>) -> Option<()> {
        let start = out.len();
        while code > Self::CLEAR {
            let &(earlier, byte) = self.strings.get(code - Self::CLEAR - 1)?;
            out.push(byte);
            code = earlier;
        }
        out.push(code as u8);
        out[start..].reverse();
        Some(())
    }
}
