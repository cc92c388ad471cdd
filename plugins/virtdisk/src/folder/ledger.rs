//! All that is known of a folder disk besides its blocks. It is saved whole, as JSON.

use super::SLOTS;
use retrohost_cpm::{BLANK, CpmFile, DirectoryEntry, DiskParameters, END_OF_TEXT, Name, RECORD};
use retrohost_plugin_api::Metadata;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::{Duration, SystemTime};

/// A megabyte: more would push the host's files towards the low end, where CP/M writes.
const MAX_RETIRED: usize = 256;
const MAX_DEPARTED: usize = 32;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    /// The directory by slot, without the slots that are blank.
    directory: BTreeMap<usize, [u8; DirectoryEntry::SIZE]>,
    /// What the machine last saw in the slots that the host has changed since.
    stale: BTreeMap<usize, [u8; DirectoryEntry::SIZE]>,
    /// Blocks that the machine has written and not yet named.
    pub pending: BTreeSet<u16>,
    /// Blocks of files that the host has changed or removed, oldest first. A program may still have those open.
    retired: Vec<u16>,
    pub links: Vec<Link>,
    /// Recent contents, so that a file keeps its exact length through any rename.
    departed: Vec<Contents>,
    /// By slot, the entries that CP/M cannot have made. The directory has a placeholder for each.
    #[serde(default)]
    pub junk: BTreeMap<usize, [u8; DirectoryEntry::SIZE]>,
}

/// A file on the disk and its file in the folder, as they were when they last agreed.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Link {
    user: u8,
    letters: [u8; 11],
    pub host_name: String,
    pub contents: Contents,
    pub is_read_only: bool,
    pub stamp: Option<Stamp>,
    /// The host put it on the disk, and the machine has written none of its entries.
    pub is_foreign: bool,
    pub arrival: Arrival,
    /// What the machine wrote to it may have been meant for another file, so the host's is not overwritten.
    pub is_contested: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Arrival {
    /// It came with the disk, or from the machine.
    Known,
    /// CP/M may still believe its blocks to be free.
    Added,
    /// A program may also still have the version before it open.
    Replaced,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Contents {
    /// Of its whole records.
    pub hash: u64,
    /// In the folder.
    pub size: usize,
    pub first_block: Option<u16>,
}

/// Stays the same for as long as a host file does.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Stamp(u64, Duration, Duration);

impl Stamp {
    /// None while the file is so new that another change could leave its times as they are.
    pub fn of(file: &Metadata, now: SystemTime) -> Option<Self> {
        let [modified, changed] = [file.modified, file.changed].map(|time| {
            time.duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default()
        });
        let tick = Duration::from_millis(if changed.subsec_nanos() == 0 {
            2000
        } else {
            20
        });
        (!now
            .duration_since(file.changed)
            .is_ok_and(|age| age <= tick))
        .then_some(Self(file.size, modified, changed))
    }
}

pub fn hash(bytes: &[u8]) -> u64 {
    twox_hash::XxHash64::oneshot(0, bytes)
}

/// Fills up the last record.
pub fn pad(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(RECORD), END_OF_TEXT);
    bytes
}

impl Link {
    pub fn new(
        Name { user, letters }: Name,
        host_name: String,
        contents: Contents,
        is_read_only: bool,
    ) -> Self {
        Self {
            user,
            letters,
            host_name,
            contents,
            is_read_only,
            stamp: None,
            is_foreign: false,
            arrival: Arrival::Known,
            is_contested: false,
        }
    }

    pub fn name(&self) -> Name {
        Name {
            user: self.user,
            letters: self.letters,
        }
    }
}

impl Ledger {
    pub fn entry(&self, slot: usize) -> DirectoryEntry {
        self.directory
            .get(&slot)
            .map_or(DirectoryEntry::BLANK, |&bytes| DirectoryEntry(bytes))
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, DirectoryEntry)> {
        self.directory
            .iter()
            .map(|(&slot, &bytes)| (slot, DirectoryEntry(bytes)))
    }

    pub fn entries_of(&self, name: Name) -> Vec<(usize, DirectoryEntry)> {
        self.entries()
            .filter(|(_, entry)| entry.name() == Some(name))
            .collect()
    }

    pub fn file(&self, format: DiskParameters, name: Name) -> Option<CpmFile> {
        format
            .files(self.entries_of(name).iter().map(|(_, entry)| entry))
            .remove(&name)
    }

    /// Of the files on the disk, and of those that were.
    pub fn all_names(&self) -> BTreeSet<Name> {
        self.entries()
            .filter_map(|(_, entry)| entry.name())
            .chain(self.links.iter().map(Link::name))
            .collect()
    }

    pub fn owners(&self, format: DiskParameters, block: u16) -> impl Iterator<Item = Name> {
        // Every write asks this, and a look at the bytes rules out nearly all entries.
        let has_block = move |entry: &DirectoryEntry| {
            entry.0[16..].as_chunks().0.contains(&block.to_le_bytes())
                && format.blocks_of(entry).any(|(_, named)| named == block)
        };
        self.entries()
            .map(|(_, entry)| entry)
            .filter(has_block)
            .filter_map(|entry| entry.name())
    }

    /// What the machine believes to be in a slot.
    pub fn seen(&self, slot: usize) -> DirectoryEntry {
        self.stale
            .get(&slot)
            .map_or_else(|| self.entry(slot), |&bytes| DirectoryEntry(bytes))
    }

    pub fn has_news(&self, slots: Range<usize>) -> bool {
        self.stale.range(slots).next().is_some()
    }

    pub fn mark_seen(&mut self, slots: Range<usize>) {
        self.stale.retain(|slot, _| !slots.contains(slot));
    }

    /// Sets a slot, and what the machine believes to be in it.
    pub fn set(&mut self, slot: usize, entry: DirectoryEntry, seen: DirectoryEntry) {
        self.directory.remove(&slot);
        self.directory
            .extend((entry != DirectoryEntry::BLANK).then_some((slot, entry.0)));
        self.stale.remove(&slot);
        self.stale.extend((entry != seen).then_some((slot, seen.0)));
    }

    /// Sets a slot behind the machine's back.
    pub fn set_for_host(&mut self, slot: usize, entry: DirectoryEntry) {
        self.set(slot, entry, self.seen(slot));
    }

    pub fn link(&self, name: Name) -> Option<&Link> {
        self.links.iter().find(|link| link.name() == name)
    }

    pub fn link_mut(&mut self, name: Name) -> Option<&mut Link> {
        self.links.iter_mut().find(|link| link.name() == name)
    }

    pub fn unlink(&mut self, name: Name) {
        self.departed.extend(
            self.links
                .extract_if(.., |link| link.name() == name)
                .map(|link| link.contents),
        );
        self.departed
            .drain(..self.departed.len().saturating_sub(MAX_DEPARTED));
    }

    /// The exact length that these contents had under any name.
    pub fn known_size(&self, contents: Contents) -> Option<usize> {
        let mut known = self
            .links
            .iter()
            .map(|link| &link.contents)
            .chain(self.departed.iter().rev());
        known
            .find(|known| (known.hash, known.first_block) == (contents.hash, contents.first_block))
            .map(|known| known.size)
    }

    /// Takes a file off the disk, and leaves the folder alone.
    pub fn withdraw(&mut self, format: DiskParameters, name: Name) {
        for (slot, mut entry) in self.entries_of(name) {
            self.retired
                .extend(format.blocks_of(&entry).map(|(_, block)| block));
            entry.0[0] = BLANK;
            self.set_for_host(slot, entry);
        }
        self.retired
            .drain(..self.retired.len().saturating_sub(MAX_RETIRED));
        self.links.retain(|link| link.name() != name);
    }

    /// In the order in which the host takes them from the end: CP/M takes the lowest, so the host takes the highest.
    pub fn free_blocks(&self, format: DiskParameters) -> Vec<u16> {
        let mut taken = self.pending.clone();
        self.entries()
            .for_each(|(_, entry)| taken.extend(format.blocks_of(&entry).map(|(_, block)| block)));
        self.retired
            .iter()
            .rev()
            .copied()
            .chain(format.data_blocks())
            .filter(|&block| taken.insert(block))
            .collect()
    }

    /// The lowest last, since CP/M searches only as far as the highest entry in use.
    pub fn free_slots(&self) -> Vec<usize> {
        (0..SLOTS)
            .rev()
            .filter(|&slot| self.entry(slot).is_free())
            .collect()
    }

    /// New files are exported first and erased ones last, so that contents which move are always somewhere.
    pub fn export_rank(&self, name: Name) -> u8 {
        if self.entries_of(name).is_empty() {
            2
        } else {
            self.link(name).is_some().into()
        }
    }
}
