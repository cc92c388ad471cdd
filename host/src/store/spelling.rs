//! Case-insensitive lookup that stays quick in a folder of thousands.

use crate::base::disk::{self, FileId, Stamp};
use parking_lot::Mutex;
use retrohost_plugin_api::Result;
use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::os::unix::ffi::OsStrExt;

const FOLDERS_REMEMBERED: usize = 16;

struct Index {
    folder: FileId,
    /// The folder when it was listed. Any entry that comes or goes changes this.
    stamp: Stamp,
    /// Sorted without regard to case.
    names: Vec<OsString>,
}

fn folded(name: &OsStr) -> impl Iterator<Item = u8> {
    name.as_bytes().iter().map(u8::to_ascii_lowercase)
}

impl Index {
    fn new(folder: FileId, stamp: Stamp, mut names: Vec<OsString>) -> Self {
        names.sort_by_cached_key(|name| name.to_ascii_lowercase());
        Self {
            folder,
            stamp,
            names,
        }
    }

    fn spellings_of(&self, name: &OsStr) -> Vec<OsString> {
        let first = self
            .names
            .partition_point(|entry| folded(entry).lt(folded(name)));
        let matching = self.names[first..]
            .iter()
            .take_while(|entry| entry.eq_ignore_ascii_case(name));
        matching.cloned().collect()
    }
}

/// The listings of the folders used last, the latest first.
#[derive(Default)]
pub struct Spellings(Mutex<VecDeque<Index>>);

impl Spellings {
    /// The entries of `folder` that equal `name` but for case. `list` reads the folder.
    pub fn of(
        &self,
        folder: &Metadata,
        name: &OsStr,
        list: impl FnOnce() -> Result<Vec<OsString>>,
    ) -> Result<Vec<OsString>> {
        let id = disk::file_id(folder);
        let stamp = Stamp::of(folder);
        let mut indexes = self.0.lock();
        let known = match indexes.iter().position(|index| index.folder == id) {
            Some(position) => indexes.remove(position),
            None => None,
        };
        let index = match known {
            Some(index) if index.stamp == stamp => index,
            // A listing is kept only if a change would show in the stamp. The top folder of a FAT
            // disk has no times at all.
            _ if !stamp.is_reliable() || stamp.changed == 0 => {
                let mut names = list()?;
                names.retain(|entry| entry.eq_ignore_ascii_case(name));
                return Ok(names);
            }
            _ => Index::new(id, stamp, list()?),
        };
        let found = index.spellings_of(name);
        indexes.push_front(index);
        indexes.truncate(FOLDERS_REMEMBERED);
        Ok(found)
    }
}
