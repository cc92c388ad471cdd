//! Just enough of CP/M to change a disk.

use super::{Bridge, DISK, SECTOR, SELECT, request};

const RECORD_SIZE: usize = 128;
const BLOCK_SIZE: usize = 4096;
const SECTORS_PER_BLOCK: usize = BLOCK_SIZE / SECTOR;
const BLOCKS: usize = 2048;

const ENTRY_SIZE: usize = 32;
const ENTRIES: usize = 512;
const ENTRIES_PER_SECTOR: usize = SECTOR / ENTRY_SIZE;
const DIRECTORY_SECTORS: usize = ENTRIES / ENTRIES_PER_SECTOR;
const DIRECTORY_BLOCKS: usize = DIRECTORY_SECTORS / SECTORS_PER_BLOCK;

const EXTENT_SIZE: usize = 16_384;
const EXTENTS_PER_ENTRY: usize = 2;
const BYTES_PER_ENTRY: usize = EXTENTS_PER_ENTRY * EXTENT_SIZE;
/// An extent's number is split in two fields, of which the low one counts up to this.
const EXTENTS_PER_MODULE: usize = 32;

/// In place of the user number.
const FREE: u8 = 0xe5;
/// The top bit of each letter is an attribute.
const LETTER_MASK: u8 = 0x7f;
/// Stands for whatever the buffer held beyond the end of a file.
const FILLER: u8 = 0x55;

/// Offsets in a directory entry.
mod field {
    use std::ops::Range;

    pub const USER: usize = 0;
    pub const USER_AND_NAME: Range<usize> = 0..12;
    pub const EXTENT: usize = 12;
    pub const MODULE: usize = 14;
    /// In the entry's last extent.
    pub const RECORDS: usize = 15;
    pub const BLOCKS: usize = 16;
}

type Entry = [u8; ENTRY_SIZE];

/// Drive B: of CP/M 2.2. It learns the free blocks when it logs in, and never again.
pub struct Cpm<B> {
    pub bridge: B,
    /// As CP/M 3, it does not read a directory sector again before it writes it.
    pub caches: bool,
    directory: Vec<Entry>,
    is_block_used: Vec<bool>,
}

/// How the entries of a file in user area 0 begin.
fn user_and_name(name: &str) -> Vec<u8> {
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    format!("\0{stem:8}{extension:3}").into_bytes()
}

fn blocks_of(entry: &Entry) -> impl Iterator<Item = usize> {
    entry[field::BLOCKS..]
        .chunks(2)
        .map(|pair| usize::from(u16::from_le_bytes([pair[0], pair[1]])))
        .filter(|&block| block > 0)
}

fn sectors_of(block: usize) -> std::ops::Range<usize> {
    block * SECTORS_PER_BLOCK..(block + 1) * SECTORS_PER_BLOCK
}

/// The offset in its file at which an entry's data ends.
fn end_of(entry: &Entry) -> usize {
    let extent =
        usize::from(entry[field::MODULE]) * EXTENTS_PER_MODULE + usize::from(entry[field::EXTENT]);
    extent * EXTENT_SIZE + usize::from(entry[field::RECORDS]) * RECORD_SIZE
}

impl<B: Bridge> Cpm<B> {
    pub fn new(bridge: B) -> Self {
        let mut cpm = Self {
            bridge,
            caches: false,
            directory: vec![[FREE; ENTRY_SIZE]; ENTRIES],
            is_block_used: Vec::new(),
        };
        cpm.log_in();
        cpm
    }

    pub fn select(&mut self) {
        self.bridge.ok(&request(SELECT, DISK, 0, &[]));
    }

    /// Reads the directory, as DIR does.
    pub fn look(&mut self) {
        for sector in 0..DIRECTORY_SECTORS {
            self.load_directory_sector(sector);
        }
    }

    pub fn log_in(&mut self) {
        self.select();
        self.look();
        self.is_block_used = vec![false; BLOCKS];
        self.is_block_used[..DIRECTORY_BLOCKS].fill(true);
        for entry in &self.directory {
            if entry[field::USER] == FREE {
                continue;
            }
            for block in blocks_of(entry) {
                assert!(!self.is_block_used[block], "block {block} has two owners");
                self.is_block_used[block] = true;
            }
        }
    }

    fn load_directory_sector(&mut self, sector: usize) {
        let data = self.bridge.read_sector(DISK, sector);
        let entries = &mut self.directory[sector * ENTRIES_PER_SECTOR..][..ENTRIES_PER_SECTOR];
        entries.as_flattened_mut().copy_from_slice(&data);
    }

    fn edit(&mut self, slot: usize, edit: impl FnOnce(&mut Entry)) {
        let sector = slot / ENTRIES_PER_SECTOR;
        if !self.caches {
            self.load_directory_sector(sector);
        }
        edit(&mut self.directory[slot]);
        let entries = &self.directory[sector * ENTRIES_PER_SECTOR..][..ENTRIES_PER_SECTOR];
        self.bridge
            .write_sector(DISK, sector, entries.as_flattened());
    }

    /// The directory slots of a file in user area 0, in the order of its data.
    fn slots(&self, name: &str) -> Vec<usize> {
        let wanted = user_and_name(name);
        let mut slots = Vec::new();
        for (slot, entry) in self.directory.iter().enumerate() {
            let letters = entry[field::USER_AND_NAME]
                .iter()
                .map(|byte| byte & LETTER_MASK);
            if letters.eq(wanted.iter().copied()) {
                slots.push(slot);
            }
        }
        slots.sort_by_key(|&slot| end_of(&self.directory[slot]));
        slots
    }

    fn sectors(&self, name: &str) -> Vec<usize> {
        self.slots(name)
            .iter()
            .flat_map(|&slot| blocks_of(&self.directory[slot]))
            .flat_map(sectors_of)
            .collect()
    }

    /// In user area 0.
    pub fn count_files(&self) -> usize {
        let is_first_entry =
            |entry: &&Entry| entry[field::USER] == 0 && end_of(entry) <= BYTES_PER_ENTRY;
        self.directory.iter().filter(is_first_entry).count()
    }

    pub fn read(&mut self, name: &str) -> Option<Vec<u8>> {
        let last_slot = *self.slots(name).last()?;
        let size = end_of(&self.directory[last_slot]);
        let mut data = Vec::new();
        for sector in self.sectors(name).into_iter().take(size.div_ceil(SECTOR)) {
            data.extend(self.bridge.read_sector(DISK, sector));
        }
        data.truncate(size);
        Some(data)
    }

    /// Overwrites one sector of a file.
    pub fn patch(&mut self, name: &str, sector: usize, data: &[u8]) {
        let disk_sector = self.sectors(name)[sector];
        self.bridge.write_sector(DISK, disk_sector, data);
    }

    fn find_free_slot(&mut self) -> usize {
        for slot in 0..ENTRIES {
            if !self.caches && self.directory[slot][field::USER] == FREE {
                self.load_directory_sector(slot / ENTRIES_PER_SECTOR);
            }
            if self.directory[slot][field::USER] == FREE {
                return slot;
            }
        }
        panic!("the directory is full");
    }

    fn allocate_block(&mut self) -> usize {
        let block = self.is_block_used.iter().position(|used| !used).unwrap();
        self.is_block_used[block] = true;
        block
    }

    /// Writes a new file of whole records. `meanwhile` runs after each sector that is written.
    pub fn save(&mut self, name: &str, data: &[u8], meanwhile: &mut dyn FnMut(&mut Self)) {
        if data.is_empty() {
            self.save_entry(name, 0, data, meanwhile);
        }
        for (index, piece) in data.chunks(BYTES_PER_ENTRY).enumerate() {
            self.save_entry(name, index * EXTENTS_PER_ENTRY, piece, meanwhile);
        }
    }

    /// Writes an empty entry, then its data, and then the entry again with its blocks and length.
    fn save_entry(
        &mut self,
        name: &str,
        first_extent: usize,
        data: &[u8],
        meanwhile: &mut dyn FnMut(&mut Self),
    ) {
        let slot = self.find_free_slot();
        let mut entry = [0; ENTRY_SIZE];
        entry[field::USER_AND_NAME].copy_from_slice(&user_and_name(name));
        entry[field::EXTENT] = (first_extent % EXTENTS_PER_MODULE) as u8;
        entry[field::MODULE] = (first_extent / EXTENTS_PER_MODULE) as u8;
        self.edit(slot, |old| *old = entry);

        for (index, block_data) in data.chunks(BLOCK_SIZE).enumerate() {
            let block = self.allocate_block();
            entry[field::BLOCKS + index * 2..][..2].copy_from_slice(&(block as u16).to_le_bytes());
            for (sector, bytes) in sectors_of(block).zip(block_data.chunks(SECTOR)) {
                let mut padded = bytes.to_vec();
                padded.resize(SECTOR, FILLER);
                self.bridge.write_sector(DISK, sector, &padded);
                meanwhile(self);
            }
        }

        let mut last_extent_size = data.len();
        if last_extent_size > EXTENT_SIZE {
            entry[field::EXTENT] += 1;
            last_extent_size -= EXTENT_SIZE;
        }
        entry[field::RECORDS] = (last_extent_size / RECORD_SIZE) as u8;
        self.edit(slot, |old| *old = entry);
    }

    /// Changes each entry of a file, with `meanwhile` after each.
    pub fn change(
        &mut self,
        name: &str,
        edit: impl Fn(&mut Entry),
        meanwhile: &mut dyn FnMut(&mut Self),
    ) {
        for slot in self.slots(name) {
            self.edit(slot, &edit);
            meanwhile(self);
        }
    }

    pub fn erase(&mut self, name: &str, meanwhile: &mut dyn FnMut(&mut Self)) {
        for sector in self.sectors(name) {
            self.is_block_used[sector / SECTORS_PER_BLOCK] = false;
        }
        self.change(name, |entry| entry[field::USER] = FREE, meanwhile);
    }

    pub fn rename(&mut self, name: &str, new: &str, meanwhile: &mut dyn FnMut(&mut Self)) {
        let set_name =
            |entry: &mut Entry| entry[field::USER_AND_NAME].copy_from_slice(&user_and_name(new));
        self.change(name, set_name, meanwhile);
    }
}
