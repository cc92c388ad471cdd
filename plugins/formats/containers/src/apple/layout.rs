//! Tells the containers apart, and finds where each has its blocks. A new one goes into [`find`].

use super::{BLOCK, Order, TRACK, gcr, shrinkit, two_img, woz};
use crate::source::Source;
use crate::{gzip, has_extension, not_an_image};
use retrohost_plugin_api::{File, Result};

/// Enough to recognise any container by.
const HEAD_SIZE: u64 = 256;
const MAX_DISK_SIZE: u64 = 32 << 20;

/// Where the blocks lie, in the file or in what was decoded from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub start: u64,
    pub blocks: u16,
    pub order: Order,
    pub is_locked: bool,
}

impl Layout {
    fn new(start: u64, size: u64, order: Order) -> Result<Self> {
        let unit = if order == Order::Dos { TRACK } else { BLOCK };
        if size == 0 || !size.is_multiple_of(unit as u64) || size > MAX_DISK_SIZE {
            return Err(not_an_image(format!(
                "it has {size} bytes, but a disk is whole blocks of 512, up to 32 MiB"
            )));
        }
        // ProDOS cannot count the last block of a full 32 MiB.
        let blocks = u16::try_from(size / BLOCK as u64).unwrap_or(u16::MAX);
        Ok(Self {
            start,
            blocks,
            order,
            is_locked: false,
        })
    }
}

/// The layout, and the bytes that it describes. `known_order` decides for a floppy whose contents
/// do not.
pub fn find(file: &File, known_order: Option<Order>) -> Result<(Layout, Source<'_>)> {
    let mut source = Source::File(file);
    let mut name = file.path();
    if has_extension(&name, &["gz"]) && source.read(0..2)? == gzip::MAGIC {
        source = Source::Memory(gzip::unpack(&source.read_all()?)?);
        name.set_extension("");
    }

    let head = source.read(0..HEAD_SIZE)?;
    let size = source.size()?;
    if two_img::is_two_img(&head) {
        return find_in_two_img(&head, source);
    }
    if woz::is_woz(&head) {
        let (bytes, order) = woz::decode(&source.read_all()?)?;
        return in_memory(bytes, order);
    }
    if shrinkit::is_archive(&head) {
        return in_memory(shrinkit::extract_disk(&source.read_all()?)?, Order::Blocks);
    }
    if has_extension(&name, &["nib"]) {
        return in_memory(gcr::decode_nib(&source.read_all()?)?, Order::Dos);
    }

    let mut order = Order::Blocks;
    if size == 35 * TRACK as u64 || size == 40 * TRACK as u64 {
        let by_contents = Order::detect(&source.read(0..Order::DETECT_SIZE as u64)?);
        let by_name = if has_extension(&name, &["dsk", "do"]) {
            Order::Dos
        } else {
            Order::Blocks
        };
        order = by_contents.or(known_order).unwrap_or(by_name);
    }
    Ok((Layout::new(0, size, order)?, source))
}

fn in_memory<'a>(bytes: Vec<u8>, order: Order) -> Result<(Layout, Source<'a>)> {
    let layout = Layout::new(0, bytes.len() as u64, order)?;
    Ok((layout, Source::Memory(bytes)))
}

fn find_in_two_img<'a>(head: &[u8], source: Source<'a>) -> Result<(Layout, Source<'a>)> {
    let header = two_img::Header::parse(head, source.size()?)?;
    match header.contents {
        two_img::Contents::Sectors(order) => {
            let mut layout = Layout::new(
                header.data.start,
                header.data.end - header.data.start,
                order,
            )?;
            layout.is_locked = header.is_locked;
            Ok((layout, source))
        }
        two_img::Contents::Nibbles => {
            in_memory(gcr::decode_nib(&source.read(header.data)?)?, Order::Dos)
        }
    }
}
