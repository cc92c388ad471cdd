//! ProDOS: a tree of directories, and files that are trees of blocks.

use super::{Disk, store, word};
use crate::wire::BLOCK;
use retrohost_plugin_api::{
    Error, File, FormatInfo, ImageEntry, ImageFolder, ImageFormat, Parameter, Result, Value,
    Values, json,
};
use std::collections::HashSet;

const SIZES: [(&str, u16); 3] = [("140K", 280), ("800K", 1600), ("32M", 65_535)];
const TOP: u16 = 2;
const BITMAP: usize = 6;
const ENTRY: usize = 0x27;
const ENTRIES: usize = 13;
const MAX_NAME_LENGTH: usize = 15;

// Kinds of storage.
const SEEDLING: u8 = 1;
const TREE: u8 = 3;
const PASCAL_AREA: u8 = 4;
const FORKED: u8 = 5;
const DIRECTORY: u8 = 0xd;
const DIRECTORY_HEADER: u8 = 0xe;
const VOLUME_HEADER: u8 = 0xf;

pub struct Prodos;

/// Where a file's bytes are.
#[derive(Clone, Copy)]
struct Fork {
    storage: u8,
    key: u16,
}

fn length(bytes: &[u8], at: usize) -> u64 {
    u64::from(word(bytes, at)) | u64::from(bytes[at + 2]) << 16
}

/// GS/OS keeps a bit for each letter that is lower case.
fn name(entry: &[u8], case: u16) -> String {
    let letter = |(at, &byte): (usize, &u8)| {
        char::from(if case & 0x8000 != 0 && case & 0x4000 >> at != 0 {
            byte.to_ascii_lowercase()
        } else {
            byte
        })
    };
    entry[1..][..usize::from(entry[0] & 15)]
        .iter()
        .enumerate()
        .map(letter)
        .collect()
}

fn date(bytes: &[u8]) -> Option<String> {
    let (day, years) = (word(bytes, 0), i16::from(bytes[1] >> 1));
    let date = jiff::civil::Date::new(
        years + if years < 40 { 2000 } else { 1900 },
        (day >> 5 & 15) as i8,
        (day & 31) as i8,
    );
    Some(format!(
        "{} {:02}:{:02}",
        date.ok()?,
        bytes[3] & 31,
        bytes[2] & 63
    ))
}

impl Disk<'_> {
    fn block(&self, number: u16) -> Result<Vec<u8>> {
        if number >= self.image.blocks() {
            return Err(Error::damaged(format!("block {number} is past its end")));
        }
        self.image.read(self.file, usize::from(number) * 2, 2)
    }

    /// All entries or, with `only`, those in the directories that lead there.
    fn tree(&self, only: Option<&str>) -> Result<Vec<(ImageEntry, Fork)>> {
        let (mut found, mut seen, mut pending) = (
            Vec::new(),
            HashSet::new(),
            vec![(ImageFolder::default(), TOP)],
        );
        while let Some((mut folder, key)) = pending.pop() {
            for entry in self.directory(key, &mut seen)? {
                ImageEntry::check_count(found.len() + 1)?;
                let fork = Fork {
                    storage: entry[0] >> 4,
                    key: word(&entry, 0x11),
                };
                let (name, modified) = (name(&entry, word(&entry, 0x1c)), date(&entry[0x21..]));
                if fork.storage == DIRECTORY {
                    let path = folder.path_of(&name);
                    let inner = ImageFolder::at(&path)?;
                    pending.extend(
                        only.is_none_or(|only| inner.holds(only))
                            .then_some((inner, fork.key)),
                    );
                    found.push((ImageEntry::folder(path).with("modified", modified), fork));
                    continue;
                }
                let Ok(forks) = self.forks(fork, length(&entry, 0x15)) else {
                    found.push((
                        ImageEntry::file(folder.path_of(&name), 0).with("problem", "damaged"),
                        Fork { key: 0, storage: 0 },
                    ));
                    continue;
                };
                for (suffix, fork, size) in forks {
                    let file = ImageEntry::file(folder.path_of(&format!("{name}{suffix}")), size)
                        .with("type", format!("${:02X}", entry[0x10]))
                        .with("aux", format!("${:04X}", word(&entry, 0x1f)))
                        .with("locked", entry[0x1e] & 2 == 0);
                    found.push((file.with("modified", modified.clone()), fork));
                }
            }
        }
        Ok(found)
    }

    /// The entries in use.
    fn directory(&self, key: u16, seen: &mut HashSet<u16>) -> Result<Vec<[u8; ENTRY]>> {
        let (mut entries, mut next) = (Vec::new(), key);
        while next != 0 || entries.is_empty() {
            if !seen.insert(next) {
                return Err(Error::damaged(format!(
                    "its directories loop at block {next}"
                )));
            }
            let block = self.block(next)?;
            entries.extend_from_slice(block[4..].as_chunks::<ENTRY>().0);
            next = word(&block, 2);
        }
        if entries.remove(0)[0] >> 4 < DIRECTORY_HEADER {
            return Err(Error::damaged(format!("block {key} is no directory")));
        }
        entries.retain(|entry| entry[0] >> 4 != 0);
        Ok(entries)
    }

    /// A file's forks, each after what its name ends in, and with its size.
    fn forks(&self, fork: Fork, size: u64) -> Result<Vec<(&'static str, Fork, u64)>> {
        match fork.storage {
            SEEDLING..=PASCAL_AREA => Ok(vec![("", fork, size)]),
            FORKED => {
                let key = self.block(fork.key)?;
                let at = |suffix, at: usize| {
                    (
                        suffix,
                        Fork {
                            storage: key[at],
                            key: word(&key, at + 1),
                        },
                        length(&key, at + 5),
                    )
                };
                Ok(vec![at("", 0), at("#rsrc", 256)])
            }
            storage => Err(Error::damaged(format!(
                "a file has the unknown storage type {storage}"
            ))),
        }
    }

    /// The blocks that hold the first `count` of a fork; 0 for a hole.
    fn blocks_of(&self, Fork { storage, key }: Fork, count: usize) -> Result<Vec<u16>> {
        if storage == PASCAL_AREA {
            return Ok((key..=u16::MAX).take(count).collect());
        } else if !(SEEDLING..=TREE).contains(&storage) || key == 0 {
            return Err(Error::damaged("the file's entry makes no sense"));
        }
        let mut blocks = vec![key];
        for _ in SEEDLING..storage {
            blocks.truncate(count.div_ceil(256));
            let indexes = blocks.iter().map(|&index| {
                if index == 0 {
                    Ok(vec![0; BLOCK])
                } else {
                    self.block(index)
                }
            });
            let indexes = indexes.collect::<Result<Vec<_>>>()?;
            blocks = indexes
                .iter()
                .flat_map(|index| {
                    (0..256).map(|at| u16::from_le_bytes([index[at], index[at + 256]]))
                })
                .collect();
        }
        blocks.resize(count, 0);
        Ok(blocks)
    }
}

impl ImageFormat for Prodos {
    fn describe(&self) -> FormatInfo {
        FormatInfo::new("prodos", "ProDOS on an Apple II (.po, .dsk or .hdv)")
            .option(Parameter::text("name", "The volume's name").default("BLANK"))
            .option(
                Parameter::choice("size", &SIZES.map(|(word, _)| word), "The disk's size")
                    .default(SIZES[0].0),
            )
    }

    fn recognise(&self, image: &File) -> Result<Option<Value>> {
        let Some(disk) = Disk::recognise(image)?.filter(|disk| disk.image.blocks() > TOP) else {
            return Ok(None);
        };
        let top = disk.block(TOP)?;
        let header = &top[4..];
        if word(&top, 0) != 0
            || header[0] >> 4 != VOLUME_HEADER
            || header[0x1f..0x21] != [ENTRY as u8, ENTRIES as u8]
        {
            return Ok(None);
        }
        let (first, blocks) = (word(header, 0x23), usize::from(word(header, 0x25)));
        let bitmap = (first..=u16::MAX)
            .take(blocks.div_ceil(8 * BLOCK))
            .map(|number| disk.block(number));
        let free = bitmap.collect::<Result<Vec<_>>>().ok().map(|bitmap| {
            let bits = bitmap
                .iter()
                .flatten()
                .flat_map(|byte| (0..8).map(move |bit| byte << bit & 0x80));
            bits.take(blocks).filter(|&bit| bit != 0).count() * BLOCK
        });
        Ok(Some(
            json!({ "name": name(header, word(header, 0x16)), "free": free }),
        ))
    }

    fn list(&self, image: &File) -> Result<Vec<ImageEntry>> {
        Ok(Disk::open(image)?
            .tree(None)?
            .into_iter()
            .map(|(entry, _)| entry)
            .collect())
    }

    fn extract(&self, image: &File, path: &str, out: &File) -> Result<()> {
        let disk = Disk::open(image)?;
        let found = disk
            .tree(Some(path))?
            .into_iter()
            .find(|(entry, _)| entry.path == path && !entry.folder);
        let (entry, fork) = found.ok_or_else(|| Error::not_in_image(path))?;
        let mut bytes = vec![0; entry.size as usize];
        for (block, place) in disk
            .blocks_of(fork, bytes.len().div_ceil(BLOCK))?
            .into_iter()
            .zip(bytes.chunks_mut(BLOCK))
        {
            if block != 0 {
                place.copy_from_slice(&disk.block(block)?[..place.len()]);
            }
        }
        out.write_at(0, &bytes)
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let (name, size) = (
            options.get::<String>("name")?.to_ascii_uppercase(),
            options.get::<String>("size")?,
        );
        let is_legal = name.starts_with(char::is_alphabetic)
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'.');
        if !is_legal || name.len() > MAX_NAME_LENGTH {
            return Err(Error::invalid(format!(
                "a ProDOS name has up to {MAX_NAME_LENGTH} letters, digits and dots, with a letter first"
            )));
        }
        let (_, blocks) = SIZES
            .into_iter()
            .find(|(word, _)| *word == size)
            .unwrap_or(SIZES[0]);
        let used = BITMAP + usize::from(blocks).div_ceil(8 * BLOCK);
        let mut start = vec![0; used * BLOCK];
        for (block, before, after) in [(2, 0, 3), (3, 2, 4), (4, 3, 5), (5, 4, 0)] {
            start[block * BLOCK..][..4].copy_from_slice(&[before, 0, after, 0]);
        }
        let (header, [low, high]) = (
            &mut start[usize::from(TOP) * BLOCK + 4..],
            blocks.to_le_bytes(),
        );
        header[0] = VOLUME_HEADER << 4 | name.len() as u8;
        header[1..=name.len()].copy_from_slice(name.as_bytes());
        header[0x1e..ENTRY].copy_from_slice(&[
            0xc3,
            ENTRY as u8,
            ENTRIES as u8,
            0,
            0,
            BITMAP as u8,
            0,
            low,
            high,
        ]);
        (used..blocks.into())
            .for_each(|free| start[BITMAP * BLOCK + free / 8] |= 0x80 >> (free % 8));
        store(out, start, blocks)
    }
}
