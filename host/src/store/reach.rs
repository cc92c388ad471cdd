//! The files that scripts and commands can name.

use super::{Root, Storage, Upload};
use crate::base::disk;
use retrohost_plugin_api::path::normalize;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A path that has been traced to its root.
#[derive(Clone)]
pub struct Located {
    pub root: Arc<Root>,
    pub path: PathBuf,
}

impl Located {
    /// A place for a command's output, which the daemon's scripts need not be able to reach.
    pub fn anywhere(storage: &Arc<Storage>, real: &Path) -> Self {
        disk::share_if_shared(real);
        let folder = real
            .ancestors()
            .skip(1)
            .find(|folder| folder.exists())
            .unwrap_or(real);
        Self {
            root: Root::new(storage, folder.into(), folder.into(), None),
            path: real.iter().skip(folder.iter().count()).collect(),
        }
    }

    /// Begins a file where there is none yet.
    pub fn stage_new(&self) -> Result<Upload> {
        if self.root.metadata(&self.path).is_ok() {
            let message = format!(
                "{} exists already; choose another name, or move that away",
                self.label().display()
            );
            return Err(Error::new(ErrorKind::Exists, message));
        } else if let Some(folder) = self.path.parent().filter(|folder| {
            self.root
                .metadata(folder)
                .is_err_and(|error| error.is(ErrorKind::NotFound))
        }) {
            let message = format!(
                "there is no folder {}; make it first",
                self.root.label(folder).display()
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.root.stage(&self.path)
    }

    /// Removes a file, or an empty folder.
    pub fn remove(&self) -> Result<()> {
        let Self { root, path } = self;
        if root.metadata(path)?.is_dir() {
            root.remove_folder(path)
        } else {
            root.remove_file(path)
        }
    }

    /// As scripts and events name it.
    pub fn label(&self) -> PathBuf {
        self.root.label(&self.path)
    }

    pub fn join(&self, name: impl AsRef<Path>) -> Self {
        Self {
            root: self.root.clone(),
            path: self.path.join(name),
        }
    }
}

/// The folder that relative paths start from, and the sessions' roots.
pub struct Reach {
    pub base: Arc<Root>,
    pub roots: Vec<Arc<Root>>,
}

impl Reach {
    pub fn locate(&self, path: &Path) -> Result<Located> {
        let refusal = || {
            let message = format!(
                "{} is out of reach; name a file in {} or in a session's root",
                path.display(),
                self.base.path().display()
            );
            Error::new(ErrorKind::OutsideRoot, message)
        };
        let whole = self.base.path().join(path);
        let whole =
            Path::new("/").join(normalize(whole.strip_prefix("/").map_err(|_| refusal())?)?);
        let inside = |root: &Arc<Root>, start: &Path| {
            Some(Located {
                root: root.clone(),
                path: whole.strip_prefix(start).ok()?.into(),
            })
        };
        // The base goes first, so that one root serves a move from one session's folder to another's.
        // A session's root inside it can still be a link to another disk.
        let leaves = |found: &Located| {
            found.path.ancestors().any(|part| {
                found
                    .root
                    .locate(part)
                    .is_err_and(|error| error.is(ErrorKind::OutsideRoot))
            })
        };
        let in_base = inside(&self.base, self.base.path());
        let in_root = || {
            let spellings = |root: &Arc<Root>| {
                inside(root, root.path())
                    .or_else(|| inside(root, &disk::real_path(root.path()).ok()?))
            };
            self.roots
                .iter()
                .filter_map(spellings)
                .min_by_key(|found| found.path.as_os_str().len())
        };
        in_base
            .clone()
            .filter(|found| !leaves(found))
            .or_else(in_root)
            .or(in_base)
            .ok_or_else(refusal)
    }
}
