//! The root as the Apple sees it: a current folder, names in any case, and listings.

use crate::wire::{Name, status};
use retrohost_containers::apple::Image;
use retrohost_plugin_api::{Access, Error, ErrorKind, File, Result, Store, Tie};
use std::path::{Path, PathBuf};
use tracing::{debug, warn};
use wildmatch::WildMatch;

/// The client warns of overwriting only if the *typed* name is found, so these are tried too.
const ADDED_EXTENSIONS: [&str; 4] = ["", ".dsk", ".po", ".nib"];

/// An image that is open to be sent.
pub struct Source {
    pub file: File,
    pub image: Image,
}

#[derive(Default)]
pub struct Browser {
    folder: PathBuf,
    /// The latest listing, which picks refer to.
    listed: Vec<PathBuf>,
    /// What the latest size request found, so that the get after it need not unpack it again.
    examined: Option<Image>,
}

impl Browser {
    /// The current folder, as a listing's heading shows it.
    pub fn folder(&self) -> String {
        format!("/{}", self.folder.display())
    }

    /// The path that a typed name stands for. It need not exist.
    pub fn locate(&self, root: &Store, typed: &str) -> Result<PathBuf> {
        let start = if typed.starts_with('/') {
            Path::new("")
        } else {
            &self.folder
        };
        root.find(start.join(typed.trim_start_matches('/')), Tie::Refuse)
    }

    fn picked(&self, entry: Option<usize>) -> Result<PathBuf> {
        if let Some(entry) = entry
            && let Some(path) = self.listed.get(entry)
        {
            return Ok(path.clone());
        }
        Err(Error::new(
            ErrorKind::NotFound,
            "the name that was picked is not in the listing",
        ))
    }

    /// Returns the status for the Apple.
    pub fn change_folder(&mut self, root: &Store, name: &Name) -> u8 {
        let path = match name {
            Name::Typed(typed) => self.locate(root, typed),
            Name::Picked(entry) => self.picked(*entry),
        };
        if let Ok(path) = path
            && root.metadata(&path).is_ok_and(|found| found.is_folder)
        {
            self.folder = path;
            return status::OK;
        }
        status::NO_SUCH_FOLDER
    }

    pub fn open(&mut self, root: &Store, name: &Name) -> Result<Source> {
        let path = match name {
            Name::Typed(typed) => self.find_file(root, typed)?,
            Name::Picked(entry) => self.picked(*entry)?,
        };
        let file = root.open(path, Access::Read)?;
        let image = Image::examine(&file, self.examined.take())?;
        Ok(Source { file, image })
    }

    fn find_file(&self, root: &Store, typed: &str) -> Result<PathBuf> {
        for extension in ADDED_EXTENSIONS {
            if let Ok(path) = self.locate(root, &format!("{typed}{extension}"))
                && root.metadata(&path).is_ok_and(|found| !found.is_folder)
            {
                return Ok(path);
            }
        }
        Err(Error::new(
            ErrorKind::NotFound,
            format!("there is no {typed} in {}", self.folder()),
        ))
    }

    /// The reply to a size request: the number of blocks as a word, and a status.
    pub fn size(&mut self, root: &Store, name: &Name) -> [u8; 3] {
        match self.open(root, name) {
            Ok(Source { image, .. }) => {
                let [low, high] = image.blocks().to_le_bytes();
                self.examined = Some(image);
                [low, high, status::OK]
            }
            // Not worth a warning: every put begins by asking for a name that is usually free.
            Err(error) if error.is(ErrorKind::NotFound) => {
                debug!("{error}");
                [0, 0, status::CANNOT_OPEN]
            }
            Err(error) => {
                warn!("{error}");
                let status = match error.kind() {
                    ErrorKind::Unsupported => status::NOT_AN_IMAGE,
                    _ => status::CANNOT_OPEN,
                };
                [0, 0, status]
            }
        }
    }

    /// Frees what a size request has unpacked.
    pub fn forget_image(&mut self) {
        self.examined = None;
    }

    /// The names in the current folder that match `pattern`, sorted. Later picks refer to this
    /// listing.
    pub fn list(&mut self, root: &Store, pattern: &Name) -> Vec<String> {
        let pattern = match pattern {
            Name::Typed(typed) if !typed.is_empty() => WildMatch::new_case_insensitive(typed),
            _ => WildMatch::new("*"),
        };
        let mut entries = root.list(&self.folder).unwrap_or_else(|error| {
            warn!("cannot list {}: {error}", self.folder());
            Vec::new()
        });
        entries.retain(|entry| {
            let name = entry.name.to_string_lossy();
            !name.starts_with('.') && pattern.matches(&name)
        });
        entries.sort_by_cached_key(|entry| entry.name.to_string_lossy().to_ascii_uppercase());
        self.listed = entries
            .iter()
            .map(|entry| self.folder.join(&entry.name))
            .collect();
        entries
            .iter()
            .map(|entry| entry.name.to_string_lossy().into_owned())
            .collect()
    }
}
