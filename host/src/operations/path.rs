//! A file as a user names it.

use crate::base::disk;
use serde::{Deserialize, Serialize};
use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

/// A path, and who gave it. That decides where it is looked for, and what it may lead to.
///
/// It holds `OsString`s, since those cross the control socket even when they are not UTF-8.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UserPath {
    name: OsString,
    origin: Origin,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Origin {
    /// It may lead anywhere that its user can go.
    Shell {
        /// Where it leads from the shell's working folder, unless that is gone. The daemon cannot
        /// work this out: it has another working folder, and may be another user.
        real_path: Option<OsString>,
    },
    /// It starts from the base folder, as in events, and stays in that or in a session's root.
    Script,
    /// As a script's, and nothing that holds scripts or plugins can be changed through it.
    Page,
}

impl UserPath {
    pub fn from_shell(name: impl Into<PathBuf>) -> Self {
        let name = name.into();
        let real_path = disk::real_path(&name).ok().map(PathBuf::into_os_string);
        Self::new(name, Origin::Shell { real_path })
    }

    pub fn from_script(name: impl Into<PathBuf>) -> Self {
        Self::new(name.into(), Origin::Script)
    }

    pub fn from_page(name: impl Into<PathBuf>) -> Self {
        Self::new(name.into(), Origin::Page)
    }

    fn new(name: PathBuf, origin: Origin) -> Self {
        Self {
            name: name.into(),
            origin,
        }
    }

    /// As it was given.
    pub fn name(&self) -> &Path {
        self.name.as_ref()
    }

    pub(super) fn join(&self, name: &std::ffi::OsStr) -> Self {
        let origin = match self.in_working_folder() {
            Some(folder) => Origin::Shell {
                real_path: Some(folder.join(name).into()),
            },
            None => self.origin.clone(),
        };
        Self::new(self.name().join(name), origin)
    }

    pub(super) fn origin(&self) -> &Origin {
        &self.origin
    }

    /// Where a shell's path leads from its working folder.
    pub(super) fn in_working_folder(&self) -> Option<&Path> {
        match &self.origin {
            Origin::Shell { real_path } => real_path.as_deref().map(Path::new),
            Origin::Script | Origin::Page => None,
        }
    }
}

impl fmt::Display for UserPath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name().display().fmt(out)
    }
}
