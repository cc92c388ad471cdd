//! Everything that is known about a folder disk besides its blocks.
//!
//! The ledger is saved whole, as JSON. So the names of the serialized fields and variants in this
//! file are a stored format, and must not change.

use retrohost_cpm::z80_mbc2::SLOTS;
use retrohost_cpm::{BLANK, CpmFile, DirectoryEntry, DiskParameters, END_OF_TEXT, Name, RECORD};
use retrohost_plugin_api::Metadata;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::{Duration, SystemTime};

/// A megabyte of blocks. More would push the host's files towards the low end, where CP/M writes.
const MAX_RETIRED: usize = 256;
const MAX_DEPARTED: usize = 32;

/// In a directory entry, the user area. It is [`BLANK`] in a free slot.
const ENTRY_USER: usize = 0;
/// In a directory entry, eight little-endian block numbers.
pub const ENTRY_BLOCKS: Range<usize> = 16..32;

/// The resolution of file times that are whole seconds, as on FAT.
const COARSE_TIME_STEP: Duration = Duration::from_secs(2);
/// The resolution of other file times.
const FINE_TIME_STEP: Duration = Duration::from_millis(20);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    /// The directory by slot, without the slots that are blank.
    directory: BTreeMap<usize, [u8; DirectoryEntry::SIZE]>,
    /// What the machine last saw in the slots that the host has changed since.
    stale: BTreeMap<usize, [u8; DirectoryEntry::SIZE]>,
    /// Blocks that the machine has written, but not yet put in a directory entry.
    pub pending: BTreeSet<u16>,
    /// Blocks of files that the host has changed or removed, oldest first. They are reused last,
    /// because a program may still have those files open.
    retired: Vec<u16>,
    pub links: Vec<Link>,
    /// The contents of recently removed links, so that a renamed file keeps its exact length.
    departed: Vec<Contents>,
    /// By slot, the entries that CP/M cannot have made. The directory has a placeholder for each.
    #[serde(default)]
    pub junk: BTreeMap<usize, [u8; DirectoryEntry::SIZE]>,
}

/// Pairs a file on the disk with its file in the folder, as they were when they last agreed.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Link {
    user: u8,
    letters: [u8; 11],
    pub host_name: String,
    pub contents: Contents,
    pub is_read_only: bool,
    pub stamp: Option<Stamp>,
    /// The host put the file on the disk, and the machine has written none of its entries.
    pub is_foreign: bool,
    pub arrival: Arrival,
    /// What the machine wrote to it may have been meant for another file, so the host's file must
    /// not be overwritten.
    pub is_contested: bool,
}

/// How a file came to be on the disk.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Arrival {
    /// It was there when the disk was created, or the machine wrote it.
    Known,
    /// The host added it later, so CP/M may still believe that its blocks are free.
    Added,
    /// As `Added`, and a program may also still have the previous version open.
    Replaced,
}

/// Identifies the contents of a file.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Contents {
    /// The hash of the bytes, padded to whole records.
    pub hash: u64,
    /// The exact length in the folder.
    pub size: usize,
    pub first_block: Option<u16>,
}

/// A host file's size, modification time and change time. While these stay the same, the file is
/// unchanged. It is a tuple because it is stored as a JSON array.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Stamp(u64, Duration, Duration);

impl Stamp {
    /// Returns `None` while the file is so new that another change could leave its times the same.
    pub fn of(file: &Metadata, now: SystemTime) -> Option<Self> {
        let modified = since_epoch(file.modified);
        let changed = since_epoch(file.changed);
        let time_step = if changed.subsec_nanos() == 0 {
            COARSE_TIME_STEP
        } else {
            FINE_TIME_STEP
        };
        if let Ok(age) = now.duration_since(file.changed)
            && age <= time_step
        {
            return None;
        }
        Some(Self(file.size, modified, changed))
    }
}

/// New files are exported first and erased ones last, so that contents which move from one name to
/// another are always somewhere in the folder.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ExportOrder {
    New,
    Changed,
    Erased,
}

fn since_epoch(time: SystemTime) -> Duration {
    time.duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or_default()
}

pub fn hash(bytes: &[u8]) -> u64 {
    twox_hash::XxHash64::oneshot(0, bytes)
}

/// Fills up the last record.
pub fn pad_to_records(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(RECORD), END_OF_TEXT);
    bytes
}

fn keep_last<T>(items: &mut Vec<T>, count: usize) {
    let excess = items.len().saturating_sub(count);
    items.drain(..excess);
}

impl Link {
    pub fn new(name: Name, host_name: String, contents: Contents, is_read_only: bool) -> Self {
        Self {
            user: name.user,
            letters: name.letters,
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
        match self.directory.get(&slot) {
            Some(&bytes) => DirectoryEntry(bytes),
            None => DirectoryEntry::BLANK,
        }
    }

    /// Every entry that is not blank, with its slot.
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

    pub fn is_on_disk(&self, name: Name) -> bool {
        self.entries().any(|(_, entry)| entry.name() == Some(name))
    }

    pub fn file(&self, parameters: DiskParameters, name: Name) -> Option<CpmFile> {
        let entries = self.entries_of(name);
        let mut files = parameters.files(entries.iter().map(|(_, entry)| entry));
        files.remove(&name)
    }

    /// The names of the files on the disk, and of erased files that still have a link.
    pub fn all_names(&self) -> BTreeSet<Name> {
        let on_disk = self.entries().filter_map(|(_, entry)| entry.name());
        let linked = self.links.iter().map(Link::name);
        on_disk.chain(linked).collect()
    }

    /// The files that `block` belongs to.
    pub fn owners(&self, parameters: DiskParameters, block: u16) -> impl Iterator<Item = Name> {
        self.entries()
            .filter(move |(_, entry)| has_block(parameters, entry, block))
            .filter_map(|(_, entry)| entry.name())
    }

    /// What the machine believes to be in a slot.
    pub fn seen(&self, slot: usize) -> DirectoryEntry {
        match self.stale.get(&slot) {
            Some(&bytes) => DirectoryEntry(bytes),
            None => self.entry(slot),
        }
    }

    /// Whether the host has changed any of `slots` since the machine saw them.
    pub fn has_unseen_changes(&self, slots: Range<usize>) -> bool {
        self.stale.range(slots).next().is_some()
    }

    pub fn mark_seen(&mut self, slots: Range<usize>) {
        self.stale.retain(|slot, _| !slots.contains(slot));
    }

    /// Sets a slot, and what the machine believes to be in it.
    pub fn set(&mut self, slot: usize, entry: DirectoryEntry, seen: DirectoryEntry) {
        if entry == DirectoryEntry::BLANK {
            self.directory.remove(&slot);
        } else {
            self.directory.insert(slot, entry.0);
        }
        if entry == seen {
            self.stale.remove(&slot);
        } else {
            self.stale.insert(slot, seen.0);
        }
    }

    /// Sets a slot without the machine knowing.
    pub fn set_for_host(&mut self, slot: usize, entry: DirectoryEntry) {
        self.set(slot, entry, self.seen(slot));
    }

    pub fn link(&self, name: Name) -> Option<&Link> {
        self.links.iter().find(|link| link.name() == name)
    }

    pub fn link_mut(&mut self, name: Name) -> Option<&mut Link> {
        self.links.iter_mut().find(|link| link.name() == name)
    }

    /// Removes the link of `name`, but remembers its contents for a while.
    pub fn unlink(&mut self, name: Name) {
        for link in self.links.extract_if(.., |link| link.name() == name) {
            self.departed.push(link.contents);
        }
        keep_last(&mut self.departed, MAX_DEPARTED);
    }

    /// The exact length that these contents had under any name.
    pub fn known_size(&self, contents: Contents) -> Option<usize> {
        let linked = self.links.iter().map(|link| &link.contents);
        let newest_departed_first = self.departed.iter().rev();
        for known in linked.chain(newest_departed_first) {
            if known.hash == contents.hash && known.first_block == contents.first_block {
                return Some(known.size);
            }
        }
        None
    }

    /// Takes a file off the disk, and leaves the folder alone.
    pub fn withdraw(&mut self, parameters: DiskParameters, name: Name) {
        for (slot, mut entry) in self.entries_of(name) {
            for (_, block) in parameters.blocks_of(&entry) {
                self.retired.push(block);
            }
            entry.0[ENTRY_USER] = BLANK;
            self.set_for_host(slot, entry);
        }
        keep_last(&mut self.retired, MAX_RETIRED);
        self.links.retain(|link| link.name() != name);
    }

    /// The free blocks, with those that the host should use first at the end. CP/M takes the
    /// lowest blocks, so the host takes the highest, and retired ones only after all others.
    pub fn free_blocks(&self, parameters: DiskParameters) -> Vec<u16> {
        let mut taken = self.pending.clone();
        for (_, entry) in self.entries() {
            for (_, block) in parameters.blocks_of(&entry) {
                taken.insert(block);
            }
        }
        let newest_retired_first = self.retired.iter().rev().copied();
        let mut free = Vec::new();
        for block in newest_retired_first.chain(parameters.data_blocks()) {
            // Marking it as taken keeps a retired block from being listed twice.
            if taken.insert(block) {
                free.push(block);
            }
        }
        free
    }

    /// The free slots, with the lowest at the end. The host takes those first, since CP/M searches
    /// only as far as the highest entry in use.
    pub fn free_slots(&self) -> Vec<usize> {
        (0..SLOTS)
            .rev()
            .filter(|&slot| self.entry(slot).is_free())
            .collect()
    }

    pub fn export_order(&self, name: Name) -> ExportOrder {
        if !self.is_on_disk(name) {
            ExportOrder::Erased
        } else if self.link(name).is_some() {
            ExportOrder::Changed
        } else {
            ExportOrder::New
        }
    }
}

fn has_block(parameters: DiskParameters, entry: &DirectoryEntry, block: u16) -> bool {
    // Every write asks this, and a look at the raw bytes quickly rules out nearly all entries.
    let (block_numbers, _) = entry.0[ENTRY_BLOCKS].as_chunks();
    block_numbers.contains(&block.to_le_bytes())
        && parameters.blocks_of(entry).any(|(_, own)| own == block)
}
