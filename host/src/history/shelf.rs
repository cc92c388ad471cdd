//! One file's sealed history: a folder of entries named `<number>-<time>-<kind>`.
//!
//! A `writes` entry is a journal segment. A `replaced` or `removed` one is the whole old file, or
//! for a moment a symbolic link to where it waits to be copied here.

use crate::base::disk::{self, Stamp};
use retrohost_plugin_api::{Context, Result};
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

const NAME_FILE: &str = "name";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Writes,
    /// With the size and time of the file that took its place, by which a later change to that shows.
    Replaced(Stamp),
    Removed,
}

impl Kind {
    fn parse(word: &str) -> Option<Self> {
        match word.split('_').collect::<Vec<_>>()[..] {
            ["writes"] => Some(Self::Writes),
            ["removed"] => Some(Self::Removed),
            ["replaced", size, modified] => Some(Self::Replaced(Stamp {
                size: size.parse().ok()?,
                modified: modified.parse().ok()?,
                ..Stamp::default()
            })),
            _ => None,
        }
    }

    fn word(self) -> String {
        match self {
            Self::Writes => "writes".into(),
            Self::Removed => "removed".into(),
            Self::Replaced(by) => format!("replaced_{}_{}", by.size, by.modified),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub path: PathBuf,
    /// Gives the order, since a Pi's clock does not. The first ever is 1.
    pub number: u64,
    pub time: i64,
    pub kind: Kind,
}

impl Entry {
    fn parse(path: PathBuf) -> Option<Self> {
        let (number, rest) = path.file_name()?.to_str()?.split_once('-')?;
        let (time, kind) = rest.split_once('-')?;
        Some(Self { number: number.parse().ok()?, time: time.parse().ok()?, kind: Kind::parse(kind)?, path })
    }

    /// Where the old file waits, if it is not here yet.
    pub fn parked_at(&self) -> Option<PathBuf> {
        fs::read_link(&self.path).ok()
    }

    pub fn remove(&self) -> Result<()> {
        if let Some(parked) = self.parked_at() {
            disk::if_present(fs::remove_file(&parked)).about(parked.display())?;
        }
        disk::if_present(fs::remove_file(&self.path)).map(drop).about(self.path.display())
    }
}

pub struct Shelf(pub PathBuf);

impl Shelf {
    pub fn entries(&self) -> Result<Vec<Entry>> {
        let mut entries: Vec<_> = disk::entries(&self.0)?.into_iter().filter_map(Entry::parse).collect();
        entries.sort_by_key(|entry| entry.number);
        Ok(entries)
    }

    /// The name of the file whose history this is.
    pub fn name(&self) -> Option<PathBuf> {
        disk::read_limited(&self.0.join(NAME_FILE), 1 << 16)
            .ok()
            .map(|bytes| OsString::from_vec(bytes).into())
    }

    /// Makes the shelf if need be, and gives the path for its next entry.
    pub fn next(&self, name: &Path, time: i64, kind: Kind) -> Result<PathBuf> {
        if !self.0.join(NAME_FILE).exists() {
            disk::write_whole(&self.0.join(NAME_FILE), name.as_os_str().as_bytes())?;
        }
        let number = self.entries()?.last().map_or(1, |entry| entry.number + 1);
        Ok(self.entry_path(number, time, kind))
    }

    fn entry_path(&self, number: u64, time: i64, kind: Kind) -> PathBuf {
        self.0.join(format!("{number:08}-{}-{}", time.max(0), kind.word()))
    }

    /// Moves every entry to the end of `other`, which is the shelf of `name`.
    pub fn move_to(&self, other: &Self, name: &Path) -> Result<()> {
        let entries = self.entries()?;
        let Some(first) = entries.first() else { return Ok(()) };
        let start = Entry::parse(other.next(name, first.time, first.kind)?).map_or(0, |next| next.number - 1);
        for entry in &entries {
            fs::rename(&entry.path, other.entry_path(start + entry.number, entry.time, entry.kind))
                .about(entry.path.display())?;
        }
        self.remove_if_empty();
        disk::sync_folder(&other.0)
    }

    pub fn remove_if_empty(&self) {
        if self.entries().is_ok_and(|entries| entries.is_empty()) {
            let _ = fs::remove_file(self.0.join(NAME_FILE));
            let _ = fs::remove_dir(&self.0);
        }
    }
}
