//! The parts of a file that journalled writes touch: as they are found, and as the writes make
//! them.

use crate::base::disk;
use crate::history::fingerprint::{Fingerprint, Hash};
use crate::history::segment::{Segment, Write};
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const SECTOR: usize = 512;

/// Where a byte that was found in the file comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    /// No write covers it, so nothing is known of it.
    NotWritten,
    /// It is the old or the new byte of some write.
    Journalled,
    /// A write covers it, but no journalled version matches it.
    Foreign,
}

struct Sector {
    /// Short where the file ends.
    found: Vec<u8>,
    /// With all the writes made.
    wanted: Vec<u8>,
    origins: [Origin; SECTOR],
}

impl Sector {
    fn read(file: &File, offset: u64) -> io::Result<Self> {
        let mut found = vec![0; SECTOR];
        let length = disk::read_at(file, offset, &mut found)?;
        found.truncate(length);
        Ok(Self {
            wanted: found.clone(),
            found,
            origins: [Origin::NotWritten; SECTOR],
        })
    }

    fn write(&mut self, at: usize, old: Option<u8>, new: u8) {
        if self.wanted.len() <= at {
            self.wanted.resize(at + 1, 0);
        }
        self.wanted[at] = new;
        let found = self.found.get(at).copied();
        // Past the end counts as zeros: a file's size and its bytes need not be stored together.
        let is_journalled = found == Some(new) || found.unwrap_or(0) == old.unwrap_or(0);
        if is_journalled {
            self.origins[at] = Origin::Journalled;
        } else if self.origins[at] == Origin::NotWritten {
            self.origins[at] = Origin::Foreign;
        }
    }

    /// One write from the first to the last byte that is not as wanted. `start` is the sector's
    /// offset.
    fn missing_write(&self, start: u64) -> Option<Write<'_>> {
        let differs = |&at: &usize| self.found.get(at) != self.wanted.get(at);
        let first = (0..self.wanted.len()).find(differs)?;
        let end = (0..self.wanted.len()).rfind(differs)? + 1;
        Some(Write {
            time: 0,
            offset: start + first as u64,
            old: &self.found[first..end.min(self.found.len())],
            new: &self.wanted[first..end],
        })
    }
}

pub struct Overlay {
    /// By their offsets.
    sectors: BTreeMap<u64, Sector>,
}

impl Overlay {
    pub fn new<'a>(segments: impl Iterator<Item = &'a Segment>, file: &File) -> io::Result<Self> {
        let mut overlay = Self {
            sectors: BTreeMap::new(),
        };
        for write in segments.flat_map(Segment::writes) {
            overlay.add(write, file)?;
        }
        Ok(overlay)
    }

    fn add(&mut self, write: Write<'_>, file: &File) -> io::Result<()> {
        let first = write.offset - write.offset % SECTOR as u64;
        for start in (first..write.end()).step_by(SECTOR) {
            let sector = match self.sectors.entry(start) {
                Entry::Occupied(sector) => sector.into_mut(),
                Entry::Vacant(sector) => sector.insert(Sector::read(file, start)?),
            };
            let from = write.offset.max(start);
            let to = write.end().min(start + SECTOR as u64);
            for offset in from..to {
                let in_write = (offset - write.offset) as usize;
                let in_sector = (offset - start) as usize;
                let old = write.old.get(in_write).copied();
                sector.write(in_sector, old, write.new[in_write]);
            }
        }
        Ok(())
    }

    /// Whether the file has all of the writes.
    pub fn is_in_place(&self) -> bool {
        self.sectors
            .values()
            .all(|sector| sector.found == sector.wanted)
    }

    /// Whether every written byte holds one of its journalled versions, as after a crash.
    pub fn is_journalled(&self) -> bool {
        self.sectors
            .values()
            .all(|sector| !sector.origins.contains(&Origin::Foreign))
    }

    /// The writes that the file lacks, as one for each sector, without a time.
    pub fn missing_writes(&self) -> impl Iterator<Item = Write<'_>> {
        self.sectors
            .iter()
            .filter_map(|(&start, sector)| sector.missing_write(start))
    }

    /// What a file with the fingerprint `found` would be with the writes.
    pub fn fingerprint_after(&self, found: Fingerprint) -> Fingerprint {
        let mut size = found.size;
        let mut change = Hash::default();
        for write in self.missing_writes() {
            size = size.max(write.end());
            change = change + Hash::of_write(write.offset, write.old, write.new);
        }
        Fingerprint::new(size, found.hash().map(|hash| hash + change))
    }

    /// Writes even the sectors that look right: after a failed sync, the kernel shows pages that it
    /// will never store. Only the outcome is written, so that no sector goes back in time.
    pub fn apply(&self, file: &File) -> io::Result<()> {
        for (start, sector) in &self.sectors {
            file.write_all_at(&sector.wanted, *start)?;
        }
        Ok(())
    }
}
