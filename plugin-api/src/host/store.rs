//! Confined folders.

use super::{File, Metadata, Staged};
use crate::abi::{StoreBox, open};
use crate::boundary::{path_buf, path_bytes, result, unix_nanos};
use crate::{Context, ErrorKind, Result};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// How a file is opened. Any of them can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Read an existing file.
    Read,
    /// Write an existing file in place.
    Write,
    /// As `Write`, making the file if it is missing.
    Create,
    /// As `Create`, but an existing file is an error.
    CreateNew,
}

/// What [`Store::find`] does when several names fit and none exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tie {
    /// Fails with `NotFound`.
    Refuse,
    /// Takes the one that sorts first by bytes.
    FirstWins,
}

/// A name in a folder.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Entry {
    /// Its name, which need not be UTF-8.
    pub name: OsString,
    /// What it leads to.
    pub metadata: Metadata,
}

/// A folder that cannot be left, by `..` or by a symbolic link.
///
/// Paths are relative to it, and it is itself `""`. They are spelt exactly; [`find`](Self::find)
/// ignores case. Every change is on stable storage when its method returns.
#[derive(Clone)]
pub struct Store(std::rc::Rc<StoreBox>);

impl Store {
    pub(super) fn new(raw: StoreBox) -> Self {
        Self(raw.into())
    }

    /// `path` tidied and spelt as it is stored, ignoring ASCII case. An exact match always wins.
    /// Parts that do not exist stay as given, so the result also suits a file about to be made.
    pub fn find(&self, path: impl AsRef<Path>, tie: Tie) -> Result<PathBuf> {
        result(
            self.0
                .find(path_bytes(path.as_ref()), tie == Tie::FirstWins),
        )
        .map(path_buf)
    }

    /// Facts about a file or folder.
    pub fn metadata(&self, path: impl AsRef<Path>) -> Result<Metadata> {
        result(self.0.stat(path_bytes(path.as_ref()))).map(Metadata::from)
    }

    /// Whether `path` leads to a file or folder in the store.
    pub fn exists(&self, path: impl AsRef<Path>) -> bool {
        self.metadata(path).is_ok()
    }

    /// The names in a folder, sorted by bytes. Some may lead nowhere.
    pub fn names(&self, folder: impl AsRef<Path>) -> Result<Vec<OsString>> {
        let names = result(self.0.names(path_bytes(folder.as_ref())))?;
        Ok(names
            .into_iter()
            .map(|name| path_buf(name).into())
            .collect())
    }

    /// The files and folders in a folder, sorted by name. Links that lead nowhere or outside, and
    /// special files, are left out.
    pub fn list(&self, folder: impl AsRef<Path>) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for name in self.names(&folder)? {
            match self.metadata(folder.as_ref().join(&name)) {
                Ok(metadata) => entries.push(Entry { name, metadata }),
                Err(error) if matches!(error.kind(), ErrorKind::Other | ErrorKind::Stopped) => {
                    return Err(error);
                }
                Err(_) => {}
            }
        }
        Ok(entries)
    }

    /// Opens a file. Writing fails with `Busy` while another session or process writes to it.
    pub fn open(&self, path: impl AsRef<Path>, access: Access) -> Result<File> {
        let flags = match access {
            Access::Read => 0,
            Access::Write => open::WRITE,
            Access::Create => open::WRITE | open::CREATE,
            Access::CreateNew => open::WRITE | open::CREATE | open::EXCLUSIVE,
        };
        result(self.0.open(path_bytes(path.as_ref()), flags)).map(File::new)
    }

    /// Begins a file that will appear at `path`, or replace the one there. Its folder must exist.
    pub fn stage(&self, path: impl AsRef<Path>) -> Result<Staged> {
        result(self.0.stage(path_bytes(path.as_ref()))).map(|raw| Staged(File::new(raw)))
    }

    /// Reads a whole file of at most `limit` bytes.
    pub fn read(&self, path: impl AsRef<Path>, limit: usize) -> Result<Vec<u8>> {
        self.open(path, Access::Read)?.read_all(limit)
    }

    /// Makes or replaces a whole file.
    pub fn write(&self, path: impl AsRef<Path>, data: &[u8]) -> Result<()> {
        let staged = self.stage(path)?;
        staged.write_at(0, data)?;
        staged.commit()
    }

    /// Reads a value that [`save`](Self::save) wrote, if there is one.
    pub fn load<T: serde::de::DeserializeOwned>(
        &self,
        path: impl AsRef<Path>,
    ) -> Result<Option<T>> {
        match self.read(&path, 16 << 20) {
            Err(error) if error.is(ErrorKind::NotFound) => Ok(None),
            bytes => serde_json::from_slice(&bytes?).about(path.as_ref().display()),
        }
    }

    /// Writes a value as JSON. Put a version in the file's name, so that a later format can have
    /// its own.
    pub fn save(&self, path: impl AsRef<Path>, value: &impl serde::Serialize) -> Result<()> {
        self.write(path, &serde_json::to_vec(value)?)
    }

    /// Makes a folder and its missing parents. An existing folder is no error.
    pub fn create_folder(&self, path: impl AsRef<Path>) -> Result<()> {
        result(self.0.create_folder(path_bytes(path.as_ref())))
    }

    /// Removes a file.
    pub fn remove_file(&self, path: impl AsRef<Path>) -> Result<()> {
        result(self.0.remove_file(path_bytes(path.as_ref())))
    }

    /// Removes an empty folder, other than the store itself.
    pub fn remove_folder(&self, path: impl AsRef<Path>) -> Result<()> {
        result(self.0.remove_folder(path_bytes(path.as_ref())))
    }

    /// Renames or moves a file or folder. It never replaces anything.
    pub fn rename(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<()> {
        result(
            self.0
                .rename(path_bytes(from.as_ref()), path_bytes(to.as_ref())),
        )
    }

    /// Sets the modification time of a file or folder.
    pub fn set_modified(&self, path: impl AsRef<Path>, time: SystemTime) -> Result<()> {
        result(
            self.0
                .set_modified(path_bytes(path.as_ref()), unix_nanos(time)),
        )
    }

    /// Takes away or restores the owner's permission to write. A read-only file is not written or
    /// replaced.
    pub fn set_read_only(&self, path: impl AsRef<Path>, read_only: bool) -> Result<()> {
        result(self.0.set_read_only(path_bytes(path.as_ref()), read_only))
    }
}
