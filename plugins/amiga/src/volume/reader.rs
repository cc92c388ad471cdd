//! Walks a volume's directories and files. No block is believed before its checksum.

use super::block::{self, Block, *};
use crate::wire::attributes::Flags;
use crate::wire::text::{self, MAX_COMMENT_LENGTH, MAX_NAME_LENGTH};
use retrohost_plugin_api::{Error, File, ImageEntry, ImageFolder, Result};
use std::collections::HashSet;

/// The blocks at the start that are no part of the file system.
pub const RESERVED: u32 = 2;
pub const BITS_IN_BITMAP: u32 = 127 * 32;

pub struct Reader<'a> {
    pub image: &'a File,
    pub blocks: u32,
    pub is_fast: bool,
}

pub fn root_of(blocks: u32) -> u32 {
    ((u64::from(blocks) - 1 + u64::from(RESERVED)) / 2) as u32
}

impl Reader<'_> {
    fn raw(&self, number: u32) -> Result<Block> {
        if !(RESERVED..self.blocks).contains(&number) {
            return Err(Error::damaged(format!("it has no block {number}")));
        }
        let mut block = Block::EMPTY;
        self.image
            .read_exact_at(u64::from(number) * SIZE as u64, &mut block.0)
            .map(|()| block)
    }

    fn checked(&self, number: u32, kind: u32) -> Result<Block> {
        let block =
            Some(self.raw(number)?).filter(|block| block.sum() == 0 && block.word(TYPE) == kind);
        block.ok_or_else(|| Error::damaged(format!("block {number} has a wrong checksum or type")))
    }

    pub fn root(&self) -> Result<Block> {
        let root = self
            .checked(root_of(self.blocks), HEADER)
            .ok()
            .filter(|root| root.word(SUBTYPE) == ROOT);
        root.ok_or_else(|| {
            Error::other(
                "it has no root block: it is damaged, or a game's own format; it can still be sent",
            )
        })
    }

    /// The free bytes, if the root has all of the bitmap and calls it valid.
    pub fn free(&self, root: &Block) -> Option<u64> {
        (root.word(BITMAP_IS_VALID) != 0 && root.word(MORE_BITMAPS) == 0).then_some(())?;
        let (mut left, mut free) = (self.blocks - RESERVED, 0);
        for index in BITMAPS.take(left.div_ceil(BITS_IN_BITMAP) as usize) {
            let (bitmap, count) = (self.raw(root.word(index)).ok()?, left.min(BITS_IN_BITMAP));
            free += (0..count)
                .filter(|bit| bitmap.word(1 + *bit as usize / 32) >> (bit % 32) & 1 == 1)
                .count();
            left -= count;
        }
        Some(free as u64 * SIZE as u64)
    }

    /// All entries or, with `only`, those in the directories that lead there. Each comes with its header's number.
    pub fn tree(&self, only: Option<&str>) -> Result<Vec<(ImageEntry, u32)>> {
        self.root()?;
        let (mut found, mut seen) = (Vec::new(), HashSet::new());
        let mut pending = vec![(ImageFolder::default(), root_of(self.blocks))];
        while let Some((mut folder, number)) = pending.pop() {
            let directory = self.checked(number, HEADER)?;
            let mut chains: Vec<u32> = TABLE.map(|index| directory.word(index)).collect();
            while let Some(number) = chains.pop() {
                if number == 0 {
                    continue;
                } else if !seen.insert(number) {
                    return Err(Error::damaged(format!(
                        "its directories loop at block {number}"
                    )));
                }
                ImageEntry::check_count(found.len() + 1)?;
                let header = self.checked(number, HEADER)?;
                let path = folder.path_of(&header.text(NAME, MAX_NAME_LENGTH));
                let entry = self
                    .describe(&header, path.clone())
                    .unwrap_or_else(|_| ImageEntry::file(path, 0).with("problem", "damaged"));
                if entry.folder {
                    let inner = ImageFolder::at(&entry.path)?;
                    pending.extend(
                        only.is_none_or(|only| inner.holds(only))
                            .then_some((inner, number)),
                    );
                }
                chains.push(header.word(NEXT_IN_CHAIN));
                found.push((entry, number));
            }
        }
        Ok(found)
    }

    /// What a soft link, or a link to a directory, leads to.
    fn target(&self, header: &Block) -> Result<Option<String>> {
        let path = &header.bytes(TABLE.start)[..TABLE.len() * 4];
        Ok(match header.word(SUBTYPE) {
            SOFT_LINK => path.split(|&byte| byte == 0).next().map(text::decode),
            DIRECTORY_LINK => Some(
                self.checked(header.word(LINKED_TO), HEADER)?
                    .text(NAME, MAX_NAME_LENGTH),
            ),
            _ => None,
        })
    }

    fn describe(&self, header: &Block, path: String) -> Result<ImageEntry> {
        let entry = match (header.word(SUBTYPE), self.target(header)?) {
            (_, Some(target)) => ImageEntry::file(path, target.len() as u64).with("link", target),
            (DIRECTORY, _) => ImageEntry::folder(path),
            (block::FILE, _) => ImageEntry::file(path, header.word(FILE_SIZE).into()),
            (FILE_LINK, _) => ImageEntry::file(
                path,
                self.checked(header.word(LINKED_TO), HEADER)?
                    .word(FILE_SIZE)
                    .into(),
            ),
            _ => return Err(Error::damaged(format!("{path} is of no known kind"))),
        };
        Ok(entry
            .with("flags", Flags(header.word(FLAGS) as u16).to_string())
            .with(
                "modified",
                header
                    .date(MODIFIED)
                    .civil()
                    .strftime("%F %H:%M")
                    .to_string(),
            )
            .with(
                "comment",
                Some(header.text(COMMENT, MAX_COMMENT_LENGTH))
                    .filter(|comment| !comment.is_empty()),
            ))
    }

    /// Copies the file with this header, 72 blocks at a time.
    pub fn copy(&self, mut number: u32, out: &File) -> Result<()> {
        let mut list = self.checked(number, HEADER)?;
        if let Some(target) = self.target(&list)? {
            return out.write_at(0, target.as_bytes());
        } else if list.word(SUBTYPE) == FILE_LINK {
            number = list.word(LINKED_TO);
            list = self.checked(number, HEADER)?;
        }
        if list.word(SUBTYPE) != block::FILE {
            return Err(Error::damaged(format!("block {number} is no file")));
        }
        let (size, mut done, mut seen) =
            (u64::from(list.word(FILE_SIZE)), 0, HashSet::from([number]));
        while done < size {
            let mut bytes = Vec::new();
            for index in TABLE.rev().take(list.word(COUNT) as usize) {
                if done + bytes.len() as u64 >= size {
                    break;
                } else if !seen.insert(list.word(index)) {
                    return Err(Error::damaged("the file has a block twice"));
                } else if self.is_fast {
                    bytes.extend(self.raw(list.word(index))?.0);
                } else {
                    let data = Some(self.checked(list.word(index), DATA)?)
                        .filter(|data| data.word(KEY) == number);
                    let data =
                        data.ok_or_else(|| Error::damaged("the file has another's block"))?;
                    bytes.extend(
                        data.bytes(TABLE.start)
                            .iter()
                            .take(data.word(LENGTH) as usize),
                    );
                }
            }
            bytes.truncate((size - done) as usize);
            out.write_at(done, &bytes)?;
            done += bytes.len() as u64;
            if done < size {
                let next =
                    Some(list.word(EXTENSION)).filter(|&next| next != 0 && seen.insert(next));
                list = self.checked(
                    next.ok_or_else(|| Error::damaged("the file's blocks end early, or loop"))?,
                    LIST,
                )?;
            }
        }
        Ok(())
    }
}
