//! The parts of a file that journalled writes touch: as they are found, and as the writes make them.

use crate::base::disk;
use crate::history::fingerprint::{Fingerprint, Hash};
use crate::history::segment::{Segment, Write};
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const SECTOR: usize = 512;

struct Sector {
    /// Short where the file ends.
    found: Vec<u8>,
    wanted: Vec<u8>,
    /// For each byte, whether a write covers it and no journalled version of it is the one that was found.
    is_foreign: [Option<bool>; SECTOR],
}

impl Sector {
    fn read(file: &File, offset: u64) -> io::Result<Self> {
        let mut found = vec![0; SECTOR];
        let length = disk::read_at(file, offset, &mut found)?;
        found.truncate(length);
        Ok(Self {
            wanted: found.clone(),
            found,
            is_foreign: [None; SECTOR],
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
        self.is_foreign[at] = Some(self.is_foreign[at].unwrap_or(true) && !is_journalled);
    }
}

/// Sectors by their offsets.
pub struct Overlay(BTreeMap<u64, Sector>);

impl Overlay {
    pub fn new<'a>(segments: impl Iterator<Item = &'a Segment>, file: &File) -> io::Result<Self> {
        let mut overlay = Self(BTreeMap::new());
        for write in segments.flat_map(Segment::writes) {
            overlay.add(write, file)?;
        }
        Ok(overlay)
    }

    fn add(&mut self, write: Write<'_>, file: &File) -> io::Result<()> {
        let first = write.offset - write.offset % SECTOR as u64;
        for start in (first..write.end()).step_by(SECTOR) {
            let sector = match self.0.entry(start) {
                Entry::Occupied(sector) => sector.into_mut(),
                Entry::Vacant(sector) => sector.insert(Sector::read(file, start)?),
            };
            for offset in start.max(write.offset)..write.end().min(start + SECTOR as u64) {
                let index = (offset - write.offset) as usize;
                sector.write(
                    (offset - start) as usize,
                    write.old.get(index).copied(),
                    write.new[index],
                );
            }
        }
        Ok(())
    }

    /// Whether the file has all of the writes.
    pub fn is_in_place(&self) -> bool {
        self.0.values().all(|sector| sector.found == sector.wanted)
    }

    /// Whether every written byte holds one of its journalled versions, as after a crash.
    pub fn is_journalled(&self) -> bool {
        self.0
            .values()
            .all(|sector| !sector.is_foreign.contains(&Some(true)))
    }

    /// The writes that the file lacks, as one for each sector, without a time.
    pub fn missing_writes(&self) -> impl Iterator<Item = Write<'_>> {
        self.0
            .iter()
            .filter_map(|(start, Sector { found, wanted, .. })| {
                let differs = |&at: &usize| found.get(at) != wanted.get(at);
                let first = (0..wanted.len()).find(differs)?;
                let end = (0..wanted.len()).rfind(differs)? + 1;
                let old = &found[first..end.min(found.len())];
                Some(Write {
                    time: 0,
                    offset: start + first as u64,
                    old,
                    new: &wanted[first..end],
                })
            })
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

    /// Writes even the sectors that look right: after a failed sync, the kernel shows pages that it will never store.
    /// Only the outcome is written, so that no sector goes back in time.
    pub fn apply(&self, file: &File) -> io::Result<()> {
        for (start, sector) in &self.0 {
            file.write_all_at(&sector.wanted, *start)?;
        }
        Ok(())
    }
}
