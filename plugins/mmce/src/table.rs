//! The table of the files and folders that the console has open.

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
    FailedReplacement,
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

    /// The names in all open folders together.
    pub fn name_count(&self) -> usize {
        let mut count = 0;
        for open in self.open.values() {
            if let Contents::Folder(listing) = &open.contents {
                count += listing.name_count();
            }
        }
        count
    }

    /// A replacement is bound to its path, and would bring the old name back.
    pub fn check_movable(&self, path: &Path) -> Result<()> {
        let is_being_replaced = self.open.values().any(|open| {
            matches!(open.contents, Contents::Replacement(_)) && open.path.starts_with(path)
        });
        if is_being_replaced {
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
                open.path = new.iter().chain(rest).collect();
                self.has_changed = true;
            }
        }
    }

    /// Whether [`to_save`](Self::to_save) may have changed since the last call.
    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// The open files that can outlive a restart.
    pub fn to_save(&self) -> Vec<Saved> {
        self.open
            .iter()
            .filter_map(|(&key, open)| open.to_saved(key))
            .collect()
    }

    pub fn restore(&mut self, files: &[Saved]) {
        for saved in files.iter().take(HANDLES) {
            let open = Open {
                path: path::from_bytes(&saved.path).into(),
                contents: Contents::Restored(saved.id),
                is_writable: saved.is_writable,
                is_changed: false,
            };
            self.open.insert(saved.key, open);
        }
    }
}

impl Open {
    /// Half a replacement is lost in a restart, so its key must fail afterwards, and leave the old
    /// file.
    fn to_saved(&self, key: FileKey) -> Option<Saved> {
        let id = match &self.contents {
            Contents::File(file) => file.metadata().ok()?.id,
            Contents::Restored(id) => *id,
            _ => return None,
        };
        Some(Saved {
            key,
            path: self.path.as_os_str().as_encoded_bytes().into(),
            id,
            is_writable: self.is_writable,
        })
    }

    /// A file from before a restart is opened again here, at its first use.
    pub fn file(&mut self, root: &Store) -> Result<&File> {
        if let Contents::Restored(id) = self.contents {
            let access = if self.is_writable {
                Access::Write
            } else {
                Access::Read
            };
            let file = root.open(&self.path, access)?;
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
