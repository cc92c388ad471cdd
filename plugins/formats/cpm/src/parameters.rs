//! The shape of a file system, and what follows from it: how entries map to blocks.

use crate::{DirectoryEntry, Name, RECORD, RECORDS_PER_EXTENT};
use std::collections::BTreeMap;
use std::ops::Range;

const EXTENT_SIZE: usize = RECORDS_PER_EXTENT * RECORD;

/// The shape of a file system, as a BIOS's disk parameter block gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DiskParameters {
    /// The bytes in a block: a power of two from 1024 on, and at least 2048 for over 256 blocks.
    pub block_size: usize,
    /// How many blocks there are, the directory's included. Block 0 starts with the directory.
    pub blocks: u16,
    /// How many entries the directory has.
    pub slots: usize,
    /// How many extents of 16 KiB an entry covers: `EXM` + 1. Some BIOSes use fewer than would fit.
    pub extents_per_entry: usize,
}

/// A file, as its entries describe it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CpmFile {
    /// Its blocks by their place in the file. Random writes leave holes.
    pub blocks: BTreeMap<usize, u16>,
    /// Its length in bytes, which is whole records.
    pub size: usize,
    /// Whether any of its entries has that flag.
    pub is_read_only: bool,
}

impl DiskParameters {
    /// The blocks that files can have.
    pub fn data_blocks(&self) -> Range<u16> {
        let directory_blocks = (self.slots * DirectoryEntry::SIZE).div_ceil(self.block_size);
        directory_blocks as u16..self.blocks
    }

    /// Which of its file's entries this is.
    pub fn index_of(&self, entry: &DirectoryEntry) -> usize {
        entry.extent() / self.extents_per_entry
    }

    /// Whether CP/M could have written the entry. CP/M 3's passwords, label and time stamps pass.
    pub fn is_valid(&self, entry: &DirectoryEntry) -> bool {
        let is_possible = |block| block == 0 || self.data_blocks().contains(&block);
        entry.has_valid_fields() && self.block_numbers(entry).all(is_possible)
    }

    /// The blocks that an entry names, each after its place in the file. Impossible ones count as
    /// holes.
    pub fn blocks_of(&self, entry: &DirectoryEntry) -> impl Iterator<Item = (usize, u16)> {
        let first_place = self.index_of(entry) * self.blocks_per_entry();
        (first_place..)
            .zip(self.block_numbers(entry))
            .filter(|(_, block)| self.data_blocks().contains(block))
    }

    /// All files in a directory, whose entries may be in any order.
    pub fn files<'a>(
        &self,
        directory: impl IntoIterator<Item = &'a DirectoryEntry>,
    ) -> BTreeMap<Name, CpmFile> {
        let mut files = BTreeMap::<Name, CpmFile>::new();
        for entry in directory {
            let Some(name) = entry.name() else { continue };
            let file = files.entry(name).or_default();
            for (place, block) in self.blocks_of(entry) {
                file.blocks.entry(place).or_insert(block);
            }
            file.size = file.size.max(entry.end() * RECORD);
            file.is_read_only |= entry.is_read_only();
        }
        files
    }

    /// A file's bytes, at most 32 MiB, with zeros for holes. `read` fills a buffer from the start
    /// of a block.
    pub fn read<E>(
        &self,
        file: &CpmFile,
        mut read: impl FnMut(u16, &mut [u8]) -> Result<(), E>,
    ) -> Result<Vec<u8>, E> {
        let mut bytes = vec![0; file.size];
        for (place, piece) in bytes.chunks_mut(self.block_size).enumerate() {
            if let Some(&block) = file.blocks.get(&place) {
                read(block, piece)?;
            }
        }
        Ok(bytes)
    }

    /// How many blocks and how many entries a file of `size` bytes takes.
    pub fn room_for(&self, size: usize) -> (usize, usize) {
        let blocks = size.div_ceil(self.block_size);
        (blocks, blocks.div_ceil(self.blocks_per_entry()).max(1))
    }

    /// The entries of a file of `size` bytes that lies in `blocks`.
    pub fn entries_for(&self, name: Name, size: usize, blocks: &[u16]) -> Vec<DirectoryEntry> {
        let (_, entry_count) = self.room_for(size);
        let mut blocks_by_entry = blocks.chunks(self.blocks_per_entry());
        let mut entries = Vec::new();
        for index in 0..entry_count {
            let end = size.min((index + 1) * self.blocks_per_entry() * self.block_size);
            let mut entry = DirectoryEntry::new(name, end.div_ceil(RECORD));
            let pointers = entry.pointers_mut().chunks_mut(self.pointer_size());
            for (pointer, block) in pointers.zip(blocks_by_entry.next().unwrap_or_default()) {
                pointer.copy_from_slice(&block.to_le_bytes()[..self.pointer_size()]);
            }
            entries.push(entry);
        }
        entries
    }

    /// The bytes in a block number.
    fn pointer_size(&self) -> usize {
        if self.blocks > 256 { 2 } else { 1 }
    }

    fn blocks_per_entry(&self) -> usize {
        self.extents_per_entry * EXTENT_SIZE / self.block_size
    }

    /// What an entry's pointers hold, 0 being a hole. Only a file's entry has any.
    fn block_numbers(&self, entry: &DirectoryEntry) -> impl Iterator<Item = u16> {
        let count = if entry.name().is_some() {
            self.blocks_per_entry()
        } else {
            0
        };
        let pointers = entry.pointers().chunks(self.pointer_size()).take(count);
        pointers.map(|bytes| u16::from_le_bytes([bytes[0], bytes.get(1).copied().unwrap_or(0)]))
    }
}
