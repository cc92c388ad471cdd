//! CP/M files inside an Altair's image.

use crate::geometry::{Geometry, KNOWN};
use crate::sectors::SECTOR;
use retrohost_cpm::{Blocks, RECORD, Volume};
use retrohost_plugin_api::{
    Error, File, FormatInfo, ImageEntry, ImageFormat, Parameter, Result, Value, Values,
};

pub struct AltairCpm;

struct Disk<'a>(Geometry, &'a File);

impl Blocks for Disk<'_> {
    fn read(&self, block: u16, buffer: &mut [u8]) -> Result<()> {
        let (Self(geometry, image), mut bytes) = (self, [0; SECTOR]);
        for (record, place) in
            (usize::from(block) * geometry.cpm.block_size / RECORD..).zip(buffer.chunks_mut(RECORD))
        {
            let sector = geometry.sector_of(record);
            let start = u64::from(sector.track) * u64::from(geometry.track_length);
            image.read_exact_at(start + sector.offset as u64, &mut bytes)?;
            let bad = || {
                Error::other(format!(
                    "track {} has a sector with a wrong checksum",
                    sector.track
                ))
            };
            place.copy_from_slice(sector.read(&bytes).ok_or_else(bad)?);
        }
        Ok(())
    }
}

fn open(image: &File) -> Result<Volume<Disk<'_>>> {
    let geometry =
        Geometry::of(image.size()?).ok_or_else(|| Error::other("no Altair disk has its size"))?;
    Volume::open(geometry.cpm, Disk(geometry, image)).map_err(|why| {
        let name = geometry.name;
        Error::other(format!(
            "it is {name} for an Altair, but damaged or not CP/M's ({why}); it can still be mounted"
        ))
    })
}

impl ImageFormat for AltairCpm {
    fn describe(&self) -> FormatInfo {
        let disk = Parameter::choice("disk", &KNOWN.map(|disk| disk.word), "The kind of disk");
        FormatInfo::new("altair-cpm", "CP/M on an Altair (.dsk)")
            .option(disk.default(KNOWN[0].word))
    }

    fn recognise(&self, image: &File) -> Result<Option<Value>> {
        let Some(geometry) = Geometry::of(image.size()?) else {
            return Ok(None);
        };
        let mut facts = open(image)?.facts();
        facts["disk"] = geometry.word.into();
        // Its BIOS keeps a second block for the directory, which needs only one.
        if geometry == KNOWN[0] {
            facts["free"] = facts["free"]
                .as_u64()
                .map(|free| free.saturating_sub(2048))
                .into();
        }
        Ok(Some(facts))
    }

    fn list(&self, image: &File) -> Result<Vec<ImageEntry>> {
        open(image).map(Volume::list)
    }

    fn extract(&self, image: &File, path: &str, out: &File) -> Result<()> {
        out.write_at(0, &open(image)?.read(path)?)
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let word: String = options.get("disk")?;
        let disk = KNOWN
            .into_iter()
            .find(|disk| disk.word == word)
            .unwrap_or(KNOWN[0]);
        (0..disk.tracks).try_for_each(|track| {
            out.write_at(
                u64::from(track) * u64::from(disk.track_length),
                &disk.blank_track(track),
            )
        })
    }
}
