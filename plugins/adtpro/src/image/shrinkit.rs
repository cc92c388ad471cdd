//! The disk in a ShrinkIt (NuFX) archive. It is stored, or packed 4 KiB at a time by run lengths and LZW.

use super::{cut_short, not_an_image, number, slice};
use crate::wire::BLOCK;
use crate::wire::packing::CRC;
use retrohost_plugin_api::{Error, Result};

const ARCHIVE_MARK: &[u8] = b"N\xf5F\xe9l\xe5";
const RECORD_MARK: &[u8] = b"N\xf5F\xd8";
const CHUNK: usize = 4096;
const CLEAR: usize = 0x100;

/// The archive, without the Binary II header that a `.bxy` has.
fn unwrapped(file: &[u8]) -> &[u8] {
    if file.starts_with(b"\x0aGL") {
        file.get(128..).unwrap_or_default()
    } else {
        file
    }
}

pub fn is_archive(head: &[u8]) -> bool {
    unwrapped(head).starts_with(ARCHIVE_MARK)
}

fn damaged() -> Error {
    not_an_image("the ShrinkIt archive is damaged")
}

/// The first disk in the archive, in block order.
pub fn extract_disk(file: &[u8]) -> Result<Vec<u8>> {
    let archive = unwrapped(file);
    let mut record = archive.get(48..).ok_or_else(cut_short)?;
    for _ in 0..number::<4>(archive, 8)? {
        let fixed = number::<2>(record, 6)?.max(58);
        let threads_at = fixed + number::<2>(record, fixed - 2)?;
        let threads = slice(
            record,
            threads_at,
            number::<4>(record, 10)?.saturating_mul(16),
        )?;
        let mut at = threads_at + threads.len();
        if !record.starts_with(RECORD_MARK)
            || usize::from(CRC.checksum(&record[6..at])) != number::<2>(record, 4)?
        {
            return Err(damaged());
        }
        for thread in threads.chunks(16) {
            let data = slice(record, at, number::<4>(thread, 12)?)?;
            at += data.len();
            if (number::<2>(thread, 0)?, number::<2>(thread, 4)?) != (2, 1) {
                continue;
            }
            // The count of blocks is the one size that every version of ShrinkIt got right.
            let size = Some(number::<4>(record, 0x1a)?)
                .filter(|&blocks| blocks <= 65_536)
                .ok_or_else(damaged)?
                * BLOCK;
            let disk = unpack(data, number::<2>(thread, 2)?, size)?;
            let mut crc = CRC.digest_with_initial(0xffff);
            crc.update(&disk);
            let has_crc = number::<2>(record, 8)? >= 3;
            return if has_crc && usize::from(crc.finalize()) != number::<2>(thread, 6)? {
                Err(damaged())
            } else {
                Ok(disk)
            };
        }
        record = &record[at..];
    }
    Err(not_an_image(
        "it is a ShrinkIt archive of files, not of a disk; put them in an image first",
    ))
}

fn unpack(data: &[u8], format: usize, size: usize) -> Result<Vec<u8>> {
    let is_first_kind = match format {
        0 => return slice(data, 0, size).map(<[u8]>::to_vec),
        2 | 3 => format == 2,
        _ => {
            return Err(not_an_image(format!(
                "its disk is packed in the unknown format {format}"
            )));
        }
    };
    let mut at = if is_first_kind { 4 } else { 2 };
    let (escape, mut disk, mut table) =
        (number::<1>(data, at - 1)? as u8, Vec::new(), Lzw::default());
    while disk.len() < size {
        let word = number::<2>(data, at)?;
        let (length, is_lzw, header) = match is_first_kind {
            true => (word, number::<1>(data, at + 2)? != 0, 3),
            false => (
                word & 0x1fff,
                word >= 0x8000,
                if word >= 0x8000 { 4 } else { 2 },
            ),
        };
        // Only the second kind keeps its table from one chunk to the next.
        if is_first_kind || !is_lzw {
            table = Lzw::default();
        }
        let rest = data
            .get(at + header..)
            .filter(|_| length <= CHUNK)
            .ok_or_else(damaged)?;
        let (runs, used) = if is_lzw {
            table.expand(rest, length).ok_or_else(damaged)?
        } else {
            (slice(rest, 0, length)?.to_vec(), length)
        };
        disk.extend(if length == CHUNK {
            runs
        } else {
            expand_runs(&runs, escape).ok_or_else(damaged)?
        });
        at += header + used;
    }
    if is_first_kind && usize::from(CRC.checksum(&disk)) != number::<2>(data, 0)? {
        return Err(damaged());
    }
    disk.truncate(size);
    Ok(disk)
}

/// A run is the escape byte, the value, and the count less one.
fn expand_runs(mut runs: &[u8], escape: u8) -> Option<Vec<u8>> {
    let mut chunk = Vec::with_capacity(CHUNK);
    while let Some(&first) = runs.first().filter(|_| chunk.len() < CHUNK) {
        let (byte, count, used) = if first == escape {
            (*runs.get(1)?, usize::from(*runs.get(2)?) + 1, 3)
        } else {
            (first, 1, 1)
        };
        chunk.resize(chunk.len() + count, byte);
        runs = &runs[used..];
    }
    (chunk.len() == CHUNK).then_some(chunk)
}

/// Codes of 9 to 12 bits, low bit first, that widen one code early.
#[derive(Default)]
struct Lzw {
    /// From code 0x101 on: an earlier code, and the byte that follows its string.
    strings: Vec<(usize, u8)>,
    previous: Option<usize>,
}

impl Lzw {
    /// Expands codes to exactly `length` bytes; also gives the number of bytes read.
    fn expand(&mut self, input: &[u8], length: usize) -> Option<(Vec<u8>, usize)> {
        let (mut out, mut bit) = (Vec::with_capacity(length), 0);
        while out.len() < length {
            let next = CLEAR + 1 + self.strings.len();
            let width = (usize::BITS - (next + 1).leading_zeros()).min(12) as usize;
            let bytes = input.get(bit / 8..(bit + width).div_ceil(8))?;
            let code = bytes
                .iter()
                .rev()
                .fold(0, |value, &byte| value << 8 | usize::from(byte))
                >> (bit % 8)
                & ((1 << width) - 1);
            bit += width;
            if code == CLEAR {
                *self = Self::default();
                continue;
            }
            // A code may stand for the very string that it completes.
            let start = out.len();
            self.spell(if code == next { self.previous? } else { code }, &mut out)?;
            if code == next {
                out.push(out[start]);
            }
            self.strings.extend(
                self.previous
                    .replace(code)
                    .filter(|_| next < 0x1000)
                    .map(|previous| (previous, out[start])),
            );
        }
        (out.len() == length).then_some((out, bit.div_ceil(8)))
    }

    fn spell(&self, mut code: usize, out: &mut Vec<u8>) -> Option<()> {
        let start = out.len();
        while code > CLEAR {
            let &(earlier, byte) = self.strings.get(code - CLEAR - 1)?;
            out.push(byte);
            code = earlier;
        }
        out.push(code as u8);
        out[start..].reverse();
        Some(())
    }
}
