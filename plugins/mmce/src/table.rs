//! What the console has open.

use crate::listing::Listing;
use retrohost_mmce_core::{FileKey, HANDLES};
use retrohost_plugin_api::{Access, Error, File, Result, Staged, Store, path};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub enum Contents {
    File(File),
    /// It takes the old file's place when it is closed.
    Replacement(Staged),
    Folder(Listing),
    /// Open before a restart, and not used since.
    Restored,
}

pub struct Open {
    pub path: PathBuf,
    pub contents: Contents,
    pub is_writable: bool,
    pub is_changed: bool,
}

/// Format 1 of the state that outlives a restart.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Saved {
    key: FileKey,
    /// As bytes, since it need not be UTF-8.
    path: Vec<u8>,
    is_writable: bool,
}

#[derive(Default)]
pub struct Table {
    open: BTreeMap<FileKey, Open>,
    has_changed: bool,
}

fn not_open() -> Error {
    Error::other("the console uses a file that is not open, perhaps since retrohost was restarted")
}

impl Table {
    pub fn insert(&mut self, key: FileKey, open: Open) -> Result<()> {
        if self.open.len() >= HANDLES && !self.open.contains_key(&key) {
            return Err(Error::other(format!("{HANDLES} files are open; restart the console")));
        }
        self.open.insert(key, open);
        self.has_changed = true;
        Ok(())
    }

    pub fn get(&mut self, key: FileKey) -> Result<&mut Open> {
        self.open.get_mut(&key).ok_or_else(not_open)
    }

    pub fn remove(&mut self, key: FileKey) -> Result<Open> {
        self.has_changed = true;
        self.open.remove(&key).ok_or_else(not_open)
    }

    pub fn clear(&mut self) {
        *self = Self { open: BTreeMap::new(), has_changed: true };
    }

    pub fn names_held(&self) -> usize {
        self.open
            .values()
            .map(|open| if let Contents::Folder(listing) = &open.contents { listing.size() } else { 0 })
            .sum()
    }

    pub fn follow_rename(&mut self, old: &Path, new: &Path) {
        for open in self.open.values_mut() {
            if let Ok(rest) = open.path.strip_prefix(old) {
                (open.path, self.has_changed) = (new.iter().chain(rest).collect(), true);
            }
        }
    }

    /// True once after [`to_save`](Self::to_save) may have changed.
    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// Half a replacement is lost in a restart, so its key must fail afterwards, and leave the old file.
    pub fn to_save(&self) -> Vec<Saved> {
        let lasting = self
            .open
            .iter()
            .filter(|(_, open)| matches!(open.contents, Contents::File(_) | Contents::Restored));
        lasting
            .map(|(&key, open)| Saved {
                key,
                path: open.path.as_os_str().as_encoded_bytes().into(),
                is_writable: open.is_writable,
            })
            .collect()
    }

    pub fn restore(&mut self, saved: &[Saved]) {
        self.open.extend(saved.iter().take(HANDLES).map(|Saved { key, path, is_writable }| {
            (
                *key,
                Open {
                    path: path::from_bytes(path).into(),
                    contents: Contents::Restored,
                    is_writable: *is_writable,
                    is_changed: false,
                },
            )
        }));
    }
}

impl Open {
    pub fn file(&mut self, root: &Store) -> Result<&File> {
        if let Contents::Restored = self.contents {
            self.contents = Contents::File(
                root.open(&self.path, if self.is_writable { Access::Write } else { Access::Read })?,
            );
        }
        match &self.contents {
            Contents::File(file) => Ok(file),
            Contents::Replacement(staged) => Ok(staged),
            _ => Err(not_open()),
        }
    }
}
