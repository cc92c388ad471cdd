//! An Apple image as a block device, and the writing of blank ones.

use super::{BLOCK, FLOPPY_BLOCKS, Image, Order, PAGE};
use crate::has_extension;
use retrohost_disk::BlockDevice;
use retrohost_plugin_api::{Error, ErrorKind, File, Result};

/// The extensions that promise more than plain blocks.
const WRAPPED_EXTENSIONS: &[&str] = &["2mg", "2img", "woz", "nib", "shk", "sdk"];

/// What a file system counts in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Blocks of 512 bytes.
    ProdosBlock,
    /// Sectors of 256 bytes, numbered `16 * track + sector` as DOS 3.3 counts them.
    DosSector,
}

/// An open image.
pub struct Device {
    image: Image,
    file: File,
    unit: Unit,
}

impl Device {
    /// `None` for a file that is not an Apple image. Damage to a container is reported only
    /// where the file's name promises that container.
    pub fn open(file: File, unit: Unit) -> Result<Option<Self>> {
        let is_wrapped = has_extension(&file.path(), WRAPPED_EXTENSIONS);
        match Image::examine(&file, None) {
            Ok(image) => Ok(Some(Self { image, file, unit })),
            Err(error) if error.is(ErrorKind::Unsupported) && !is_wrapped => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl BlockDevice for Device {
    fn block_size(&self) -> usize {
        match self.unit {
            Unit::ProdosBlock => BLOCK,
            Unit::DosSector => PAGE,
        }
    }

    fn block_count(&self) -> u64 {
        u64::from(self.image.blocks()) * (BLOCK / self.block_size()) as u64
    }

    fn read(&self, first: u64, buffer: &mut [u8]) -> Result<()> {
        let pages_per_block = self.block_size() / PAGE;
        for (number, block) in (first as usize..).zip(buffer.chunks_mut(self.block_size())) {
            let first_page = match self.unit {
                Unit::ProdosBlock => number * pages_per_block,
                Unit::DosSector => Order::Dos.page_in_file(number),
            };
            block.copy_from_slice(&self.image.read(&self.file, first_page, pages_per_block)?);
        }
        Ok(())
    }
}

/// Writes a disk of `blocks` blocks that begins with `start`, which is in block order, and is
/// otherwise zeros. The file gets the order that its name calls for.
pub fn write_blank(out: &File, mut start: Vec<u8>, blocks: u16) -> Result<()> {
    let path = out.path();
    if has_extension(&path, WRAPPED_EXTENSIONS) || has_extension(&path, &["gz"]) {
        return Err(Error::invalid(
            "a blank disk is a plain image; end its name in .po, .dsk, .do or .hdv",
        ));
    }
    let size = usize::from(blocks) * BLOCK;
    if blocks == FLOPPY_BLOCKS && has_extension(&path, &["dsk", "do"]) {
        start.resize(size, 0);
        start = Order::Dos.convert(&start);
    }
    out.write_at(size as u64 - 1, &[0])?;
    out.write_at(0, &start)
}
