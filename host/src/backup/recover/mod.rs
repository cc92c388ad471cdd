//! Rebuilds a home from a backups folder, which it only reads. It loses nothing that is there, and
//! can be run again after an interruption.

mod coverage;
mod plan;

pub use coverage::Covered;
pub use plan::{NewHome, SavedHome};

use super::Progress;
use super::restore::{self, StoredFile, list_briefly};
use super::sums::{self, Sum};
use crate::base::cancel::Cancel;
use crate::store::Located;
use plan::{Area, Plan, Wanted};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use serde::Serialize;

/// Added to the name of a file of retrohost's own that was in the way.
const SET_ASIDE_ENDING: &str = ".before-recovery";

#[derive(Default, Serialize)]
pub struct Recovered {
    /// The snapshot of the home that was used, if there is one.
    pub snapshot: Option<String>,
    pub files: u64,
    pub bytes: u64,
    /// Files that were there already, with the same contents.
    pub unchanged: u64,
    /// Files that differ in a root that has survived. They are left as they are.
    pub kept: Vec<String>,
    /// The new names of a configuration, scripts and the like that were in the way.
    pub set_aside: Vec<String>,
    /// Files whose newest copy is damaged, and which came from an older one.
    pub older: Vec<String>,
    /// Files with no good copy among those that were tried.
    pub damaged: Vec<String>,
    /// Backups with files that belong neither in the home nor in a root.
    pub elsewhere: Vec<String>,
}

/// What is at a file's place already.
enum Present {
    Nothing,
    Same,
    Different,
}

fn shown(file: &Located) -> String {
    file.whole_path().display().to_string()
}

/// Whether `sum` is that of the copy that a recovery would take.
fn is_newest_good(sum: Sum, copies: &[StoredFile], cancel: &Cancel) -> bool {
    for copy in copies {
        if copy.sum == sum {
            return true;
        }
        if sums::hash_file(&copy.path, cancel).is_ok_and(|found| found == copy.sum) {
            return false;
        }
    }
    false
}

fn look_at(wanted: &Wanted, cancel: &Cancel) -> Result<Present> {
    let capture = wanted.target.root.capture(&wanted.target.path);
    match capture.and_then(|there| sums::hash(there, cancel, |_| Ok(()))) {
        Ok(sum) if is_newest_good(sum, &wanted.copies, cancel) => Ok(Present::Same),
        Ok(_) => Ok(Present::Different),
        Err(error) => match error.kind() {
            ErrorKind::NotFound => Ok(Present::Nothing),
            ErrorKind::NotAFile | ErrorKind::NotAFolder => Ok(Present::Different),
            _ => Err(error),
        },
    }
}

fn set_aside(file: &Located) -> Result<String> {
    let mut aside = file.clone();
    loop {
        aside.path.as_mut_os_string().push(SET_ASIDE_ENDING);
        if aside.metadata().is_err() {
            file.root.rename(&file.path, &aside.path)?;
            return Ok(shown(&aside));
        }
    }
}

fn size_of(copy: &StoredFile) -> u64 {
    copy.path.metadata().map_or(0, |metadata| metadata.len())
}

impl SavedHome {
    pub fn recover(
        &self,
        home: &NewHome,
        cancel: &Cancel,
        progress: Progress<'_>,
    ) -> Result<Recovered> {
        let Plan {
            files,
            folders,
            unlisted,
            elsewhere,
            ..
        } = self.plan(home)?;
        let mut recovered = Recovered {
            snapshot: self.newest().map(|snapshot| snapshot.id.clone()),
            damaged: unlisted,
            elsewhere: elsewhere.into_iter().collect(),
            ..Recovered::default()
        };

        let mut to_copy = Vec::new();
        let mut in_the_way = Vec::new();
        for wanted in files.into_values() {
            match (look_at(&wanted, cancel)?, wanted.area) {
                (Present::Same, _) => recovered.unchanged += 1,
                (Present::Different, Area::Files) => in_the_way.push(shown(&wanted.target)),
                (Present::Different, Area::Root) => recovered.kept.push(shown(&wanted.target)),
                (Present::Different, Area::Own) | (Present::Nothing, _) => to_copy.push(wanted),
            }
        }
        if !in_the_way.is_empty() {
            let names = list_briefly(&in_the_way);
            let message = format!(
                "nothing was recovered, since that would overwrite {names}; recover into an empty home"
            );
            return Err(Error::new(ErrorKind::Exists, message));
        }

        for folder in folders.values() {
            folder
                .root
                .create_folder(&folder.path)
                .about(shown(folder))?;
        }
        // The configuration comes after the disks, so that no machine is served from half a home.
        to_copy.sort_by_key(|wanted| wanted.area);
        let total = to_copy
            .iter()
            .map(|wanted| size_of(&wanted.copies[0]))
            .sum();
        for wanted in &to_copy {
            let done = recovered.bytes;
            recovered.add(wanted, cancel, &mut |size| progress(done + size, total))?;
        }
        Ok(recovered)
    }
}

impl Recovered {
    /// Puts the newest good copy of a file in its place.
    fn add(
        &mut self,
        wanted: &Wanted,
        cancel: &Cancel,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        let Wanted {
            target,
            copies,
            area,
            ..
        } = wanted;
        target.create_parents()?;
        if *area == Area::Own && target.metadata().is_ok() {
            self.set_aside.push(set_aside(target)?);
        }
        for copy in copies {
            if let Some(size) = restore::copy(copy, target, cancel, progress)? {
                self.files += 1;
                self.bytes += size;
                if copy.sum != copies[0].sum {
                    self.older.push(shown(target));
                }
                return Ok(());
            }
        }
        self.damaged.push(shown(target));
        Ok(())
    }
}
