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
pub struct Library {
    folder: PathBuf,
    /// The latest listing, which picks refer to.
    listed: Vec<PathBuf>,
    /// What the latest size request found, so that the get after it need not unpack it again.
    examined: Option<Image>,
}

impl Library {
    /// The current folder, as a listing's heading shows it.
    pub fn folder(&self) -> String {
        format!("/{}", self.folder.display())
    }

    /// Where a typed name leads. It need not exist.
    pub fn locate(&self, root: &Store, typed: &str) -> Result<PathBuf> {
        let start = if typed.starts_with('/') {
            Path::new("")
        } else {
            &self.folder
        };
        root.find(start.join(typed.trim_start_matches('/')), Tie::Refuse)
    }

    fn picked(&self, entry: Option<usize>) -> Result<PathBuf> {
        let path = entry.and_then(|entry| self.listed.get(entry));
        path.cloned().ok_or_else(|| {
            Error::new(
                ErrorKind::NotFound,
                "the name that was picked is not in the listing",
            )
        })
    }

    /// Gives the status for the Apple.
    pub fn change_folder(&mut self, root: &Store, name: &Name) -> u8 {
        let path = match name {
            Name::Typed(typed) => self.locate(root, typed),
            Name::Picked(entry) => self.picked(*entry),
        };
        match path
            .ok()
            .filter(|path| root.metadata(path).is_ok_and(|found| found.is_folder))
        {
            Some(folder) => {
                self.folder = folder;
                status::OK
            }
            None => status::NO_SUCH_FOLDER,
        }
    }

    pub fn open(&mut self, root: &Store, name: &Name) -> Result<Source> {
        let is_file = |path: &PathBuf| root.metadata(path).is_ok_and(|found| !found.is_folder);
        let path = match name {
            Name::Picked(entry) => self.picked(*entry)?,
            Name::Typed(typed) => {
                let mut paths = ADDED_EXTENSIONS
                    .iter()
                    .filter_map(|added| self.locate(root, &format!("{typed}{added}")).ok());
                paths.find(is_file).ok_or_else(|| {
                    Error::new(
                        ErrorKind::NotFound,
                        format!("there is no {typed} in {}", self.folder()),
                    )
                })?
            }
        };
        let file = root.open(path, Access::Read)?;
        Ok(Source {
            image: Image::examine(&file, self.examined.take())?,
            file,
        })
    }

    /// The reply to a size request: blocks, and status.
    pub fn size(&mut self, root: &Store, name: &Name) -> [u8; 3] {
        match self.open(root, name) {
            Ok(Source { image, .. }) => {
                let [low, high] = self.examined.insert(image).blocks().to_le_bytes();
                [low, high, status::OK]
            }
            // Every put begins by asking for a name that is usually free.
            Err(error) if error.is(ErrorKind::NotFound) => {
                debug!("{error}");
                [0, 0, status::CANNOT_OPEN]
            }
            Err(error) => {
                warn!("{error}");
                [
                    0,
                    0,
                    if error.is(ErrorKind::Unsupported) {
                        status::NOT_AN_IMAGE
                    } else {
                        status::CANNOT_OPEN
                    },
                ]
            }
        }
    }

    /// Frees what a size request has unpacked.
    pub fn forget_image(&mut self) {
        self.examined = None;
    }

    /// The names in the current folder that fit `pattern`, sorted. It becomes the listing that picks refer to.
    pub fn list(&mut self, root: &Store, pattern: &Name) -> Vec<String> {
        let pattern = match pattern {
            Name::Typed(typed) if !typed.is_empty() => WildMatch::new_case_insensitive(typed),
            _ => WildMatch::new("*"),
        };
        let entries = root
            .list(&self.folder)
            .inspect_err(|error| warn!("cannot list {}: {error}", self.folder()));
        let named = entries
            .unwrap_or_default()
            .into_iter()
            .map(|entry| (entry.name.to_string_lossy().into_owned(), entry.name));
        let mut fitting: Vec<_> = named
            .filter(|(shown, _)| !shown.starts_with('.') && pattern.matches(shown))
            .collect();
        fitting.sort_by_cached_key(|(shown, _)| shown.to_ascii_uppercase());
        self.listed = fitting
            .iter()
            .map(|(_, name)| self.folder.join(name))
            .collect();
        fitting.into_iter().map(|(shown, _)| shown).collect()
    }
}
