//! Case-blind lookup that stays quick in a folder of thousands.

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
        let (id, stamp) = (disk::file_id(folder), Stamp::of(folder));
        let mut indexes = self.0.lock();
        let known = indexes
            .iter()
            .position(|index| index.folder == id)
            .and_then(|at| indexes.remove(at));
        let index = match known.filter(|index| index.stamp == stamp) {
            Some(index) => index,
            // The top folder of a FAT disk has no times at all.
            None if !stamp.is_reliable() || stamp.changed == 0 => {
                return Ok(list()?
                    .into_iter()
                    .filter(|entry| entry.eq_ignore_ascii_case(name))
                    .collect());
            }
            None => {
                let mut names = list()?;
                names.sort_by_cached_key(|name| name.to_ascii_lowercase());
                Index {
                    folder: id,
                    stamp,
                    names,
                }
            }
        };
        let first = index
            .names
            .partition_point(|entry| folded(entry).lt(folded(name)));
        let found = index.names[first..]
            .iter()
            .take_while(|entry| entry.eq_ignore_ascii_case(name))
            .cloned()
            .collect();
        indexes.push_front(index);
        indexes.truncate(FOLDERS_REMEMBERED);
        Ok(found)
    }
}
