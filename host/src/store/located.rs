//! A path together with the root that confines it.

use super::{Root, Upload};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Clone)]
pub struct Located {
    pub root: Arc<Root>,
    /// Relative to the root.
    pub path: PathBuf,
}

impl Located {
    /// As scripts and events name it.
    pub fn label(&self) -> PathBuf {
        self.root.label(&self.path)
    }

    /// Its root's path and its own together, with no link resolved.
    pub fn whole_path(&self) -> PathBuf {
        self.root.path().join(&self.path)
    }

    pub fn join(&self, name: impl AsRef<Path>) -> Self {
        Self {
            root: self.root.clone(),
            path: self.path.join(name),
        }
    }

    pub fn metadata(&self) -> Result<Metadata> {
        self.root.metadata(&self.path)
    }

    /// Makes the folders that lead to it.
    pub fn create_parents(&self) -> Result<()> {
        match self.path.parent() {
            Some(folder) => self.root.create_folder(folder),
            None => Ok(()),
        }
    }

    /// Begins a file where there is none yet.
    pub fn stage_new(&self) -> Result<Upload> {
        if self.metadata().is_ok() {
            let message = format!(
                "{} exists already; choose another name, or move that away",
                self.label().display()
            );
            return Err(Error::new(ErrorKind::Exists, message));
        }
        if let Some(folder) = self.path.parent()
            && let Err(error) = self.root.metadata(folder)
            && error.is(ErrorKind::NotFound)
        {
            let message = format!(
                "there is no folder {}; make it first",
                self.root.label(folder).display()
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.root.stage(&self.path)
    }
}
