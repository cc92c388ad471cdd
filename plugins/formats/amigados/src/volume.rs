//! Walks a volume's directories and files. No block is believed before its checksum.

use crate::attributes::{Attributes, Flags};
use crate::block::{self, BITS_PER_BITMAP, Block, RESERVED_BLOCKS, SIZE, root_number};
use crate::text::{self, MAX_COMMENT_LENGTH, MAX_NAME_LENGTH};
use retrohost_disk::{BlockDevice, FileSystem};
use retrohost_plugin_api::{Error, File, ImageEntry, ImageFolder, Result, VolumeInfo};
use std::collections::HashSet;

pub struct AmigaEntry {
    path: String,
    /// The number of its header block.
    header: u32,
    /// An error for an entry that is damaged.
    kind: Result<Kind>,
    attributes: Attributes,
}

#[derive(Clone)]
enum Kind {
    Directory,
    /// A file, or a hard link to one.
    File {
        size: u32,
    },
    /// A soft link, or a hard link to a directory. Its contents are where it leads.
    Link {
        target: String,
    },
}

pub struct AmigaVolume<D> {
    device: D,
    block_count: u32,
    is_fast: bool,
}

impl<D: BlockDevice> AmigaVolume<D> {
    pub fn open(device: D, is_fast: bool) -> Result<Self> {
        let block_count = match u32::try_from(device.block_count()) {
            Ok(count) if count > RESERVED_BLOCKS => count,
            _ => return Err(Error::damaged("no Amiga volume has its size")),
        };
        let volume = Self {
            device,
            block_count,
            is_fast,
        };
        volume.root()?;
        Ok(volume)
    }

    fn unchecked_block(&self, number: u32) -> Result<Block> {
        if !(RESERVED_BLOCKS..self.block_count).contains(&number) {
            return Err(Error::damaged(format!("it has no block {number}")));
        }
        let mut block = Block::EMPTY;
        self.device.read(number.into(), &mut block.0)?;
        Ok(block)
    }

    fn block(&self, number: u32, block_type: u32) -> Result<Block> {
        let block = self.unchecked_block(number)?;
        if block.sum() != 0 || block.word(block::TYPE) != block_type {
            return Err(Error::damaged(format!(
                "block {number} has a wrong checksum or type"
            )));
        }
        Ok(block)
    }

    fn header(&self, number: u32) -> Result<Block> {
        self.block(number, block::HEADER)
    }

    fn root(&self) -> Result<Block> {
        match self.header(root_number(self.block_count)) {
            Ok(root) if root.word(block::SUBTYPE) == block::ROOT => Ok(root),
            _ => Err(Error::other(
                "it has no root block: it is damaged, or a game's own format; it can still be sent",
            )),
        }
    }

    /// Known only if the root has all of the bitmap, and calls it valid.
    fn free_bytes(&self, root: &Block) -> Option<u64> {
        if root.word(block::BITMAP_IS_VALID) == 0 || root.word(block::MORE_BITMAPS) != 0 {
            return None;
        }
        let mut bits_left = self.block_count - RESERVED_BLOCKS;
        let mut free_blocks = 0;
        for index in block::BITMAPS.take(bits_left.div_ceil(BITS_PER_BITMAP) as usize) {
            let bitmap = self.unchecked_block(root.word(index)).ok()?;
            let bits = bits_left.min(BITS_PER_BITMAP);
            free_blocks += (0..bits).filter(|&bit| bitmap.is_free(bit)).count();
            bits_left -= bits;
        }
        Some(free_blocks as u64 * SIZE as u64)
    }

    fn kind_of(&self, header: &Block, number: u32) -> Result<Kind> {
        let linked = || self.header(header.word(block::LINKED_TO));
        match header.word(block::SUBTYPE) {
            block::DIRECTORY => Ok(Kind::Directory),
            block::FILE => Ok(Kind::File {
                size: header.word(block::FILE_SIZE),
            }),
            block::FILE_LINK => Ok(Kind::File {
                size: linked()?.word(block::FILE_SIZE),
            }),
            block::DIRECTORY_LINK => Ok(Kind::Link {
                target: linked()?.text(block::NAME, MAX_NAME_LENGTH),
            }),
            block::SOFT_LINK => {
                // The path takes the place of the table, and ends in a zero.
                let field = &header.bytes(block::TABLE.start)[..block::TABLE.len() * 4];
                let length = field
                    .iter()
                    .position(|&byte| byte == 0)
                    .unwrap_or(field.len());
                Ok(Kind::Link {
                    target: text::decode(&field[..length]),
                })
            }
            _ => Err(not_a_file(number)),
        }
    }

    fn parse_entry(&self, header: &Block, number: u32, folder: &mut ImageFolder) -> AmigaEntry {
        AmigaEntry {
            path: folder.path_of(&header.text(block::NAME, MAX_NAME_LENGTH)),
            header: number,
            kind: self.kind_of(header, number),
            attributes: Attributes {
                flags: Flags(header.word(block::FLAGS) as u16),
                date: header.date(block::MODIFIED),
                comment: header.text(block::COMMENT, MAX_COMMENT_LENGTH),
            },
        }
    }

    /// Adds the contents of a data block of the file whose header is `owner`.
    fn append_data(&self, number: u32, owner: u32, bytes: &mut Vec<u8>) -> Result<()> {
        if self.is_fast {
            bytes.extend(self.unchecked_block(number)?.0);
            return Ok(());
        }
        let data = self.block(number, block::DATA)?;
        if data.word(block::KEY) != owner {
            return Err(Error::damaged(
                "the file has a block that belongs to another",
            ));
        }
        let length = data.word(block::LENGTH) as usize;
        bytes.extend(data.bytes(block::TABLE.start).iter().take(length));
        Ok(())
    }

    /// Copies the file with this header, one table of 72 blocks at a time.
    fn copy_file(&self, mut number: u32, out: &File) -> Result<()> {
        let mut table = self.header(number)?;
        if table.word(block::SUBTYPE) == block::FILE_LINK {
            number = table.word(block::LINKED_TO);
            table = self.header(number)?;
        }
        if table.word(block::SUBTYPE) != block::FILE {
            return Err(not_a_file(number));
        }
        let size = u64::from(table.word(block::FILE_SIZE));
        let mut seen = HashSet::from([number]);
        let mut done = 0;
        while done < size {
            let mut bytes = Vec::new();
            for index in block::TABLE.rev().take(table.word(block::COUNT) as usize) {
                if done + bytes.len() as u64 >= size {
                    break;
                }
                if !seen.insert(table.word(index)) {
                    return Err(Error::damaged("the file has a block twice"));
                }
                self.append_data(table.word(index), number, &mut bytes)?;
            }
            bytes.truncate((size - done) as usize);
            out.write_at(done, &bytes)?;
            done += bytes.len() as u64;
            if done < size {
                let next = table.word(block::EXTENSION);
                if next == 0 || !seen.insert(next) {
                    return Err(Error::damaged("the file's blocks end early, or loop"));
                }
                table = self.block(next, block::LIST)?;
            }
        }
        Ok(())
    }
}

fn not_a_file(number: u32) -> Error {
    Error::damaged(format!("block {number} is not a file"))
}

impl<D: BlockDevice> FileSystem for AmigaVolume<D> {
    type Entry = AmigaEntry;

    fn info(&self) -> Result<VolumeInfo> {
        let root = self.root()?;
        Ok(VolumeInfo::default()
            .name(&root.text(block::NAME, MAX_NAME_LENGTH))
            .free(self.free_bytes(&root)))
    }

    fn entries(&self, towards: Option<&str>) -> Result<Vec<AmigaEntry>> {
        let mut found = Vec::new();
        let mut seen = HashSet::new();
        let mut pending = vec![(ImageFolder::default(), root_number(self.block_count))];
        while let Some((mut folder, directory)) = pending.pop() {
            let directory = self.header(directory)?;
            // The next header of each hash chain; 0 where one has ended.
            let mut chains: Vec<u32> = block::TABLE.map(|index| directory.word(index)).collect();
            while let Some(number) = chains.pop() {
                if number == 0 {
                    continue;
                }
                if !seen.insert(number) {
                    return Err(Error::damaged(format!(
                        "its directories loop at block {number}"
                    )));
                }
                ImageEntry::check_count(found.len() + 1)?;
                let header = self.header(number)?;
                let entry = self.parse_entry(&header, number, &mut folder);
                if let Ok(Kind::Directory) = entry.kind {
                    let inner = ImageFolder::at(&entry.path)?;
                    if towards.is_none_or(|wanted| inner.holds(wanted)) {
                        pending.push((inner, number));
                    }
                }
                chains.push(header.word(block::NEXT_IN_CHAIN));
                found.push(entry);
            }
        }
        Ok(found)
    }

    fn describe(entry: &AmigaEntry) -> ImageEntry {
        let path = entry.path.clone();
        let mut described = match &entry.kind {
            Ok(Kind::Directory) => ImageEntry::folder(path),
            Ok(Kind::File { size }) => ImageEntry::file(path, (*size).into()),
            Ok(Kind::Link { target }) => {
                ImageEntry::file(path, target.len() as u64).with("link", target.as_str())
            }
            Err(_) => return ImageEntry::damaged(path),
        };
        let Attributes {
            flags,
            date,
            comment,
        } = &entry.attributes;
        if !comment.is_empty() {
            described = described.with("comment", comment.as_str());
        }
        described
            .with("flags", flags.to_string())
            .with("modified", date.civil().strftime("%F %H:%M").to_string())
    }

    fn read_file(&self, entry: &AmigaEntry, out: &File) -> Result<()> {
        match entry.kind.clone()? {
            Kind::Link { target } => out.write_at(0, target.as_bytes()),
            Kind::File { .. } | Kind::Directory => self.copy_file(entry.header, out),
        }
    }
}
