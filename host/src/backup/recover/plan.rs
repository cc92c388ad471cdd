//! Which copy goes where: the newest snapshot of the home and, over that, the snapshots of single
//! disks that have been made since.

use crate::backup::create::MAX_SIZE_ON_HOME_DISK;
use crate::backup::restore::{Contents, StoredFile};
use crate::backup::scan::MAX_PATHS_SHOWN;
use crate::backup::scope::{CONFIG_FILE, FILES_FOLDER, HOME_BACKUP, ROOTS_FOLDER};
use crate::backup::series::{self, Series, Snapshot};
use crate::backup::{subfolder_names, sums};
use crate::base::cancel::Cancel;
use crate::store::Located;
use jiff::Timestamp;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What a backups folder holds.
pub struct SavedHome {
    /// The snapshots of the whole home, oldest first.
    homes: Vec<Snapshot>,
    /// Newer ones than those, whose lists of files cannot be read.
    unreadable: Vec<PathBuf>,
    /// The newest of every other set of paths, with its backup's name, oldest first.
    others: Vec<(String, Snapshot)>,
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
    /// When the file was last known to be as its newest copy.
    pub as_of: Timestamp,
}

/// Files and folders are listed by their whole paths.
#[derive(Default)]
pub(super) struct Plan {
    pub files: BTreeMap<PathBuf, Wanted>,
    pub folders: BTreeMap<PathBuf, Located>,
    /// Each root that a snapshot of the home has supplied, and as of when.
    roots_as_of: Vec<(PathBuf, Timestamp)>,
    /// Files and snapshots that have no sum to be checked against.
    pub unlisted: Vec<String>,
    pub elsewhere: BTreeSet<String>,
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

fn may_have_been_left_out(copy: &StoredFile) -> bool {
    copy.path
        .metadata()
        .is_ok_and(|metadata| metadata.len() > MAX_SIZE_ON_HOME_DISK)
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
    fn place_of_home_path(&self, stored: &Path) -> (Located, Area) {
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
    fn place_of_other_path(&self, snapshot: &Snapshot, stored: &Path) -> Option<(Located, Area)> {
        let absolute = Path::new("/").join(stored);
        for root in self.roots.values() {
            if let Ok(path) = absolute.strip_prefix(root.whole_path()) {
                return Some(self.in_root(root, path));
            }
        }
        is_from_files(snapshot, stored).then(|| (self.files.join(stored), Area::Files))
    }
}

impl Plan {
    fn add_newest_copy(
        &mut self,
        (target, area): (Located, Area),
        copy: StoredFile,
        as_of: Timestamp,
    ) {
        let new = Wanted {
            target,
            area,
            copies: Vec::new(),
            as_of,
        };
        let wanted = self.files.entry(new.target.whole_path()).or_insert(new);
        wanted.copies.insert(0, copy);
        wanted.as_of = wanted.as_of.max(as_of);
    }

    /// Adds what lies under `part` in a snapshot of the home.
    fn add_home(&mut self, snapshot: &Snapshot, part: &Path, home: &NewHome) -> Result<()> {
        let contents = contents_of(snapshot)?;
        self.unlisted.extend(contents.unlisted);
        for (stored, copy) in contents.files {
            if stored.starts_with(part) {
                self.add_newest_copy(home.place_of_home_path(&stored), copy, snapshot.as_of());
            }
        }
        for stored in contents.folders.keys() {
            if stored.starts_with(part) && stored != Path::new(ROOTS_FOLDER) {
                let (folder, _) = home.place_of_home_path(stored);
                self.folders.insert(folder.whole_path(), folder);
            }
        }
        Ok(())
    }
}

impl SavedHome {
    pub fn read(folder: &Path) -> Result<Self> {
        let mut saved = Self {
            homes: Vec::new(),
            unreadable: Vec::new(),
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
        saved.others.sort_by_key(|(_, snapshot)| snapshot.as_of());
        while let Some(damaged) = saved
            .homes
            .pop_if(|newest| sums::read(&newest.folder).is_err())
        {
            saved.unreadable.push(damaged.folder);
        }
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

    /// The newest sound copy of the configuration, which says where the roots were.
    pub fn config_file(&self) -> Option<PathBuf> {
        self.sound_config().map(|copy| copy.path)
    }

    fn sound_config(&self) -> Option<StoredFile> {
        self.homes.iter().rev().find_map(|snapshot| {
            let path = snapshot.folder.join(CONFIG_FILE);
            let sum = sums::hash_file(&path, &Cancel::default()).ok()?;
            let is_listed = sums::read(&snapshot.folder)
                .ok()?
                .contains(&(CONFIG_FILE.into(), sum));
            is_listed.then_some(StoredFile { path, sum })
        })
    }

    pub(super) fn plan(&self, home: &NewHome) -> Result<Plan> {
        let mut plan = Plan::default();
        for folder in &self.unreadable {
            plan.unlisted.push(folder.display().to_string());
        }
        if let Some(newest) = self.newest() {
            plan.add_home(newest, Path::new(""), home)?;
        }
        if let Some(config) = plan.files.get_mut(&home.own.join(CONFIG_FILE).whole_path()) {
            config.copies.extend(self.sound_config());
        }
        for (session, root) in &home.roots {
            let part = Path::new(ROOTS_FOLDER).join(session);
            let Some(index) = self
                .homes
                .iter()
                .rposition(|snapshot| snapshot.folder.join(&part).is_dir())
            else {
                continue;
            };
            let snapshot = &self.homes[index];
            // Its disk was away when the newest was made.
            if index + 1 < self.homes.len() && plan.add_home(snapshot, &part, home).is_err() {
                plan.unlisted.push(snapshot.folder.display().to_string());
                continue;
            }
            plan.roots_as_of.push((root.whole_path(), snapshot.as_of()));
        }
        for (name, snapshot) in &self.others {
            self.add_other(&mut plan, name, snapshot, home);
        }
        Ok(plan)
    }

    /// Whether `snapshot` is newer than what the snapshots of the home know of a place.
    fn is_newer_at(
        &self,
        plan: &Plan,
        snapshot: &Snapshot,
        (place, area): &(Located, Area),
    ) -> bool {
        let path = place.whole_path();
        let known_as_of = match plan
            .roots_as_of
            .iter()
            .find(|(root, _)| path.starts_with(root))
        {
            Some(&(_, as_of)) => Some(as_of),
            None if *area == Area::Root => None,
            None => self.newest().map(Snapshot::as_of),
        };
        known_as_of.is_none_or(|known| snapshot.as_of() > known)
    }

    fn add_other(&self, plan: &mut Plan, name: &str, snapshot: &Snapshot, home: &NewHome) {
        let Ok(contents) = contents_of(snapshot) else {
            if self
                .newest()
                .is_none_or(|newest| snapshot.as_of() > newest.as_of())
            {
                plan.unlisted.push(snapshot.folder.display().to_string());
            }
            return;
        };
        for (stored, copy) in contents.files {
            let Some(place) = home.place_of_other_path(snapshot, &stored) else {
                plan.elsewhere.insert(name.into());
                continue;
            };
            let is_newer = self.is_newer_at(plan, snapshot, &place);
            match plan.files.get_mut(&place.0.whole_path()) {
                // In case the home's copy is damaged.
                Some(known) if !is_newer => known.copies.insert(1, copy),
                // It has been deleted since.
                None if !is_newer && !may_have_been_left_out(&copy) => {}
                _ => plan.add_newest_copy(place, copy, snapshot.as_of()),
            }
        }
    }
}
