//! Confinement: from a path that anybody may have sent to a place that is surely inside a root.

use super::Root;
use crate::base::{disk, staged};
use cap_std::fs::Dir;
use retrohost_plugin_api::path::{normalize, outside};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use rustix::fs::{Mode, OFlags};
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Read and write for all, less the umask.
const NEW_FILE_MODE: Mode = Mode::from_raw_mode(0o666);

/// A name in a root, with every symbolic link on the way resolved. Nothing need exist under it yet.
pub struct Place {
    pub root: PathBuf,
    pub relative: PathBuf,
    pub absolute: PathBuf,
}

/// Whether `path` is `folder` or inside it. FAT ignores case, so a fence has to as well.
fn is_within(path: &Path, folder: &Path) -> bool {
    let mut parts = path.iter();
    folder.iter().all(|name| {
        parts
            .next()
            .is_some_and(|part| part.as_bytes().eq_ignore_ascii_case(name.as_bytes()))
    })
}

/// As `canonicalize`, but the last part of `path` need not exist.
fn resolve_links(path: &Path) -> io::Result<PathBuf> {
    let not_found = match path.canonicalize() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => error,
        resolved => return resolved,
    };
    let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
        return Err(not_found);
    };
    // A link that leads nowhere must not be followed into making a file, nor be replaced.
    if path.is_symlink() {
        return Err(not_found);
    }
    Ok(folder.canonicalize()?.join(name))
}

/// Where the symbolic link `entry` leads. `None` if it is not a link.
fn link_target(entry: &Path) -> Option<PathBuf> {
    let target = entry.read_link().ok()?;
    disk::real_path(&entry.with_file_name("").join(target)).ok()
}

/// Whether a link in `own`, or in its `lib`, leads to `place`, into it or to a folder that holds
/// it.
fn has_link_overlapping(own: &Path, place: &Path) -> bool {
    for folder in [own, &own.join("lib")] {
        for entry in disk::entries(folder).unwrap_or_default() {
            if let Some(target) = link_target(&entry)
                && (is_within(place, &target) || is_within(&target, place))
            {
                return true;
            }
        }
    }
    false
}

impl Root {
    /// The root's own folder. It is looked up each time, so that a disk can be unmounted and come
    /// back.
    pub fn real_path(&self) -> Result<PathBuf> {
        let real = self
            .path
            .canonicalize()
            .about(format_args!("the root {}", self.path.display()))?;
        if self.is_public
            && let Some(own) = self
                .storage
                .reserved_folders()
                .iter()
                .find(|own| is_within(&real, own))
        {
            let message = format!(
                "{} is among retrohost's backups or state, in {}; use a folder outside that",
                real.display(),
                own.display()
            );
            return Err(Error::new(ErrorKind::Denied, message));
        }
        Ok(real)
    }

    /// Where `path` leads.
    pub fn locate(&self, path: &Path) -> Result<Place> {
        let root = self.real_path()?;
        let given = root.join(normalize(path)?);
        let absolute = resolve_links(&given).about(path.display())?;
        self.admit(root, absolute).ok_or_else(|| outside(path))
    }

    /// The entry `path` itself, even if it is a link. It has to lead somewhere inside all the same.
    pub(super) fn locate_entry(&self, path: &Path) -> Result<Place> {
        let clean = normalize(path)?;
        let (Some(folder), Some(name)) = (clean.parent(), clean.file_name()) else {
            return Err(Error::new(
                ErrorKind::Denied,
                "the root itself cannot be changed",
            ));
        };
        self.locate(path)?;
        let folder = self.locate(folder)?;
        let Some(place) = self.admit(folder.root, folder.absolute.join(name)) else {
            return Err(outside(path));
        };
        // Moving a folder would carry our own files inside it out from behind their fence.
        let fenced = self.fenced_paths();
        if fenced.iter().any(|own| is_within(own, &place.absolute)) {
            return Err(outside(path));
        }
        Ok(place)
    }

    /// `None` if `absolute` is outside `root`, or is one of our own files.
    fn admit(&self, root: PathBuf, absolute: PathBuf) -> Option<Place> {
        let relative = absolute.strip_prefix(&root).ok()?.to_owned();
        if relative.iter().any(staged::is_working_name) || self.is_fenced(&root, &absolute) {
            return None;
        }
        Some(Place {
            root,
            relative,
            absolute,
        })
    }

    /// Fails if `path` is among our own files, even in a root that was put there, or if a link
    /// among those leads into it.
    pub fn require_no_code(&self, path: &Path) -> Result<()> {
        let given = self.real_path()?.join(normalize(path)?);
        let place = disk::real_path(&given)?;
        let fenced = self.fenced_paths();
        if fenced.iter().any(|own| is_within(&place, own))
            || fenced.iter().any(|own| has_link_overlapping(own, &place))
        {
            let message = format!(
                "{} is or holds one of retrohost's scripts or plugins; change it on the computer itself",
                place.display()
            );
            return Err(Error::new(ErrorKind::Denied, message));
        }
        Ok(())
    }

    /// Which entries of `folder` are our own files. Both paths are real ones.
    pub fn fenced_names(&self, root: &Path, folder: &Path) -> Vec<std::ffi::OsString> {
        let fenced = self.fenced_paths();
        let here = fenced
            .iter()
            .filter(|fenced| fenced.parent() == Some(folder) && !is_within(root, fenced));
        here.filter_map(|fenced| fenced.file_name().map(Into::into))
            .collect()
    }

    fn fenced_paths(&self) -> Vec<PathBuf> {
        if self.is_public {
            self.storage.fenced_paths()
        } else {
            Vec::new()
        }
    }

    fn is_fenced(&self, root: &Path, absolute: &Path) -> bool {
        // A root that was put inside a fence on purpose is not fenced off from itself.
        self.fenced_paths()
            .iter()
            .any(|fenced| is_within(absolute, fenced) && !is_within(root, fenced))
    }
}

impl Place {
    /// Its last part; `.` for the root itself.
    pub fn name(&self) -> &OsStr {
        self.relative.file_name().unwrap_or(".".as_ref())
    }

    /// The folder that holds it. The kernel confines this walk, so a link that was swapped in after
    /// the place was located leads nowhere.
    pub fn folder(&self) -> Result<File> {
        let root = Dir::open_ambient_dir(&self.root, cap_std::ambient_authority())?;
        let folder = match self.relative.parent() {
            Some(folder) if !folder.as_os_str().is_empty() => root.open_dir(folder)?,
            _ => root,
        };
        open_at(&folder, ".".as_ref(), OFlags::DIRECTORY)
    }

    /// Opens it, whatever it is. A pipe or a device is never waited for.
    pub fn open(&self, flags: OFlags) -> Result<File> {
        open_at(&self.folder()?, self.name(), flags)
    }

    pub fn open_plain(&self, flags: OFlags) -> Result<File> {
        // Merely opening a device can have effects, so look first.
        disk::require_plain(&self.absolute.symlink_metadata()?)?;
        let file = self.open(flags)?;
        disk::require_plain(&file.metadata()?)?;
        Ok(file)
    }
}

pub(super) fn open_at(
    folder: &impl std::os::fd::AsFd,
    name: &OsStr,
    flags: OFlags,
) -> Result<File> {
    let flags = flags | OFlags::CLOEXEC | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY;
    let opened = rustix::fs::openat(folder, name, flags, NEW_FILE_MODE).map_err(io::Error::from)?;
    Ok(opened.into())
}
