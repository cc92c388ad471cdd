//! ProDOS: a tree of directories, and files that are trees of blocks.

#![forbid(unsafe_code)]

mod blank;
mod directory;
mod volume;

use retrohost_containers::apple::{self, Unit};
use retrohost_plugin_api::{File, FormatInfo, ImageFormat, Parameter, Result, Values, Volume};
use volume::ProdosVolume;

const BLOCK: usize = 512;
/// The sizes of blank disks, and their blocks. The first is the default.
const SIZES: [(&str, u16); 3] = [("140K", 280), ("800K", 1600), ("32M", 65_535)];

/// The format `prodos`.
pub struct Prodos;

impl ImageFormat for Prodos {
    fn describe(&self) -> FormatInfo {
        let sizes = SIZES.map(|(name, _)| name);
        FormatInfo::new("prodos", "ProDOS on an Apple II (.po, .dsk or .hdv)")
            .option(Parameter::text("name", "The volume's name").default("BLANK"))
            .option(Parameter::choice("size", &sizes, "The disk's size").default(sizes[0]))
    }

    fn open(&'static self, image: File) -> Result<Option<Box<dyn Volume>>> {
        let Some(device) = apple::Device::open(image, Unit::ProdosBlock)? else {
            return Ok(None);
        };
        Ok(ProdosVolume::open(device)?.map(retrohost_disk::volume))
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let name: String = options.get("name")?;
        let size: String = options.get("size")?;
        let (_, blocks) = SIZES
            .into_iter()
            .find(|(known, _)| *known == size)
            .unwrap_or(SIZES[0]);
        apple::write_blank(out, blank::first_blocks(&name, blocks)?, blocks)
    }
}
