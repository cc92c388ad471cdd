//! Reads snapshots back against their sums.

use super::series::{Series, Snapshot};
use super::sums::{self, Sum};
use super::{Backups, Progress, index};
use crate::base::cancel::Cancel;
use crate::base::disk::{self, FileId};
use retrohost_plugin_api::{Error, Result};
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

/// Everything in a snapshot's folder: its files and links, and its folders, parents first.
pub fn contents(snapshot: &Path) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let (mut files, mut folders, mut visited) = (Vec::new(), vec![PathBuf::new()], 0);
    while let Some(folder) = folders.get(visited).cloned() {
        visited += 1;
        for entry in disk::entries(&snapshot.join(&folder))? {
            let list = if entry.symlink_metadata()?.is_dir() {
                &mut folders
            } else {
                &mut files
            };
            list.push(folder.join(entry.file_name().unwrap_or_default()));
        }
    }
    files.retain(|file| file != Path::new(sums::FILE_NAME));
    Ok((files, folders))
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
        let (mut verified, mut done) = (Verified::default(), 0);
        for series in self.existing(name)? {
            let mut linked = HashMap::new();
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
                    distrust(&series, &snapshot);
                }
                verified
                    .damaged
                    .extend(problems.into_iter().map(|(file, problem)| Damage {
                        name: series.name.clone(),
                        snapshot: snapshot.id.clone(),
                        file: file.display().to_string(),
                        problem,
                    }));
            }
        }
        Ok(Verified {
            ok: verified.damaged.is_empty(),
            ..verified
        })
    }
}

/// `linked` remembers the sums of files that several snapshots share, so that each is read once.
fn check(
    snapshot: &Snapshot,
    linked: &mut HashMap<(FileId, i64), Sum>,
    cancel: &Cancel,
    checked: &mut dyn FnMut(u64),
) -> Result<Vec<(PathBuf, String)>> {
    let listed = match sums::read(&snapshot.folder) {
        Ok(listed) => listed,
        Err(error) => return Ok(vec![(sums::FILE_NAME.into(), error.to_string())]),
    };
    let mut problems = Vec::new();
    for (file, wanted) in &listed {
        let path = snapshot.folder.join(file);
        let found = path
            .symlink_metadata()
            .map_err(Error::from)
            .and_then(|metadata| {
                disk::require_plain(&metadata)?;
                let key = (disk::file_id(&metadata), disk::Stamp::of(&metadata).changed);
                let sum = linked
                    .get(&key)
                    .copied()
                    .map_or_else(|| sums::hash_file(&path, cancel), Ok)?;
                linked.extend((metadata.nlink() > 1).then_some((key, sum)));
                checked(metadata.len());
                Ok(sum)
            });
        cancel.check()?;
        match found {
            Ok(sum) if sum == *wanted => {}
            Ok(_) => problems.push((
                file.clone(),
                "its contents do not match their checksum".into(),
            )),
            Err(error) => problems.push((file.clone(), error.to_string())),
        }
    }
    // This is how a list that has lost its end shows.
    let listed: HashSet<_> = listed.iter().map(|(file, _)| file).collect();
    let unlisted = contents(&snapshot.folder)?
        .0
        .into_iter()
        .filter(|file| !listed.contains(file));
    problems
        .extend(unlisted.map(|file| (file, format!("it is not listed in {}", sums::FILE_NAME))));
    Ok(problems)
}

/// Has the next backup read this snapshot's files again, and so replace the damaged ones.
fn distrust(series: &Series, snapshot: &Snapshot) {
    if let Some(Err(error)) = snapshot
        .header
        .as_ref()
        .map(|header| index::write(&series.index_path(&snapshot.id), header, &[]))
    {
        tracing::warn!("cannot mark the snapshot as damaged: {error}");
    }
}
