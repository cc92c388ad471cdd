//! The formats `amiga-ofs` and `amiga-ffs`.

use crate::blank;
use crate::block::SIZE;
use crate::volume::AmigaVolume;
use retrohost_disk::RawDevice;
use retrohost_plugin_api::{
    Error, File, FormatInfo, ImageFormat, Parameter, Result, Values, Volume,
};

/// The sizes of blank disks, and their blocks. The first is the default.
const SIZES: [(&str, u32); 2] = [("880K", 1760), ("1760K", 3520)];
/// The flavours from this one on have long names, and another layout.
const FIRST_LONG_NAME_FLAVOUR: u8 = 6;

/// The two file systems. A volume starts with `DOS` and its flavour, whose lowest bit says which.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AmigaDos {
    /// Each data block has a header.
    Old = 0,
    /// Data blocks hold only data.
    Fast = 1,
}

impl ImageFormat for AmigaDos {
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
        let sizes = SIZES.map(|(name, _)| name);
        format
            .option(Parameter::text("name", "The volume's name").default("Empty"))
            .option(Parameter::choice("size", &sizes, "The disk's size").default(sizes[0]))
    }

    fn open(&'static self, image: File) -> Result<Option<Box<dyn Volume>>> {
        let mut magic = [0; 4];
        image.read_at(0, &mut magic)?;
        let [b'D', b'O', b'S', flavour @ ..8] = magic else {
            return Ok(None);
        };
        if flavour & 1 != *self as u8 {
            return Ok(None);
        }
        if flavour >= FIRST_LONG_NAME_FLAVOUR {
            return Err(Error::other(
                "volumes with long file names cannot be read; it can still be sent",
            ));
        }
        let volume = AmigaVolume::open(RawDevice::new(image, SIZE)?, *self == Self::Fast)?;
        Ok(Some(retrohost_disk::volume(volume)))
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let name: String = options.get("name")?;
        let size: String = options.get("size")?;
        let (_, blocks) = SIZES
            .into_iter()
            .find(|(known, _)| *known == size)
            .unwrap_or(SIZES[0]);
        blank::write(out, &name, blocks, *self as u8)
    }
}
