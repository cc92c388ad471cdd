//! Walks a volume's directories and files.

use crate::BLOCK;
use crate::directory::{
    self, ENTRIES_PER_BLOCK, ENTRY_SIZE, RawEntry, Timestamp, VOLUME_DIRECTORY, access, block,
    field, header, storage, word,
};
use retrohost_disk::{BlockDevice, FileSystem};
use retrohost_plugin_api::{Error, File, ImageEntry, ImageFolder, Result, VolumeInfo};
use std::collections::HashSet;

/// An index block has the low bytes of its pointers first, and then the high bytes.
const POINTERS_PER_INDEX: usize = 256;

/// Offsets in the key block of a forked file, and within each fork's part of it.
mod forked {
    pub const DATA_FORK: usize = 0;
    pub const RESOURCE_FORK: usize = 256;
    pub const STORAGE: usize = 0;
    pub const KEY_BLOCK: usize = 1;
    pub const SIZE: usize = 5;
}

/// Where a file's bytes are.
#[derive(Clone, Copy)]
struct Fork {
    storage: u8,
    key_block: u16,
    size: u32,
}

/// A folder, or one fork of a file.
pub struct ProdosEntry {
    path: String,
    kind: Kind,
}

enum Kind {
    Folder { modified: Option<Timestamp> },
    File { fork: Fork, attributes: Attributes },
    Damaged,
}

#[derive(Clone, Copy)]
struct Attributes {
    file_type: u8,
    aux_type: u16,
    is_locked: bool,
    modified: Option<Timestamp>,
}

pub struct ProdosVolume<D> {
    device: D,
    header: RawEntry,
}

fn entries_in(block: &[u8]) -> impl Iterator<Item = RawEntry> {
    block[block::ENTRIES..]
        .as_chunks()
        .0
        .iter()
        .copied()
        .map(RawEntry)
}

impl<D: BlockDevice> ProdosVolume<D> {
    /// `None` unless the device has a volume directory.
    pub fn open(device: D) -> Result<Option<Self>> {
        if device.block_count() <= VOLUME_DIRECTORY.into() {
            return Ok(None);
        }
        let first_block = device.read_block(VOLUME_DIRECTORY.into())?;
        let Some(header) = entries_in(&first_block).next() else {
            return Ok(None);
        };
        let is_prodos = word(&first_block, block::PREVIOUS) == 0
            && header.storage() == storage::VOLUME_HEADER
            && usize::from(header.0[header::ENTRY_SIZE]) == ENTRY_SIZE
            && header.0[header::ENTRIES_PER_BLOCK] == ENTRIES_PER_BLOCK;
        Ok(is_prodos.then_some(Self { device, header }))
    }

    fn block(&self, number: u16) -> Result<Vec<u8>> {
        if u64::from(number) >= self.device.block_count() {
            return Err(Error::damaged(format!("block {number} is past its end")));
        }
        self.device.read_block(number.into())
    }

    fn free_bytes(&self) -> Result<u64> {
        let block_count = usize::from(self.header.word(header::BLOCK_COUNT));
        let bitmap_blocks = self.header.word(header::BITMAP_BLOCK)..=u16::MAX;
        let mut bitmap = Vec::new();
        for number in bitmap_blocks.take(block_count.div_ceil(8 * BLOCK)) {
            bitmap.extend(self.block(number)?);
        }
        let is_free = |number: &usize| bitmap[number / 8] & (0x80 >> (number % 8)) != 0;
        Ok(((0..block_count).filter(is_free).count() * BLOCK) as u64)
    }

    /// The entries in use. `seen` has the blocks of all directories so far, to catch loops.
    fn directory(&self, key_block: u16, seen: &mut HashSet<u16>) -> Result<Vec<RawEntry>> {
        let mut entries = Vec::new();
        let mut number = key_block;
        loop {
            if !seen.insert(number) {
                return Err(Error::damaged(format!(
                    "its directories loop at block {number}"
                )));
            }
            let block = self.block(number)?;
            entries.extend(entries_in(&block));
            number = word(&block, block::NEXT);
            if number == 0 {
                break;
            }
        }
        let header = entries.remove(0);
        if header.storage() < storage::DIRECTORY_HEADER {
            return Err(Error::damaged(format!(
                "block {key_block} is not a directory"
            )));
        }
        entries.retain(|entry| entry.storage() != storage::DELETED);
        Ok(entries)
    }

    /// A file's forks, each after what its name ends in; none if its entry is damaged.
    fn forks(&self, entry: &RawEntry) -> Option<Vec<(&'static str, Fork)>> {
        let key_block = entry.word(field::KEY_BLOCK);
        match entry.storage() {
            storage @ storage::SEEDLING..=storage::PASCAL_AREA => {
                let size = directory::size(&entry.0, field::SIZE);
                Some(vec![(
                    "",
                    Fork {
                        storage,
                        key_block,
                        size,
                    },
                )])
            }
            storage::FORKED => {
                let block = self.block(key_block).ok()?;
                let fork_at = |start: usize| Fork {
                    storage: block[start + forked::STORAGE],
                    key_block: word(&block, start + forked::KEY_BLOCK),
                    size: directory::size(&block, start + forked::SIZE),
                };
                Some(vec![
                    ("", fork_at(forked::DATA_FORK)),
                    ("#rsrc", fork_at(forked::RESOURCE_FORK)),
                ])
            }
            _ => None,
        }
    }

    fn add_file(&self, entry: &RawEntry, folder: &mut ImageFolder, found: &mut Vec<ProdosEntry>) {
        let name = entry.name();
        let Some(forks) = self.forks(entry) else {
            found.push(ProdosEntry {
                path: folder.path_of(&name),
                kind: Kind::Damaged,
            });
            return;
        };
        let attributes = Attributes {
            file_type: entry.0[field::FILE_TYPE],
            aux_type: entry.word(field::AUX_TYPE),
            is_locked: entry.0[field::ACCESS] & access::WRITE == 0,
            modified: entry.modified(),
        };
        for (suffix, fork) in forks {
            found.push(ProdosEntry {
                path: folder.path_of(&format!("{name}{suffix}")),
                kind: Kind::File { fork, attributes },
            });
        }
    }

    /// The blocks that hold a fork; 0 for a hole.
    fn data_blocks(&self, fork: Fork) -> Result<Vec<u16>> {
        let count = (fork.size as usize).div_ceil(BLOCK);
        if fork.storage == storage::PASCAL_AREA {
            return Ok((fork.key_block..=u16::MAX).take(count).collect());
        }
        if !(storage::SEEDLING..=storage::TREE).contains(&fork.storage) || fork.key_block == 0 {
            return Err(invalid_entry());
        }
        let mut blocks = vec![fork.key_block];
        let index_levels = fork.storage - storage::SEEDLING;
        for _ in 0..index_levels {
            blocks.truncate(count.div_ceil(POINTERS_PER_INDEX));
            blocks = self.follow_indexes(&blocks)?;
        }
        blocks.resize(count, 0);
        Ok(blocks)
    }

    /// The pointers in these index blocks.
    fn follow_indexes(&self, indexes: &[u16]) -> Result<Vec<u16>> {
        let mut pointers = Vec::new();
        for &number in indexes {
            let index = if number == 0 {
                vec![0; BLOCK]
            } else {
                self.block(number)?
            };
            let (low_bytes, high_bytes) = index.split_at(POINTERS_PER_INDEX);
            for (&low, &high) in low_bytes.iter().zip(high_bytes) {
                pointers.push(u16::from_le_bytes([low, high]));
            }
        }
        Ok(pointers)
    }
}

fn invalid_entry() -> Error {
    Error::damaged("the file's entry is invalid")
}

impl<D: BlockDevice> FileSystem for ProdosVolume<D> {
    type Entry = ProdosEntry;

    fn info(&self) -> Result<VolumeInfo> {
        Ok(VolumeInfo::default()
            .name(&self.header.name())
            .free(self.free_bytes().ok()))
    }

    fn entries(&self, towards: Option<&str>) -> Result<Vec<ProdosEntry>> {
        let mut found = Vec::new();
        let mut seen = HashSet::new();
        let mut pending = vec![(ImageFolder::default(), VOLUME_DIRECTORY)];
        while let Some((mut folder, key_block)) = pending.pop() {
            for entry in self.directory(key_block, &mut seen)? {
                ImageEntry::check_count(found.len() + 1)?;
                if entry.storage() != storage::DIRECTORY {
                    self.add_file(&entry, &mut folder, &mut found);
                    continue;
                }
                let path = folder.path_of(&entry.name());
                let inner = ImageFolder::at(&path)?;
                if towards.is_none_or(|wanted| inner.holds(wanted)) {
                    pending.push((inner, entry.word(field::KEY_BLOCK)));
                }
                found.push(ProdosEntry {
                    path,
                    kind: Kind::Folder {
                        modified: entry.modified(),
                    },
                });
            }
        }
        Ok(found)
    }

    fn describe(entry: &ProdosEntry) -> ImageEntry {
        let path = entry.path.clone();
        let show = |time: Option<Timestamp>| time.map(|time| time.to_string());
        match entry.kind {
            Kind::Folder { modified } => ImageEntry::folder(path).with("modified", show(modified)),
            Kind::File { fork, attributes } => ImageEntry::file(path, fork.size.into())
                .with("type", format!("${:02X}", attributes.file_type))
                .with("aux", format!("${:04X}", attributes.aux_type))
                .with("locked", attributes.is_locked)
                .with("modified", show(attributes.modified)),
            Kind::Damaged => ImageEntry::damaged(path),
        }
    }

    fn read_file(&self, entry: &ProdosEntry, out: &File) -> Result<()> {
        let Kind::File { fork, .. } = entry.kind else {
            return Err(invalid_entry());
        };
        let mut bytes = vec![0; fork.size as usize];
        for (number, piece) in self
            .data_blocks(fork)?
            .into_iter()
            .zip(bytes.chunks_mut(BLOCK))
        {
            if number != 0 {
                piece.copy_from_slice(&self.block(number)?[..piece.len()]);
            }
        }
        out.write_at(0, &bytes)
    }
}
