//! DOS 3.3: one catalog, and files that are lists of sectors. A file's length is known only from its contents.

use super::{Disk, store, word};
use crate::image::{FLOPPY, Order};
use crate::wire::PAGE;
use retrohost_plugin_api::{
    Error, File, FormatInfo, ImageEntry, ImageFolder, ImageFormat, Parameter, Result, Value,
    Values, json,
};
use std::collections::HashSet;

const SECTORS: u8 = 16;
const CATALOG_TRACK: u8 = 17;
const MAX_TRACKS: u8 = 50;
const PAIRS: u8 = 122;
const BITMAP: usize = 0x38;
const ENTRY: usize = 35;
const DELETED: u8 = 0xff;
/// As much as ProDOS allows. A damaged chain could be 25 MB of holes.
const MAX_SECTORS: usize = 1 << 16;

pub struct Dos33;

type CatalogEntry = [u8; ENTRY];

fn kind(entry: &CatalogEntry) -> &'static str {
    ["T", "I", "A", "B", "S", "R", "AA", "BB"][(entry[2] & 0x7f)
        .checked_ilog2()
        .map_or(0, |bit| bit as usize + 1)]
}

impl Disk<'_> {
    fn sector(&self, [track, sector]: [u8; 2]) -> Result<Vec<u8>> {
        if sector >= SECTORS || u16::from(track) >= (self.image.blocks() / 8).min(MAX_TRACKS.into())
        {
            return Err(Error::damaged(format!(
                "it has no track {track}, sector {sector}"
            )));
        }
        self.image.read(
            self.file,
            Order::Dos.place(usize::from(track) * 16 + usize::from(sector)),
            1,
        )
    }

    /// The sectors that are linked from `next` on.
    fn chain(&self, mut next: [u8; 2]) -> impl Iterator<Item = Result<Vec<u8>>> {
        let mut seen = HashSet::new();
        std::iter::from_fn(move || {
            let [track, _] = next;
            let looped = || Err(Error::damaged(format!("its links loop on track {track}")));
            let sector = (track != 0).then(|| {
                if seen.insert(next) {
                    self.sector(next)
                } else {
                    looped()
                }
            })?;
            next = sector
                .as_ref()
                .map_or([0; 2], |sector| [sector[1], sector[2]]);
            Some(sector)
        })
    }

    /// Each file with its path. DOS stops at the first entry that was never used.
    fn catalog(&self) -> Result<Vec<(String, CatalogEntry)>> {
        let (contents, mut top, mut files) = (
            self.sector([CATALOG_TRACK, 0])?,
            ImageFolder::default(),
            Vec::new(),
        );
        for sector in self.chain([contents[1], contents[2]]) {
            for entry in sector?[0x0b..]
                .as_chunks::<ENTRY>()
                .0
                .iter()
                .filter(|entry| entry[0] != DELETED)
            {
                if entry[0] == 0 {
                    return Ok(files);
                }
                let name: String = entry[3..33]
                    .iter()
                    .map(|byte| char::from(byte & 0x7f))
                    .collect();
                files.push((top.path_of(name.trim_end_matches(' ')), *entry));
            }
        }
        Ok(files)
    }

    /// A file's sectors up to its last, with track 0 for a hole.
    fn sectors_of(&self, entry: &CatalogEntry) -> Result<Vec<[u8; 2]>> {
        let mut sectors = Vec::new();
        for list in self.chain([entry[0], entry[1]]) {
            sectors.extend_from_slice(list?[0x0c..].as_chunks().0);
            if sectors.len() > MAX_SECTORS {
                return Err(Error::damaged("the file has no end"));
            }
        }
        sectors.truncate(
            sectors
                .iter()
                .rposition(|[track, _]| *track != 0)
                .map_or(0, |last| last + 1),
        );
        Ok(sectors)
    }

    /// Where a file's contents lie in its sectors, and a binary's address.
    fn extent(
        &self,
        entry: &CatalogEntry,
        sectors: &[[u8; 2]],
    ) -> Result<(std::ops::Range<usize>, Option<u16>)> {
        let (all, Some((&first, &last))) =
            (sectors.len() * PAGE, sectors.first().zip(sectors.last()))
        else {
            return Ok((0..0, None));
        };
        let (range, address) = match kind(entry) {
            "A" | "I" => (2..2 + usize::from(word(&self.sector(first)?, 0)), None),
            "B" => self
                .sector(first)
                .map(|head| (4..4 + usize::from(word(&head, 2)), Some(word(&head, 0))))?,
            // Zeros also lie between the records of a random-access text, so only the last ones go.
            "T" => (
                0..all
                    - self
                        .sector(last)?
                        .iter()
                        .rev()
                        .take_while(|&&byte| byte == 0)
                        .count(),
                None,
            ),
            _ => (0..all, None),
        };
        if range.end > all {
            Err(Error::damaged("the file is shorter than its header says"))
        } else {
            Ok((range, address))
        }
    }
}

impl ImageFormat for Dos33 {
    fn describe(&self) -> FormatInfo {
        FormatInfo::new("dos33", "DOS 3.3 on an Apple II (.dsk, .do or .po)")
            .option(Parameter::integer("volume", 1..=254, "The volume's number").default(254))
    }

    fn recognise(&self, image: &File) -> Result<Option<Value>> {
        let tracks =
            |disk: &Disk<'_>| (35..=MAX_TRACKS.into()).contains(&(disk.image.blocks() / 8));
        let Some(disk) = Disk::recognise(image)?.filter(tracks) else {
            return Ok(None);
        };
        let contents = disk.sector([CATALOG_TRACK, 0])?;
        let bitmap = contents[BITMAP..]
            .chunks(4)
            .take(contents[0x34].into())
            .flat_map(|track| &track[..2]);
        let free = bitmap
            .map(|byte| byte.count_ones() as usize * PAGE)
            .sum::<usize>();
        Ok(([contents[0x27], contents[0x35]] == [PAIRS, SECTORS])
            .then(|| json!({ "volume": contents[6], "free": free })))
    }

    /// Catalogs are often decorated with entries that lead nowhere, so a bad file is listed with its problem.
    fn list(&self, image: &File) -> Result<Vec<ImageEntry>> {
        let disk = Disk::open(image)?;
        let describe = |(path, entry): (String, CatalogEntry)| {
            let file = match disk
                .sectors_of(&entry)
                .and_then(|sectors| disk.extent(&entry, &sectors))
            {
                Ok((range, address)) => ImageEntry::file(path, range.len() as u64)
                    .with("address", address.map(|address| format!("${address:04X}"))),
                Err(_) => ImageEntry::file(path, 0).with("problem", "damaged"),
            };
            file.with("type", kind(&entry))
                .with("locked", entry[2] >= 0x80)
        };
        Ok(disk.catalog()?.into_iter().map(describe).collect())
    }

    fn extract(&self, image: &File, path: &str, out: &File) -> Result<()> {
        let disk = Disk::open(image)?;
        let (_, entry) = disk
            .catalog()?
            .into_iter()
            .find(|(listed, _)| listed == path)
            .ok_or_else(|| Error::not_in_image(path))?;
        let sectors = disk.sectors_of(&entry)?;
        let (range, _) = disk.extent(&entry, &sectors)?;
        let mut bytes = Vec::new();
        for &place in &sectors[..range.end.div_ceil(PAGE)] {
            bytes.extend(if place[0] == 0 {
                vec![0; PAGE]
            } else {
                disk.sector(place)?
            });
        }
        out.write_at(0, &bytes[range])
    }

    /// There is no DOS on it, so tracks 1 and 2 are free. Track 0 can never be used.
    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let mut disk = vec![0; usize::from(FLOPPY) * 2 * PAGE];
        let (contents, catalog) = disk[usize::from(CATALOG_TRACK) * 16 * PAGE..].split_at_mut(PAGE);
        contents[..7].copy_from_slice(&[
            4,
            CATALOG_TRACK,
            SECTORS - 1,
            3,
            0,
            0,
            options.get("volume")?,
        ]);
        contents[0x27] = PAIRS;
        contents[0x30..BITMAP].copy_from_slice(&[CATALOG_TRACK, 1, 0, 0, 35, SECTORS, 0, 1]);
        for track in (1..35).filter(|&track| track != CATALOG_TRACK) {
            contents[BITMAP + 4 * usize::from(track)..][..2].fill(0xff);
        }
        for (before, sector) in (1..SECTORS - 1).zip(catalog.chunks_mut(PAGE).skip(1)) {
            sector[1..3].copy_from_slice(&[CATALOG_TRACK, before]);
        }
        store(out, Order::Dos.convert(&disk), FLOPPY)
    }
}
