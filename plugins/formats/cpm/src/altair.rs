//! CP/M as an Altair has it.

use crate::volume::{CpmVolume, Layout};
use crate::{BLANK, DiskParameters};
use retrohost_containers::altair::{Device, EIGHT_INCH, GEOMETRIES, Geometry, MINIDISK};
use retrohost_plugin_api::{
    Error, File, FormatInfo, ImageFormat, Parameter, Result, Values, Volume,
};

/// The file system on each kind of disk.
pub fn parameters(geometry: Geometry) -> DiskParameters {
    match geometry {
        EIGHT_INCH => DiskParameters {
            block_size: 2048,
            blocks: 150,
            slots: 64,
            extents_per_entry: 1,
        },
        MINIDISK => DiskParameters {
            block_size: 1024,
            blocks: 62,
            slots: 32,
            extents_per_entry: 1,
        },
        _ => DiskParameters {
            block_size: 4096,
            blocks: 2046,
            slots: 512,
            extents_per_entry: 2,
        },
    }
}

/// The format `altair-cpm`.
pub struct AltairCpm;

impl ImageFormat for AltairCpm {
    fn describe(&self) -> FormatInfo {
        let disk = Parameter::choice(
            "disk",
            &GEOMETRIES.map(|disk| disk.name),
            "The kind of disk",
        );
        FormatInfo::new("altair-cpm", "CP/M on an Altair (.dsk)")
            .option(disk.default(EIGHT_INCH.name))
    }

    fn open(&'static self, image: File) -> Result<Option<Box<dyn Volume>>> {
        let Some(geometry) = Geometry::of(image.size()?) else {
            return Ok(None);
        };
        let layout = Layout {
            parameters: parameters(geometry),
            first_record: 0,
            spare_directory_blocks: usize::from(geometry == EIGHT_INCH),
            disk_name: Some(geometry.name),
        };
        match CpmVolume::open(Device::new(image, geometry), layout) {
            Ok(volume) => Ok(Some(retrohost_disk::volume(volume))),
            Err(why) => Err(Error::other(format!(
                "it is {} for an Altair, but damaged or not CP/M's ({why}); it can still be mounted",
                geometry.description
            ))),
        }
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let name: String = options.get("disk")?;
        let disk = GEOMETRIES
            .into_iter()
            .find(|disk| disk.name == name)
            .unwrap_or(EIGHT_INCH);
        for track in 0..disk.tracks {
            out.write_at(disk.track_offset(track), &disk.blank_track(track, BLANK))?;
        }
        Ok(())
    }
}
