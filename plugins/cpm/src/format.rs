use crate::{DirectoryEntry, Name, RECORD};
use std::collections::BTreeMap;
use std::ops::Range;

const EXTENT: usize = 128 * RECORD;

/// The shape of a file system, as a BIOS's disk parameter block gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// The bytes in a block: a power of two from 1024 on, and at least 2048 for over 256 blocks.
    pub block_size: usize,
    /// How many blocks there are, the directory's included.
    pub blocks: u16,
    /// How many entries the directory has.
    pub slots: usize,
    /// How many extents of 16 KiB an entry covers: `EXM` + 1. Some BIOSes use fewer than would fit.
    pub extents_per_entry: usize,
}

/// A file, as its entries describe it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct File {
    /// Its blocks by their place in the file. Random writes leave holes.
    pub blocks: BTreeMap<usize, u16>,
    /// Its length in bytes, which is whole records.
    pub size: usize,
    /// Whether any of its entries has that flag.
    pub is_read_only: bool,
}

impl Format {
    /// The blocks that files can have.
    pub fn data_blocks(&self) -> Range<u16> {
        (self.slots * DirectoryEntry::SIZE).div_ceil(self.block_size) as u16..self.blocks
    }

    /// The bytes in a block number.
    fn pointer_size(&self) -> usize {
        if self.blocks > 256 { 2 } else { 1 }
    }

    fn blocks_per_entry(&self) -> usize {
        self.extents_per_entry * EXTENT / self.block_size
    }

    /// Which of its file's entries this is.
    pub fn index_of(&self, entry: &DirectoryEntry) -> usize {
        entry.extent() / self.extents_per_entry
    }

    fn numbers_in(&self, entry: &DirectoryEntry) -> impl Iterator<Item = u16> {
        let pointers = entry.0[16..]
            .chunks(self.pointer_size())
            .take(self.blocks_per_entry());
        pointers.map(|bytes| {
            bytes
                .iter()
                .rev()
                .fold(0, |number, &byte| number << 8 | u16::from(byte))
        })
    }

    /// Whether CP/M could have written the entry. CP/M 3's passwords, label and time stamps pass unseen.
    pub fn is_sound(&self, entry: &DirectoryEntry) -> bool {
        let Some(name) = entry.name() else {
            return entry.is_free() || entry.0[0] <= 0x21;
        };
        name.letters
            .iter()
            .all(|letter| (b' '..=b'~').contains(letter))
            && entry.0[12] < 32
            && entry.0[14] & 0x40 == 0
            && entry.0[15] <= 128
            && self
                .numbers_in(entry)
                .all(|block| block == 0 || self.data_blocks().contains(&block))
    }

    /// The blocks that an entry names, each after its place in the file. Impossible ones count as holes.
    pub fn blocks_of(&self, entry: &DirectoryEntry) -> impl Iterator<Item = (usize, u16)> {
        (self.index_of(entry) * self.blocks_per_entry()..)
            .zip(self.numbers_in(entry).filter(|_| entry.name().is_some()))
            .filter(|(_, block)| self.data_blocks().contains(block))
    }

    /// All files in a directory, whose entries may be in any order.
    pub fn files<'a>(
        &self,
        directory: impl IntoIterator<Item = &'a DirectoryEntry>,
    ) -> BTreeMap<Name, File> {
        let mut files = BTreeMap::<Name, File>::new();
        for (name, entry) in directory
            .into_iter()
            .filter_map(|entry| Some((entry.name()?, entry)))
        {
            let file = files.entry(name).or_default();
            self.blocks_of(entry)
                .for_each(|(place, block)| _ = file.blocks.entry(place).or_insert(block));
            file.size = file.size.max(entry.end() * RECORD);
            file.is_read_only |= entry.is_read_only();
        }
        files
    }

    /// A file's bytes, at most 32 MiB, with zeros for holes. `read` fills a buffer from the start of a block.
    pub fn read<E>(
        &self,
        file: &File,
        mut read: impl FnMut(u16, &mut [u8]) -> Result<(), E>,
    ) -> Result<Vec<u8>, E> {
        let mut bytes = vec![0; file.size];
        for (place, piece) in bytes.chunks_mut(self.block_size).enumerate() {
            file.blocks
                .get(&place)
                .map_or(Ok(()), |&block| read(block, piece))?;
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
        let entry = |index: usize| {
            let end = size
                .min((index + 1) * self.blocks_per_entry() * self.block_size)
                .div_ceil(RECORD);
            // A full extent is "128 records", not "none of the next".
            let (extent, mut bytes) = (end.saturating_sub(1) / 128, [0; DirectoryEntry::SIZE]);
            bytes[1..12].copy_from_slice(&name.letters);
            [bytes[0], bytes[12], bytes[14], bytes[15]] = [
                name.user,
                (extent % 32) as u8,
                (extent / 32) as u8,
                (end - extent * 128) as u8,
            ];
            for (pointer, block) in bytes[16..].chunks_mut(self.pointer_size()).zip(
                blocks
                    .iter()
                    .skip(index * self.blocks_per_entry())
                    .take(self.blocks_per_entry()),
            ) {
                pointer.copy_from_slice(&block.to_le_bytes()[..self.pointer_size()]);
            }
            DirectoryEntry(bytes)
        };
        (0..self.room_for(size).1).map(entry).collect()
    }
}
