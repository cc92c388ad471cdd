//! What a snapshot is asked to hold, and where each part goes in it.

use crate::store::Located;
use std::path::{Path, PathBuf};

/// The backup that holds snapshots of the whole home.
pub const HOME_BACKUP: &str = "home";

/// A snapshot of the home is laid out as the home is, so it has these.
pub const CONFIG_FILE: &str = "retrohost.toml";
pub const FILES_FOLDER: &str = "files";
/// It also has this, with a folder for each session whose root is elsewhere.
pub const ROOTS_FOLDER: &str = "roots";

#[derive(Clone)]
pub struct Source {
    pub found: Located,
    /// Its path in the snapshot.
    pub stored: PathBuf,
}

impl Source {
    pub fn join(&self, name: impl AsRef<Path>) -> Self {
        Self {
            found: self.found.join(&name),
            stored: self.stored.join(name),
        }
    }
}

#[derive(Default)]
pub struct Scope {
    pub sources: Vec<Source>,
    /// The snapshots of a home are one line for retention, though its sessions come and go.
    pub is_home: bool,
    /// Where those roots would go that are absent or empty.
    pub absent_roots: Vec<PathBuf>,
}

impl FromIterator<Located> for Scope {
    /// Each is stored as scripts name it.
    fn from_iter<T: IntoIterator<Item = Located>>(paths: T) -> Self {
        let mut sources = Vec::new();
        for found in paths {
            let label = found.label();
            let stored = label.strip_prefix("/").unwrap_or(&label).into();
            sources.push(Source { found, stored });
        }
        Self {
            sources,
            ..Self::default()
        }
    }
}

/// Whether a path in a snapshot of the home is the user's file, and not one of retrohost's own.
pub fn is_users_file(stored: &Path) -> bool {
    stored.starts_with(FILES_FOLDER) || stored.starts_with(ROOTS_FOLDER)
}
