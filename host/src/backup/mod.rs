//! Snapshots as plain files, which `cp` can restore and `sha256sum -c` can check.
//!
//! ```text
//! NAME/<UTC time>/<path>             the files; unchanged ones are hard links into an earlier snapshot
//! NAME/<UTC time>/SHA256SUMS
//! .retrohost/NAME/<UTC time>.index   only a help: a snapshot is whole without it
//! .retrohost/NAME/lock, work/        snapshots are made and removed in work/, and moved in one step
//! ```

mod checks;
mod copies;
mod create;
mod delete;
mod identity;
mod index;
mod pacing;
mod recover;
mod requests;
mod restore;
mod retention;
mod room;
mod scan;
mod scope;
mod series;
mod sums;
#[cfg(test)]
mod tests;
mod verify;

pub use checks::Checks;
pub use create::{Created, WHY_SKIPPED, WHY_TOO_LARGE};
pub use delete::Deleted;
pub use identity::{IDENTITY_FILE, ensure_identity};
pub use recover::{Covered, NewHome, Recovered, SavedHome};
pub use requests::{Maker, Request, Requests};
pub use restore::Restored;
pub use retention::Keep;
pub use scope::{CONFIG_FILE, FILES_FOLDER, HOME_BACKUP, ROOTS_FOLDER, Scope, Source};
pub use series::SnapshotInfo;
pub use sums::hash;
pub use verify::Verified;

use crate::base::disk;
use crate::base::event::Bus;
use crate::base::home::Home;
use crate::base::state;
use crate::base::troubles::Troubles;
use crate::history::Limits;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, ErrorKind, Result, suggest};
use series::{HeaderCache, Series};
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const OWN_FOLDER: &str = ".retrohost";

/// In the home's state. It lists the folders outside the home that have held backups.
const USED_FOLDERS_FILE: &str = "backup-folders.json";

/// Told how many bytes of how many have been handled.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64);

pub struct Backups {
    home: Home,
    /// A folder outside the home, which may be on a disk that is not always there.
    elsewhere: Mutex<Option<PathBuf>>,
    /// Snapshots keep to its `keep_free`.
    history_limits: Mutex<Limits>,
    bus: Bus,
    headers: Arc<HeaderCache>,
    /// By the backups' names.
    pub failures: Troubles,
}

impl Backups {
    pub fn new(home: &Home, bus: Bus) -> Self {
        Self {
            home: home.clone(),
            elsewhere: Mutex::default(),
            history_limits: Mutex::default(),
            headers: Arc::default(),
            failures: Troubles::default(),
            bus,
        }
    }

    pub fn set_history_limits(&self, limits: Limits) {
        *self.history_limits.lock() = limits;
    }

    pub fn set_folder(&self, folder: Option<PathBuf>) {
        *self.elsewhere.lock() = folder.filter(|folder| *folder != self.home.backups());
    }

    pub fn folder(&self) -> PathBuf {
        self.elsewhere
            .lock()
            .clone()
            .unwrap_or_else(|| self.home.backups())
    }

    /// The folder, unless its disk is absent. An empty mount point must never pass for it: the
    /// snapshots would fill the SD card, and be hidden when the disk returns.
    pub fn present_folder(&self) -> Result<PathBuf> {
        let Some(folder) = self.elsewhere.lock().clone() else {
            return Ok(self.home.backups());
        };
        let absent = |advice: String| {
            Error::new(
                ErrorKind::NotFound,
                format!(
                    "the backups folder {} is not there; {advice}",
                    folder.display()
                ),
            )
        };
        if !folder.is_dir() {
            return Err(absent("mount its disk, or make the folder".into()));
        }
        let own = folder.join(OWN_FOLDER);
        if !own.is_dir() && self.folders_used()?.contains(&folder) {
            return Err(absent(format!(
                "mount its disk or, for a new disk, make the folder {}",
                own.display()
            )));
        }
        Ok(folder)
    }

    fn folders_used(&self) -> Result<BTreeSet<PathBuf>> {
        state::load(&self.home.state().join(USED_FOLDERS_FILE))
    }

    /// As [`present_folder`](Self::present_folder), ready for writing.
    fn claim_folder(&self) -> Result<PathBuf> {
        let folder = self.present_folder()?;
        disk::create_folders(&folder.join(OWN_FOLDER))?;
        if folder != self.home.backups() {
            let mut used = self.folders_used()?;
            if used.insert(folder.clone()) {
                state::save(&self.home.state().join(USED_FOLDERS_FILE), &used)?;
            }
        }
        Ok(folder)
    }

    /// The series called `name`, or all of them.
    fn existing(&self, name: Option<&str>) -> Result<Vec<Series>> {
        let folder = self.present_folder()?;
        let names = subfolder_names(&folder)?;
        let mut chosen = Vec::new();
        for found in &names {
            // A folder whose name is not valid for a backup, such as our own, is not a series.
            if let Ok(series) = Series::new(&folder, found, &self.headers)
                && name.is_none_or(|name| name == series.name)
            {
                chosen.push(series);
            }
        }
        if let Some(name) = name
            && chosen.is_empty()
        {
            let known = names
                .iter()
                .map(String::as_str)
                .filter(|&name| name != OWN_FOLDER);
            let error = suggest::unknown("backup", name, known);
            return Err(Error::new(ErrorKind::NotFound, error.to_string()));
        }
        Ok(chosen)
    }

    /// The snapshots of `name`, or of every backup, oldest first.
    pub fn list(&self, name: Option<&str>) -> Result<Vec<SnapshotInfo>> {
        let mut listed = Vec::new();
        for series in self.existing(name)? {
            for snapshot in series.snapshots()? {
                listed.push(series.describe(&snapshot));
            }
        }
        Ok(listed)
    }
}

fn subfolder_names(folder: &Path) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for path in disk::entries(folder)? {
        if let Some(name) = path.file_name().and_then(OsStr::to_str)
            && path.is_dir()
        {
            names.push(name.to_owned());
        }
    }
    Ok(names)
}
