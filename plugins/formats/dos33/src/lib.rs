//! DOS 3.3: one catalog, and files that are lists of sectors. A file's length is known only from
//! its contents.

#![forbid(unsafe_code)]

mod blank;
mod sectors;
mod volume;

use retrohost_containers::apple::{self, FLOPPY_BLOCKS, Order, Unit};
use retrohost_plugin_api::{File, FormatInfo, ImageFormat, Parameter, Result, Values, Volume};
use volume::DosVolume;

/// The format `dos33`.
pub struct Dos33;

impl ImageFormat for Dos33 {
    fn describe(&self) -> FormatInfo {
        FormatInfo::new("dos33", "DOS 3.3 on an Apple II (.dsk, .do or .po)")
            .option(Parameter::integer("volume", 1..=254, "The volume's number").default(254))
    }

    fn open(&'static self, image: File) -> Result<Option<Box<dyn Volume>>> {
        let Some(device) = apple::Device::open(image, Unit::DosSector)? else {
            return Ok(None);
        };
        Ok(DosVolume::open(device)?.map(retrohost_disk::volume))
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let sectors = blank::floppy(options.get("volume")?);
        apple::write_blank(out, Order::Dos.convert(&sectors), FLOPPY_BLOCKS)
    }
}
