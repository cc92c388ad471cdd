//! Which copy goes where: the newest snapshot of the home and, over that, the snapshots of single
//! disks that have been made since.

use crate::backup::restore::{Contents, StoredFile};
use crate::backup::scan::MAX_PATHS_SHOWN;
use crate::backup::scope::{CONFIG_FILE, FILES_FOLDER, HOME_BACKUP, ROOTS_FOLDER};
use crate::backup::series::{self, Series, Snapshot};
use crate::backup::subfolder_names;
use crate::store::Located;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What a backups folder holds.
pub struct SavedHome {
    /// The snapshots of the whole home, oldest first.
    homes: Vec<Snapshot>,
    /// The newest of every other set of paths, with its backup's name, oldest first.
    pub(super) others: Vec<(String, Snapshot)>,
}

pub struct NewHome {
    /// The home's folder, with retrohost's own files in reach.
    pub own: Located,
    pub files: Located,
    /// By the names of their sessions.
    pub roots: BTreeMap<PathBuf, Located>,
}

/// It decides what happens to a file that is in the way. Files are recovered in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Area {
    Files,
    /// A root outside the home's files, which may have survived.
    Root,
    /// The configuration, scripts, plugins and state.
    Own,
}

pub(super) struct Wanted {
    pub target: Located,
    pub area: Area,
    /// Newest first, and never empty.
    pub copies: Vec<StoredFile>,
}

/// Files and folders are listed by their whole paths.
#[derive(Default)]
pub(super) struct Plan {
    pub files: BTreeMap<PathBuf, Wanted>,
    pub folders: BTreeMap<PathBuf, Located>,
    /// Files in the snapshots that have no sum to be checked against.
    pub unlisted: Vec<String>,
    pub elsewhere: BTreeSet<String>,
}

pub(super) fn whole_path(file: &Located) -> PathBuf {
    file.root.path().join(&file.path)
}

fn is_of_home(snapshot: &Snapshot) -> bool {
    match &snapshot.header {
        Some(header) => header.sources == HOME_BACKUP,
        None => snapshot.folder.join(CONFIG_FILE).is_file(),
    }
}

/// Whether `stored` is a path from the home's files. Without an index, that is taken for granted.
fn is_from_files(snapshot: &Snapshot, stored: &Path) -> bool {
    let Some(header) = &snapshot.header else {
        return true;
    };
    let is_shown = |path: &String| {
        path == "." || stored.starts_with(path) || Path::new(path).starts_with(stored)
    };
    let may_be_among_the_rest =
        header.paths.len() == MAX_PATHS_SHOWN && !header.paths[0].starts_with('/');
    header.paths.iter().any(is_shown) || may_be_among_the_rest
}

fn is_modified_later(one: &StoredFile, other: &StoredFile) -> bool {
    let time = |copy: &StoredFile| {
        copy.path
            .metadata()
            .and_then(|metadata| metadata.modified())
            .ok()
    };
    time(one) > time(other)
}

fn contents_of(snapshot: &Snapshot) -> Result<Contents> {
    let mut contents = Contents::default();
    contents.add(&snapshot.folder)?;
    Ok(contents)
}

impl NewHome {
    fn in_root(&self, root: &Located, path: &Path) -> (Located, Area) {
        let is_in_files = Arc::ptr_eq(&root.root, &self.files.root);
        (
            root.join(path),
            if is_in_files { Area::Files } else { Area::Root },
        )
    }

    /// The place of a path in a snapshot of the home.
    pub(super) fn place_of_home_path(&self, stored: &Path) -> (Located, Area) {
        if let Ok(path) = stored.strip_prefix(FILES_FOLDER) {
            return (self.files.join(path), Area::Files);
        }
        let Ok(in_roots) = stored.strip_prefix(ROOTS_FOLDER) else {
            return (self.own.join(stored), Area::Own);
        };
        for (session, root) in &self.roots {
            if let Ok(path) = in_roots.strip_prefix(session) {
                return self.in_root(root, path);
            }
        }
        // The configuration does not say where this root was.
        (self.files.join(stored), Area::Files)
    }

    /// The place of a path in any other snapshot, if it has one.
    pub(super) fn place_of_other_path(
        &self,
        snapshot: &Snapshot,
        stored: &Path,
    ) -> Option<(Located, Area)> {
        let absolute = Path::new("/").join(stored);
        for root in self.roots.values() {
            if let Ok(path) = absolute.strip_prefix(whole_path(root)) {
                return Some(self.in_root(root, path));
            }
        }
        is_from_files(snapshot, stored).then(|| (self.files.join(stored), Area::Files))
    }
}

impl Plan {
    fn add_newest_copy(&mut self, (target, area): (Located, Area), copy: StoredFile) {
        let wanted = Wanted {
            target,
            area,
            copies: Vec::new(),
        };
        self.files
            .entry(whole_path(&wanted.target))
            .or_insert(wanted)
            .copies
            .insert(0, copy);
    }

    /// Adds what lies under `part` in a snapshot of the home.
    fn add_home(&mut self, snapshot: &Snapshot, part: &Path, home: &NewHome) -> Result<()> {
        let contents = contents_of(snapshot)?;
        self.unlisted.extend(contents.unlisted);
        for (stored, copy) in contents.files {
            if stored.starts_with(part) {
                self.add_newest_copy(home.place_of_home_path(&stored), copy);
            }
        }
        for stored in contents.folders.keys() {
            if stored.starts_with(part) && stored != Path::new(ROOTS_FOLDER) {
                let (folder, _) = home.place_of_home_path(stored);
                self.folders.insert(whole_path(&folder), folder);
            }
        }
        Ok(())
    }
}

impl SavedHome {
    pub fn read(folder: &Path) -> Result<Self> {
        let mut saved = Self {
            homes: Vec::new(),
            others: Vec::new(),
        };
        for name in subfolder_names(folder)? {
            let Ok(series) = Series::new(folder, &name, &Arc::default()) else {
                continue;
            };
            let mut others = Vec::new();
            for snapshot in series.snapshots()? {
                if name == HOME_BACKUP && is_of_home(&snapshot) {
                    saved.homes.push(snapshot);
                } else {
                    others.push(snapshot);
                }
            }
            series::keep_newest_of_each_subject(&mut others);
            saved
                .others
                .extend(others.into_iter().map(|snapshot| (name.clone(), snapshot)));
        }
        saved.others.sort_by_key(|(_, snapshot)| snapshot.time);
        Ok(saved)
    }

    /// As [`read`](Self::read), but a folder with nothing to recover is an error.
    pub fn open(folder: &Path) -> Result<Self> {
        let saved = Self::read(folder)?;
        if saved.homes.is_empty() && saved.others.is_empty() {
            let message = format!(
                "{} has no snapshots; mount its disk, and name the folder that `[backups] folder` named",
                folder.display()
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(saved)
    }

    pub(super) fn newest(&self) -> Option<&Snapshot> {
        self.homes.last()
    }

    /// The copy of the configuration, which says where the roots were.
    pub fn config_file(&self) -> Option<PathBuf> {
        Some(self.newest()?.folder.join(CONFIG_FILE)).filter(|file| file.is_file())
    }

    pub(super) fn plan(&self, home: &NewHome) -> Result<Plan> {
        let mut plan = Plan::default();
        if let Some(newest) = self.newest() {
            plan.add_home(newest, Path::new(""), home)?;
        }
        // A root's disk may have been away when the newest was made.
        for session in home.roots.keys() {
            let part = Path::new(ROOTS_FOLDER).join(session);
            let with_root = self
                .homes
                .iter()
                .rposition(|snapshot| snapshot.folder.join(&part).is_dir());
            if let Some(index) = with_root
                && index + 1 < self.homes.len()
            {
                plan.add_home(&self.homes[index], &part, home)?;
            }
        }
        for (name, snapshot) in &self.others {
            self.add_other(&mut plan, name, snapshot, home)?;
        }
        Ok(plan)
    }

    fn add_other(
        &self,
        plan: &mut Plan,
        name: &str,
        snapshot: &Snapshot,
        home: &NewHome,
    ) -> Result<()> {
        let is_since_home = self
            .newest()
            .is_none_or(|newest| snapshot.time > newest.time);
        for (stored, copy) in contents_of(snapshot)?.files {
            let Some(place) = home.place_of_other_path(snapshot, &stored) else {
                plan.elsewhere.insert(name.into());
                continue;
            };
            // A snapshot of the home takes a while, and a disk can be saved to meanwhile.
            let known = plan.files.get(&whole_path(&place.0));
            if is_since_home
                || known.is_some_and(|known| is_modified_later(&copy, &known.copies[0]))
            {
                plan.add_newest_copy(place, copy);
            }
        }
        Ok(())
    }
}
