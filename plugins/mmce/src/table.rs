//! What the console has open.

use crate::listing::Listing;
use retrohost_mmce_core::{FileKey, HANDLES};
use retrohost_plugin_api::{Access, Error, File, FileId, Result, Staged, Store, path};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub enum Contents {
    File(File),
    /// It takes the old file's place when it is closed.
    Replacement(Staged),
    Folder(Listing),
    /// A replacement that has missed a write, and must never take the old file's place.
    Spoilt,
    /// Open before a restart, and not used since.
    Restored(FileId),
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
    id: FileId,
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
            return Err(Error::other(format!(
                "{HANDLES} files are open; restart the console"
            )));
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
        *self = Self {
            open: BTreeMap::new(),
            has_changed: true,
        };
    }

    pub fn names_held(&self) -> usize {
        self.open
            .values()
            .map(|open| {
                if let Contents::Folder(listing) = &open.contents {
                    listing.size()
                } else {
                    0
                }
            })
            .sum()
    }

    /// A replacement is bound to its path, and would bring the old name back.
    pub fn check_movable(&self, path: &Path) -> Result<()> {
        if self.open.values().any(|open| {
            matches!(open.contents, Contents::Replacement(_)) && open.path.starts_with(path)
        }) {
            return Err(Error::other(format!(
                "{} is being replaced; the console has to close it first",
                path.display()
            )));
        }
        Ok(())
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
        let save = |(&key, open): (&FileKey, &Open)| {
            let id = match &open.contents {
                Contents::File(file) => file.metadata().ok()?.id,
                Contents::Restored(id) => *id,
                _ => return None,
            };
            Some(Saved {
                key,
                path: open.path.as_os_str().as_encoded_bytes().into(),
                id,
                is_writable: open.is_writable,
            })
        };
        self.open.iter().filter_map(save).collect()
    }

    pub fn restore(&mut self, saved: &[Saved]) {
        self.open.extend(saved.iter().take(HANDLES).map(
            |Saved {
                 key,
                 path,
                 id,
                 is_writable,
             }| {
                (
                    *key,
                    Open {
                        path: path::from_bytes(path).into(),
                        contents: Contents::Restored(*id),
                        is_writable: *is_writable,
                        is_changed: false,
                    },
                )
            },
        ));
    }
}

impl Open {
    pub fn file(&mut self, root: &Store) -> Result<&File> {
        if let Contents::Restored(id) = self.contents {
            let file = root.open(
                &self.path,
                if self.is_writable {
                    Access::Write
                } else {
                    Access::Read
                },
            )?;
            if file.metadata()?.id != id {
                return Err(Error::other(format!(
                    "{} is no longer the file that the game opened; restart the game",
                    self.path.display()
                )));
            }
            self.contents = Contents::File(file);
        }
        match &self.contents {
            Contents::File(file) => Ok(file),
            Contents::Replacement(staged) => Ok(staged),
            _ => Err(not_open()),
        }
    }
}
