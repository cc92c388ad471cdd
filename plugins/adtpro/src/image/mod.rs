//! Disk images as blocks. Plain ones are read and written in place; the rest are decoded into memory.

mod gcr;
mod order;
mod shrinkit;
#[cfg(test)]
pub mod tests;
mod woz;

pub use gcr::NIBBLE_TRACK;
pub use order::Order;

use crate::wire::{BLOCK, PAGE};
use order::TRACK;
use retrohost_plugin_api::{Context, Error, ErrorKind, File, Metadata, Result};
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// A 140K disk.
pub const FLOPPY: u16 = 280;
/// ProDOS's limit, with room for a wrapper.
const MAX_IMAGE_SIZE: usize = (32 << 20) + (1 << 20);

/// Where the blocks lie, in the file or in what was decoded from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Layout {
    start: u64,
    blocks: u16,
    order: Order,
    is_locked: bool,
}

/// How to read a file as it stood when it was examined. It holds no handle.
pub struct Image {
    layout: Layout,
    decoded: Option<Vec<u8>>,
    examined: Metadata,
    path: PathBuf,
}

fn not_an_image(why: impl Into<String>) -> Error {
    Error::new(ErrorKind::Unsupported, why)
}

pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|found| {
        extensions
            .iter()
            .any(|wanted| found.eq_ignore_ascii_case(wanted))
    })
}

/// A little-endian number of `N` bytes.
fn number<const N: usize>(bytes: &[u8], at: usize) -> Result<usize> {
    let field = bytes
        .get(at..)
        .and_then(<[u8]>::first_chunk::<N>)
        .ok_or_else(cut_short)?;
    Ok(field
        .iter()
        .rev()
        .fold(0, |value, &byte| value << 8 | usize::from(byte)))
}

fn slice(bytes: &[u8], start: usize, length: usize) -> Result<&[u8]> {
    bytes
        .get(start..)
        .and_then(|rest| rest.get(..length))
        .ok_or_else(cut_short)
}

fn cut_short() -> Error {
    not_an_image("it is cut short")
}

/// A file, or what has been unpacked from one.
enum Source<'a> {
    File(&'a File),
    Memory(Vec<u8>),
}

impl Source<'_> {
    fn size(&self) -> Result<u64> {
        match self {
            Self::File(file) => file.size(),
            Self::Memory(bytes) => Ok(bytes.len() as u64),
        }
    }

    fn read(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let length = range.end.min(self.size()?).saturating_sub(range.start);
        if length > MAX_IMAGE_SIZE as u64 {
            return Err(not_an_image("it is larger than 32 MiB"));
        }
        let mut bytes = vec![0; length as usize];
        match self {
            Self::File(file) => file.read_exact_at(range.start, &mut bytes)?,
            Self::Memory(all) => {
                bytes.copy_from_slice(slice(all, range.start as usize, length as usize)?)
            }
        }
        Ok(bytes)
    }
}

impl Image {
    /// Finds out what `file` is. One that is no image is an error of kind `Unsupported`.
    /// `known` is what an earlier look found, which is used again if the file has not changed.
    pub fn examine(file: &File, known: Option<Self>) -> Result<Self> {
        let examined = file.metadata()?;
        let known =
            known.filter(|known| known.examined.id == examined.id && known.path == file.path());
        // A disk that is being formatted has no file system to tell by, and must not change its order.
        let order = known
            .as_ref()
            .filter(|known| known.decoded.is_none())
            .map(|known| known.layout.order);
        if let Some(known) = known.filter(|known| known.is_as_examined(&examined)) {
            return Ok(known);
        }
        let (mut source, mut name) = (Source::File(file), file.path());
        let find = || {
            if has_extension(&name, &["gz"]) && source.read(0..2)? == [0x1f, 0x8b] {
                source = Source::Memory(gunzip(&source.read(0..u64::MAX)?)?);
                name.set_extension("");
            }
            lay_out(source, &name, order)
        };
        let (layout, source) = find().about(file.path().display())?;
        Ok(Self {
            layout,
            decoded: if let Source::Memory(bytes) = source {
                Some(bytes)
            } else {
                None
            },
            examined,
            path: file.path(),
        })
    }

    /// Whether nothing has changed the file since.
    pub fn is_as_examined(&self, now: &Metadata) -> bool {
        (
            self.examined.size,
            self.examined.modified,
            self.examined.changed,
        ) == (now.size, now.modified, now.changed)
    }

    pub fn blocks(&self) -> u16 {
        self.layout.blocks
    }

    /// The stretch of the file that holds `count` pages from `first` on, in block order.
    fn span(&self, first: usize, count: usize) -> Result<Range<usize>> {
        if first + count > usize::from(self.blocks()) * 2 {
            return Err(Error::invalid(format!(
                "the image has only {} blocks",
                self.blocks()
            )));
        }
        let places = (first..first + count).map(|page| self.layout.order.place(page));
        Ok(places.clone().min().unwrap_or(0)..places.max().map_or(0, |last| last + 1))
    }

    fn read_span(&self, file: &File, span: &Range<usize>) -> Result<Vec<u8>> {
        let (offset, mut bytes) = (
            self.layout.start + (span.start * PAGE) as u64,
            vec![0; span.len() * PAGE],
        );
        match &self.decoded {
            Some(decoded) => {
                bytes.copy_from_slice(slice(decoded, offset as usize, span.len() * PAGE)?)
            }
            None => file.read_exact_at(offset, &mut bytes)?,
        }
        Ok(bytes)
    }

    /// Reads `count` pages from `first` on, in block order.
    pub fn read(&self, file: &File, first: usize, count: usize) -> Result<Vec<u8>> {
        let span = self.span(first, count)?;
        let bytes = self.read_span(file, &span)?;
        if self.layout.order == Order::Blocks {
            return Ok(bytes);
        }
        let page = |page| &bytes[(Order::Dos.place(page) - span.start) * PAGE..][..PAGE];
        Ok((first..first + count)
            .map(page)
            .collect::<Vec<_>>()
            .concat())
    }

    /// Whether its format lets it be written.
    pub fn is_writable(&self) -> bool {
        self.decoded.is_none() && !self.layout.is_locked
    }

    /// Writes one block durably, in one piece even where its halves lie apart.
    pub fn write(&mut self, file: &File, block: u16, data: &[u8; BLOCK]) -> Result<()> {
        if !self.is_writable() {
            let why = if self.layout.is_locked {
                "is locked in its header"
            } else {
                "is packed or encoded, and so read-only"
            };
            return Err(Error::new(
                ErrorKind::Denied,
                format!("{} {why}", file.path().display()),
            ));
        }
        let first = usize::from(block) * 2;
        let span = self.span(first, 2)?;
        let mut bytes = self.read_span(file, &span)?;
        for (page, half) in (first..).zip(data.chunks(PAGE)) {
            bytes[(self.layout.order.place(page) - span.start) * PAGE..][..PAGE]
                .copy_from_slice(half);
        }
        file.write_at(self.layout.start + (span.start * PAGE) as u64, &bytes)?;
        self.examined = file.metadata()?;
        Ok(())
    }
}

fn gunzip(packed: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let unpacked = flate2::bufread::MultiGzDecoder::new(packed)
        .take(MAX_IMAGE_SIZE as u64 + 1)
        .read_to_end(&mut bytes);
    match unpacked.map_err(|error| not_an_image(format!("it cannot be unzipped ({error})")))? {
        ..=MAX_IMAGE_SIZE => Ok(bytes),
        _ => Err(not_an_image("it unzips to more than 32 MiB")),
    }
}

fn lay_out<'a>(
    source: Source<'a>,
    name: &Path,
    known: Option<Order>,
) -> Result<(Layout, Source<'a>)> {
    let (head, size) = (source.read(0..256)?, source.size()?);
    let decoded = |(bytes, order): (Vec<u8>, Order)| {
        Ok((layout(0, bytes.len() as u64, order)?, Source::Memory(bytes)))
    };
    let nibbles = |range: Range<u64>| decoded((gcr::decode_nib(&source.read(range)?)?, Order::Dos));
    if head.starts_with(b"2IMG") {
        let (format, start) = (number::<4>(&head, 0x0c)?, number::<4>(&head, 0x18)? as u64);
        let length = match number::<4>(&head, 0x1c)? {
            0 => number::<4>(&head, 0x14)? as u64 * BLOCK as u64,
            length => length as u64,
        };
        let layout = match format {
            _ if start < 64 || start + length > size => {
                return Err(not_an_image("its header points outside the file"));
            }
            0 => layout(start, length, Order::Dos)?,
            1 => layout(start, length, Order::Blocks)?,
            2 => return nibbles(start..start + length),
            _ => {
                return Err(not_an_image(format!(
                    "its header names the unknown format {format}"
                )));
            }
        };
        Ok((
            Layout {
                is_locked: number::<4>(&head, 0x10)? >> 31 == 1,
                ..layout
            },
            source,
        ))
    } else if woz::is_woz(&head) {
        decoded(woz::decode(&source.read(0..size)?)?)
    } else if shrinkit::is_archive(&head) {
        decoded((
            shrinkit::extract_disk(&source.read(0..size)?)?,
            Order::Blocks,
        ))
    } else if has_extension(name, &["nib"]) {
        nibbles(0..size)
    } else if size == 35 * TRACK as u64 || size == 40 * TRACK as u64 {
        let by_name = if has_extension(name, &["dsk", "do"]) {
            Order::Dos
        } else {
            Order::Blocks
        };
        let order = Order::detect(&source.read(0..18 * TRACK as u64)?)
            .or(known)
            .unwrap_or(by_name);
        Ok((layout(0, size, order)?, source))
    } else {
        Ok((layout(0, size, Order::Blocks)?, source))
    }
}

fn layout(start: u64, size: u64, order: Order) -> Result<Layout> {
    let unit = if order == Order::Dos { TRACK } else { BLOCK } as u64;
    if size == 0 || !size.is_multiple_of(unit) || size > 32 << 20 {
        return Err(not_an_image(format!(
            "its {size} bytes are no disk: that is whole blocks of 512, up to 32 MiB"
        )));
    }
    // ProDOS cannot count the last block of a full 32 MiB.
    Ok(Layout {
        start,
        blocks: (size / BLOCK as u64).min(65_535) as u16,
        order,
        is_locked: false,
    })
}
