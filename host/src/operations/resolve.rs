//! Which file a [`UserPath`] means. No other code decides that.
//!
//! A path from a script or the page has one meaning. One from a shell has two: from the working
//! folder, and in the home's files. The first of those that suits the [`Purpose`] is taken.

use super::Operations;
use super::path::{Origin, UserPath};
use crate::base::disk;
use crate::session::{Session, SessionConfig};
use crate::store::{Located, Root};
use retrohost_plugin_api::path::normalize;
use retrohost_plugin_api::{Access, Error, ErrorKind, Result, Tie};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// It has to exist.
    Read,
    /// It has to exist, and is changed or removed.
    Change,
    /// Its folder has to exist.
    NewFile,
    /// It is made if need be, so a shell's always starts from the working folder.
    OutputFolder,
    /// A file that has a history goes before one that merely exists.
    History,
    /// The home's files go first, unless the path starts with `.` or `..`.
    BackUp,
}

pub enum Resolved {
    /// In the base folder or a session's root.
    InReach(Located),
    /// A real path, which only a shell can name.
    Anywhere(PathBuf),
}

impl Resolved {
    pub fn real_path(&self) -> Result<PathBuf> {
        match self {
            Self::InReach(file) => Ok(file.root.locate(&file.path)?.absolute),
            Self::Anywhere(path) => Ok(path.clone()),
        }
    }

    /// A shell can read even what no root reaches, such as a snapshot.
    pub fn open_to_read(&self) -> Result<File> {
        match self {
            Self::InReach(file) => Ok(file.root.open(&file.path, Access::Read)?.into_file()),
            Self::Anywhere(path) => disk::open_plain(path),
        }
    }
}

impl Operations {
    pub(super) fn resolve(&self, path: &UserPath, purpose: Purpose) -> Result<Resolved> {
        if let Origin::Shell { .. } = path.origin() {
            return self.resolve_for_shell(path, purpose);
        }
        if purpose == Purpose::Read
            && *path.origin() == Origin::Script
            && let Some(found) = self.find_in_backups(path.name())
        {
            return Ok(Resolved::InReach(found));
        }
        let found = self.find_in_reach(path.name())?;
        let is_change = matches!(
            purpose,
            Purpose::Change | Purpose::NewFile | Purpose::OutputFolder
        );
        // Whoever could write a script could do anything.
        if is_change && *path.origin() == Origin::Page {
            found.root.require_no_code(&found.path)?;
        }
        Ok(Resolved::InReach(found))
    }

    /// Only for reading: a write to a snapshot would damage all that share the file.
    fn find_in_backups(&self, path: &Path) -> Option<Located> {
        let folder = self.backups_folder();
        let path = normalize(path.strip_prefix(&folder).ok()?).ok()?;
        // A folder that was set around the home would otherwise open all of that.
        if self.home.path().starts_with(&folder) {
            return None;
        }
        Some(Located {
            root: Root::unfenced(self.storage(), folder),
            path,
        })
    }

    /// As [`resolve`](Self::resolve), for work that goes through the store. What is outside every
    /// root gets one of its own: the nearest folder that exists.
    pub(super) fn locate(&self, path: &UserPath, purpose: Purpose) -> Result<Located> {
        let real = match self.resolve(path, purpose)? {
            Resolved::InReach(found) => return Ok(found),
            Resolved::Anywhere(real) => real,
        };
        disk::share_if_shared(&real);
        let folder = real
            .ancestors()
            .skip(1)
            .find(|folder| folder.exists())
            .unwrap_or(&real);
        Ok(self.confine(&real, folder))
    }

    /// `real` in a root that is `folder`.
    pub(super) fn confine(&self, real: &Path, folder: &Path) -> Located {
        Located {
            root: Root::new(self.storage(), folder.into(), folder.into(), None),
            path: real.iter().skip(folder.iter().count()).collect(),
        }
    }

    fn resolve_for_shell(&self, path: &UserPath, purpose: Purpose) -> Result<Resolved> {
        let in_files = disk::real_path(&self.base.path().join(path.name()))?;
        let here = path.in_working_folder();
        let places = || here.into_iter().chain([in_files.as_path()]);
        let found = match purpose {
            Purpose::Read | Purpose::Change => places().find(|place| place.exists()),
            Purpose::NewFile => places().find(|place| place.parent().is_some_and(Path::is_dir)),
            Purpose::OutputFolder => here,
            Purpose::History => {
                let with_history = places().find(|place| self.history().knows(place));
                match with_history.or_else(|| places().find(|place| place.exists())) {
                    Some(place) => Some(place),
                    None => return self.find_history_by_ending(path).map(Resolved::Anywhere),
                }
            }
            Purpose::BackUp => return self.find_backup_source(path),
        };
        // If neither suits, the operation fails on the one that the user more likely meant.
        match found.or(here) {
            Some(place) => Ok(Resolved::Anywhere(place.into())),
            None => Err(self.found_nowhere(path, "")),
        }
    }

    /// The only file with a history whose path ends in `path`, in any case.
    fn find_history_by_ending(&self, path: &UserPath) -> Result<PathBuf> {
        let lower_case = |path: &Path| PathBuf::from(path.as_os_str().to_ascii_lowercase());
        let ending = lower_case(path.name());
        let known = self.history().known_files()?;
        let mut matches = known
            .into_iter()
            .filter(|known| lower_case(known).ends_with(&ending));
        match (matches.next(), matches.next()) {
            (Some(only), None) => Ok(only),
            (Some(one), Some(other)) => {
                let message = format!(
                    "{path} could be {} or {}; give the whole path",
                    one.display(),
                    other.display()
                );
                Err(Error::new(ErrorKind::NotFound, message))
            }
            (None, _) => Err(self.found_nowhere(path, ", and has no history")),
        }
    }

    /// In reach if it can be, since a snapshot then has the path that scripts use.
    fn find_backup_source(&self, path: &UserPath) -> Result<Resolved> {
        let is_explicitly_relative = path.name().starts_with(".") || path.name().starts_with("..");
        let in_files = if is_explicitly_relative {
            None
        } else {
            Some(path.name())
        };
        for place in in_files.into_iter().chain(path.in_working_folder()) {
            if let Ok(found) = self.find_in_reach(place)
                && found.metadata().is_ok()
            {
                return Ok(Resolved::InReach(found));
            }
        }
        match path.in_working_folder() {
            Some(real) if real.exists() => Ok(Resolved::Anywhere(real.into())),
            _ => Err(self.found_nowhere(path, "")),
        }
    }

    fn found_nowhere(&self, path: &UserPath, addition: &str) -> Error {
        let files = self.base.path().display();
        let message = format!("{path} is neither in the working folder nor in {files}{addition}");
        Error::new(ErrorKind::NotFound, message)
    }

    /// Traces a path, as scripts and events write it, to the root that holds it.
    pub(super) fn find_in_reach(&self, path: &Path) -> Result<Located> {
        let joined = self.base.path().join(path);
        let absolute = Path::new("/").join(normalize(joined.strip_prefix("/").unwrap_or(&joined))?);
        let in_base = inside(&self.base, self.base.path(), &absolute);
        // The base goes first, so that one root serves a move from one session's folder to
        // another's.
        if let Some(found) = &in_base
            && !leaves_its_root(found)
        {
            return Ok(found.clone());
        }
        // A session's root can be on another disk, also by a link in the base.
        let roots = self.session_roots();
        let in_roots = roots
            .iter()
            .filter_map(|root| inside_by_either_name(root, &absolute));
        let in_innermost_root = in_roots.min_by_key(|found| found.path.as_os_str().len());
        in_innermost_root.or(in_base).ok_or_else(|| {
            let message = format!(
                "{} is out of reach; name a file in {} or in a session's root",
                path.display(),
                self.base.path().display()
            );
            Error::new(ErrorKind::OutsideRoot, message)
        })
    }

    /// Whether the innermost root around `file` is there and holds anything. A disk that is not
    /// mounted leaves no folder, or an empty one.
    pub(super) fn has_present_root(&self, file: &Located) -> bool {
        let absolute = file.whole_path();
        let roots = self.session_roots();
        let around = roots
            .iter()
            .filter(|root| absolute.starts_with(root.path()));
        let root = around
            .max_by_key(|root| root.path().as_os_str().len())
            .unwrap_or(&file.root);
        let is_on_home_disk = |real: &Path| real.starts_with(self.home.path());
        match root.real_path() {
            Ok(real) => {
                is_on_home_disk(&real)
                    || root
                        .names(Path::new(""))
                        .is_ok_and(|names| !names.is_empty())
            }
            Err(_) => false,
        }
    }

    pub(super) fn session_configs(&self) -> Vec<SessionConfig> {
        let mut configs = Vec::new();
        for session in self.sessions.all() {
            configs.push(session.config.clone());
        }
        configs.extend_from_slice(&self.other_sessions);
        configs
    }

    /// They belong to no session, and so have no right to its mounted disks.
    fn session_roots(&self) -> Vec<Arc<Root>> {
        let configs = self.session_configs().into_iter();
        configs
            .map(|config| Root::new(self.storage(), config.root, config.root_label, None))
            .collect()
    }
}

/// An image for one of a session's drives, relative to its root. It can be named as in events, by
/// its whole path, from the root, or from a shell's working folder.
pub fn resolve_in_session(session: &Session, path: &UserPath) -> Result<PathBuf> {
    let root = &session.root;
    let prefixes = [
        root.label(Path::new("")),
        root.path().into(),
        root.real_path()?,
        PathBuf::new(),
    ];
    let mut readings = Vec::new();
    for name in [path.name()].into_iter().chain(path.in_working_folder()) {
        readings.extend(
            prefixes
                .iter()
                .filter_map(|prefix| name.strip_prefix(prefix).ok()),
        );
    }
    let exists = |file: &Path| {
        root.find(file, Tie::Refuse)
            .is_ok_and(|file| root.metadata(&file).is_ok())
    };
    let existing = readings.iter().find(|file| exists(file));
    Ok(existing
        .or(readings.first())
        .map(PathBuf::from)
        .unwrap_or_default())
}

/// `absolute` as a path in `root`, whose folder is spelt `folder`.
fn inside(root: &Arc<Root>, folder: &Path, absolute: &Path) -> Option<Located> {
    Some(Located {
        root: root.clone(),
        path: absolute.strip_prefix(folder).ok()?.into(),
    })
}

fn inside_by_either_name(root: &Arc<Root>, absolute: &Path) -> Option<Located> {
    inside(root, root.path(), absolute)
        .or_else(|| inside(root, &disk::real_path(root.path()).ok()?, absolute))
}

/// Whether a link on the way leads out of the root.
fn leaves_its_root(found: &Located) -> bool {
    found.path.ancestors().any(|part| {
        found
            .root
            .locate(part)
            .is_err_and(|error| error.is(ErrorKind::OutsideRoot))
    })
}
