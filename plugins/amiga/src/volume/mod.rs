//! The files inside a floppy's image, or a hard file without partitions.

mod block;
mod reader;

use crate::wire::attributes::Date;
use crate::wire::text;
use block::{Block, SIZE};
use reader::{RESERVED, Reader, root_of};
use retrohost_plugin_api::{
    Error, File, FormatInfo, ImageEntry, ImageFormat, Parameter, Result, Value, Values, json,
};

const SIZES: [(&str, u32); 2] = [("880K", 1760), ("1760K", 3520)];
/// The flavours after this one have long names, and another layout.
const LAST_FLAVOUR: u8 = 5;

/// The lowest bit of a volume's flavour.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileSystem {
    Old = 0,
    Fast = 1,
}

impl FileSystem {
    fn reader(self, image: &File) -> Result<Reader<'_>> {
        let blocks = u32::try_from(image.size()? / SIZE as u64)
            .ok()
            .filter(|&blocks| blocks > RESERVED);
        let blocks = blocks.ok_or_else(|| Error::damaged("no Amiga volume has its size"))?;
        Ok(Reader {
            image,
            blocks,
            is_fast: self == Self::Fast,
        })
    }
}

impl ImageFormat for FileSystem {
    fn describe(&self) -> FormatInfo {
        let format = match self {
            Self::Old => FormatInfo::new(
                "amiga-ofs",
                "The Amiga's old file system, for any Kickstart (.adf)",
            ),
            Self::Fast => FormatInfo::new(
                "amiga-ffs",
                "The Amiga's fast file system, from Kickstart 2 on (.adf)",
            ),
        };
        format
            .option(Parameter::text("name", "The volume's name").default("Empty"))
            .option(
                Parameter::choice("size", &SIZES.map(|(word, _)| word), "The disk's size")
                    .default(SIZES[0].0),
            )
    }

    fn recognise(&self, image: &File) -> Result<Option<Value>> {
        let mut magic = [0; 4];
        image.read_at(0, &mut magic)?;
        let [b'D', b'O', b'S', flavour @ ..8] = magic else {
            return Ok(None);
        };
        if flavour & 1 != *self as u8 {
            return Ok(None);
        } else if flavour > LAST_FLAVOUR {
            return Err(Error::other(
                "volumes with long file names cannot be read; it can still be sent",
            ));
        }
        let reader = self.reader(image)?;
        let root = reader.root()?;
        Ok(Some(
            json!({ "name": root.text(block::NAME, text::MAX_NAME_LENGTH), "free": reader.free(&root) }),
        ))
    }

    fn list(&self, image: &File) -> Result<Vec<ImageEntry>> {
        Ok(self
            .reader(image)?
            .tree(None)?
            .into_iter()
            .map(|(entry, _)| entry)
            .collect())
    }

    fn extract(&self, image: &File, path: &str, out: &File) -> Result<()> {
        let reader = self.reader(image)?;
        let found = reader
            .tree(Some(path))?
            .into_iter()
            .find(|(entry, _)| entry.path == path && !entry.folder);
        reader.copy(found.ok_or_else(|| Error::not_in_image(path))?.1, out)
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let (name, size): (String, String) = (options.get("name")?, options.get("size")?);
        text::check_new_name(&name)?;
        let (_, blocks) = SIZES
            .into_iter()
            .find(|(word, _)| *word == size)
            .unwrap_or(SIZES[0]);
        let place = root_of(blocks);
        let volume = [
            blank_root(&text::encode(&name)?, place + 1).0,
            blank_bitmap(blocks, place).0,
        ];
        out.write_at(u64::from(blocks) * SIZE as u64 - 1, &[0])?;
        out.write_at(u64::from(place) * SIZE as u64, volume.as_flattened())?;
        out.write_at(0, &[b'D', b'O', b'S', *self as u8])
    }
}

fn blank_root(name: &[u8], bitmap: u32) -> Block {
    use block::*;
    let mut root = Block::EMPTY;
    let table = TABLE.len() as u32;
    for (index, value) in [
        (TYPE, HEADER),
        (LENGTH, table),
        (BITMAP_IS_VALID, u32::MAX),
        (BITMAPS.start, bitmap),
        (SUBTYPE, ROOT),
    ] {
        root.set(index, value);
    }
    // AmigaDOS tells two disks of one name apart by this.
    let now = Date::from_civil(jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::now()));
    for start in [MODIFIED, DISK_MODIFIED, DISK_CREATED] {
        (start..)
            .zip(now.words())
            .for_each(|(index, word)| root.set(index, word));
    }
    root.0[NAME * 4..][..=name.len()].copy_from_slice(&[&[name.len() as u8], name].concat());
    root.seal(CHECKSUM);
    root
}

/// All is free but the root and this block, which follows it.
fn blank_bitmap(blocks: u32, root: u32) -> Block {
    let mut bitmap = Block::EMPTY;
    for bit in (RESERVED..blocks)
        .filter(|free| !(root..=root + 1).contains(free))
        .map(|free| free - RESERVED)
    {
        let index = 1 + bit as usize / 32;
        bitmap.set(index, bitmap.word(index) | 1 << (bit % 32));
    }
    bitmap.seal(0);
    bitmap
}
