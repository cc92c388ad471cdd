//! Reads snapshots back against their sums.

use super::series::{Series, Snapshot};
use super::sums::{self, Sum};
use super::{Backups, Progress, index};
use crate::base::cancel::Cancel;
use crate::base::disk::{self, FileId};
use retrohost_plugin_api::Result;
use serde::Serialize;
use std::collections::{HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

#[derive(Default, Serialize)]
pub struct Verified {
    pub ok: bool,
    pub snapshots: u64,
    pub files: u64,
    pub damaged: Vec<Damage>,
}

#[derive(Serialize)]
pub struct Damage {
    pub name: String,
    pub snapshot: String,
    pub file: String,
    pub problem: String,
}

/// Everything in a snapshot's folder, by relative paths.
pub struct Listing {
    /// Files and links, apart from `SHA256SUMS`.
    pub files: Vec<PathBuf>,
    /// Parents first.
    pub folders: Vec<PathBuf>,
}

/// The sums of files that several snapshots share, so that each is read once. The key is a file and
/// its change time.
type LinkedSums = HashMap<(FileId, i64), Sum>;

pub fn list_contents(snapshot: &Path) -> Result<Listing> {
    let mut files = Vec::new();
    let mut folders = vec![PathBuf::new()];
    let mut visited = 0;
    while let Some(folder) = folders.get(visited).cloned() {
        visited += 1;
        for entry in disk::entries(&snapshot.join(&folder))? {
            let relative = folder.join(entry.file_name().unwrap_or_default());
            if entry.symlink_metadata()?.is_dir() {
                folders.push(relative);
            } else {
                files.push(relative);
            }
        }
    }
    files.retain(|file| file != Path::new(sums::FILE_NAME));
    Ok(Listing { files, folders })
}

impl Backups {
    /// Checks every file of every snapshot of `name`, or of all backups.
    pub fn verify(
        &self,
        name: Option<&str>,
        cancel: &Cancel,
        progress: Progress<'_>,
    ) -> Result<Verified> {
        let total = self.list(name)?.iter().map(|snapshot| snapshot.bytes).sum();
        let mut verified = Verified::default();
        let mut done = 0;
        for series in self.existing(name)? {
            let mut linked = LinkedSums::new();
            for snapshot in series.snapshots()? {
                // One snapshot at a time, so that a long check does not hold up tonight's backup.
                let _lock = series.lock_to_read(cancel)?;
                if !snapshot.folder.exists() {
                    linked.clear();
                    continue;
                }
                let problems = check(&snapshot, &mut linked, cancel, &mut |size| {
                    verified.files += 1;
                    done += size;
                    progress(done, total);
                })?;
                verified.snapshots += 1;
                if !problems.is_empty() {
                    forget_stamps(&series, &snapshot);
                }
                for (file, problem) in problems {
                    verified.damaged.push(Damage {
                        name: series.name.clone(),
                        snapshot: snapshot.id.clone(),
                        file: file.display().to_string(),
                        problem,
                    });
                }
            }
        }
        verified.ok = verified.damaged.is_empty();
        if let Err(error) = self.record_check(name, &verified) {
            tracing::warn!("`health` will not know of this check: {error}");
        }
        Ok(verified)
    }
}

/// Returns each damaged file with its problem. `on_checked` is given the size of each file that
/// could be read.
fn check(
    snapshot: &Snapshot,
    linked: &mut LinkedSums,
    cancel: &Cancel,
    on_checked: &mut dyn FnMut(u64),
) -> Result<Vec<(PathBuf, String)>> {
    let listed = match sums::read(&snapshot.folder) {
        Ok(listed) => listed,
        Err(error) => return Ok(vec![(sums::FILE_NAME.into(), error.to_string())]),
    };
    let mut problems = Vec::new();
    for (file, wanted) in &listed {
        let found = sum_of(&snapshot.folder.join(file), linked, cancel, on_checked);
        cancel.check()?;
        let problem = match found {
            Ok(sum) if sum == *wanted => continue,
            Ok(_) => "its contents do not match their checksum".into(),
            Err(error) => error.to_string(),
        };
        problems.push((file.clone(), problem));
    }
    // This is how a list that has lost its end shows.
    let listed: HashSet<_> = listed.iter().map(|(file, _)| file).collect();
    for file in list_contents(&snapshot.folder)?.files {
        if !listed.contains(&file) {
            problems.push((file, format!("it is not listed in {}", sums::FILE_NAME)));
        }
    }
    Ok(problems)
}

fn sum_of(
    path: &Path,
    linked: &mut LinkedSums,
    cancel: &Cancel,
    on_checked: &mut dyn FnMut(u64),
) -> Result<Sum> {
    let metadata = path.symlink_metadata()?;
    disk::require_plain(&metadata)?;
    let key = (disk::file_id(&metadata), disk::Stamp::of(&metadata).changed);
    let sum = match linked.get(&key) {
        Some(&sum) => sum,
        None => sums::hash_file(path, cancel)?,
    };
    if metadata.nlink() > 1 {
        linked.insert(key, sum);
    }
    on_checked(metadata.len());
    Ok(sum)
}

/// Has the next backup read this snapshot's files again, and so replace the damaged ones.
fn forget_stamps(series: &Series, snapshot: &Snapshot) {
    if let Some(header) = &snapshot.header
        && let Err(error) = index::write(&series.index_path(&snapshot.id), header, &[])
    {
        tracing::warn!("cannot mark the snapshot as damaged: {error}");
    }
}
