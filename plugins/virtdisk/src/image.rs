//! CP/M files inside a Z80-MBC2's image.

use crate::layout::{self, BLOCK, TRACK};
use retrohost_cpm::{BLANK, Blocks, Volume};
use retrohost_plugin_api::{
    Error, File, FormatInfo, ImageEntry, ImageFormat, Result, Value, Values,
};
use retrohost_virtdisk_wire::DISK;

pub struct Z80Cpm;

struct Disk<'a> {
    image: &'a File,
    reserved: usize,
}

impl Blocks for Disk<'_> {
    fn read(&self, block: u16, buffer: &mut [u8]) -> Result<()> {
        self.image
            .read_exact_at((self.reserved + usize::from(block) * BLOCK) as u64, buffer)
    }
}

fn number_of(image: &File) -> Option<(u8, u8)> {
    layout::disk_number(image.path().file_name()?.to_str()?)
}

/// The board goes by a disk's name. Under any other, only the contents can tell whether a track is reserved.
fn open(image: &File) -> Result<Volume<Disk<'_>>> {
    let at = |reserved| Volume::open(layout::format(reserved), Disk { image, reserved });
    let volume = match number_of(image) {
        Some((set, number)) => at(if layout::has_reserved_track(set, number) {
            TRACK
        } else {
            0
        }),
        None => match (at(0), at(TRACK)) {
            (Ok(first), Ok(second)) if first.is_empty() && !second.is_empty() => Ok(second),
            (first, second) => first.or(second),
        },
    };
    volume.map_err(|why| {
        Error::other(format!(
            "as a Z80-MBC2's disk it is damaged or not CP/M's ({why}); it can still be mounted"
        ))
    })
}

impl ImageFormat for Z80Cpm {
    fn describe(&self) -> FormatInfo {
        FormatInfo::new("z80-cpm", "CP/M on a Z80-MBC2 (DS0N01.DSK)")
    }

    fn recognise(&self, image: &File) -> Result<Option<Value>> {
        // cpmtools ends an image after the last block in use.
        let fits = image.size()? == u64::from(DISK) || number_of(image).is_some();
        fits.then(|| Ok(open(image)?.facts())).transpose()
    }

    fn list(&self, image: &File) -> Result<Vec<ImageEntry>> {
        open(image).map(Volume::list)
    }

    fn extract(&self, image: &File, path: &str, out: &File) -> Result<()> {
        out.write_at(0, &open(image)?.read(path)?)
    }

    fn create(&self, _: &Values, out: &File) -> Result<()> {
        (0..u64::from(DISK))
            .step_by(TRACK)
            .try_for_each(|offset| out.write_at(offset, &[BLANK; TRACK]))
    }
}
