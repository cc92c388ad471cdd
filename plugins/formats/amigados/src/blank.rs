//! A freshly formatted volume.

use crate::attributes::Date;
use crate::block::{self, Block, RESERVED_BLOCKS, SIZE, root_number};
use crate::text;
use retrohost_plugin_api::{File, Result};

/// `block_count` must be small enough for one block of bitmap, which follows the root.
pub fn write(out: &File, name: &str, block_count: u32, flavour: u8) -> Result<()> {
    text::check_new_name(name)?;
    let root = root_number(block_count);
    let offset_of = |number: u32| u64::from(number) * SIZE as u64;
    out.write_at(offset_of(block_count) - 1, &[0])?;
    out.write_at(
        offset_of(root),
        &root_block(&text::encode(name)?, root + 1).0,
    )?;
    out.write_at(offset_of(root + 1), &bitmap_block(block_count, root).0)?;
    out.write_at(0, &[b'D', b'O', b'S', flavour])
}

fn root_block(name: &[u8], bitmap: u32) -> Block {
    let mut root = Block::EMPTY;
    root.set(block::TYPE, block::HEADER);
    root.set(block::LENGTH, block::TABLE.len() as u32);
    root.set(block::BITMAP_IS_VALID, u32::MAX);
    root.set(block::BITMAPS.start, bitmap);
    root.set(block::SUBTYPE, block::ROOT);
    // AmigaDOS tells two disks of one name apart by these dates.
    let now = Date::from_civil(jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::now()));
    for field in [block::MODIFIED, block::DISK_MODIFIED, block::DISK_CREATED] {
        root.set_date(field, now);
    }
    root.set_text(block::NAME, name);
    root.set_checksum(block::CHECKSUM);
    root
}

/// All is free but the root and this block.
fn bitmap_block(block_count: u32, root: u32) -> Block {
    let mut bitmap = Block::EMPTY;
    for number in RESERVED_BLOCKS..block_count {
        if number != root && number != root + 1 {
            bitmap.mark_free(number - RESERVED_BLOCKS);
        }
    }
    bitmap.set_checksum(block::BITMAP_CHECKSUM);
    bitmap
}
