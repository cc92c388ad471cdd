//! Copies a snapshot back, without touching anything that is there.

use super::series::Selection;
use super::sums::{self, Sum};
use super::{Backups, Progress, verify};
use crate::base::cancel::Cancel;
use crate::base::disk;
use crate::store::Located;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use serde::Serialize;
use std::collections::BTreeMap;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// How many names an error spells out.
const NAMED: usize = 5;

#[derive(Serialize)]
pub struct Restored {
    pub name: String,
    pub snapshots: Vec<String>,
    pub files: u64,
    pub bytes: u64,
    /// Files that were there already, with the same contents.
    pub unchanged: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

fn some_of(paths: &[String]) -> String {
    let more = paths.len().saturating_sub(NAMED);
    let named = paths[..paths.len() - more].join(", ");
    if more == 0 {
        named
    } else {
        format!("{named} and {more} more")
    }
}

/// What is to be restored, each file and folder with the place that it comes from.
#[derive(Default)]
struct Contents {
    files: BTreeMap<PathBuf, (PathBuf, Sum)>,
    folders: BTreeMap<PathBuf, PathBuf>,
    /// Files that have no sum to be checked against.
    unlisted: Vec<String>,
}

impl Contents {
    /// Adds a snapshot over the older ones.
    fn add(&mut self, snapshot: &Path) -> Result<()> {
        let by_hand = |error| {
            Error::other(format!(
                "{error}; the files can still be copied from {}",
                snapshot.display()
            ))
        };
        let listed: BTreeMap<_, _> = sums::read(snapshot).map_err(by_hand)?.into_iter().collect();
        let (present, folders) = verify::contents(snapshot)?;
        let unlisted = present.iter().filter(|file| !listed.contains_key(*file));
        self.unlisted
            .extend(unlisted.map(|file| file.display().to_string()));
        self.files.extend(
            listed
                .iter()
                .map(|(file, sum)| (sums::original_path(file), (snapshot.join(file), *sum))),
        );
        self.folders.extend(
            folders
                .iter()
                .map(|folder| (sums::original_path(folder), snapshot.join(folder))),
        );
        Ok(())
    }

    /// Leaves only what `to` lacks. A file that it has with other contents is an error.
    fn keep_missing(&mut self, to: &Located, cancel: &Cancel) -> Result<()> {
        let mut in_the_way = Vec::new();
        for (file, (from, sum)) in std::mem::take(&mut self.files) {
            let target = to.join(&file);
            let capture = target.root.capture(&target.path);
            match capture.and_then(|there| sums::hash(there, cancel, |_| Ok(()))) {
                Ok(there) if there == sum => {}
                Ok(_) => in_the_way.push(target.label().display().to_string()),
                Err(error) => match error.kind() {
                    ErrorKind::NotFound => _ = self.files.insert(file, (from, sum)),
                    ErrorKind::NotAFile | ErrorKind::NotAFolder => {
                        in_the_way.push(target.label().display().to_string());
                    }
                    ErrorKind::Cancelled => return Err(error),
                    _ => return Err(error).about("nothing was restored"),
                },
            }
        }
        self.folders
            .retain(|folder, _| to.root.metadata(&to.path.join(folder)).is_err());
        cancel.check()?;
        if in_the_way.is_empty() {
            return Ok(());
        }
        let names = some_of(&in_the_way);
        let message = format!(
            "nothing was restored, since that would overwrite {names}; restore into an empty folder"
        );
        Err(Error::new(ErrorKind::Exists, message))
    }
}

impl Backups {
    /// Restores what [`Series::select`](super::series::Series::select) picks into the folder `to`.
    pub fn restore(
        &self,
        name: &str,
        wanted: Option<&str>,
        to: &Located,
        cancel: &Cancel,
        progress: Progress<'_>,
    ) -> Result<Restored> {
        let series = self.existing(Some(name))?.swap_remove(0);
        let _lock = series.lock_to_read(cancel)?;
        let Selection {
            snapshots,
            is_ambiguous,
        } = series.select(wanted)?;
        let warning = is_ambiguous.then(|| {
            format!(
                "the clock was set back between two snapshots, so another may be the one that you mean; \
                 `retrohost backup list {name}` shows them in their true order, and each can be restored by its name"
            )
        });
        let mut contents = Contents::default();
        snapshots
            .iter()
            .try_for_each(|snapshot| contents.add(&snapshot.folder))?;
        let listed = contents.files.len();
        contents.keep_missing(to, cancel)?;
        let Contents {
            files,
            folders,
            unlisted: mut damaged,
        } = contents;

        let total = snapshots
            .iter()
            .map(|snapshot| series.describe(snapshot).bytes)
            .sum();
        let (snapshots, unchanged) = (
            snapshots.into_iter().map(|snapshot| snapshot.id).collect(),
            (listed - files.len()) as u64,
        );
        let mut restored = Restored {
            name: name.into(),
            snapshots,
            files: 0,
            bytes: 0,
            unchanged,
            warning,
        };
        folders
            .keys()
            .try_for_each(|folder| to.root.create_folder(&to.path.join(folder)))?;
        for (file, (from, sum)) in &files {
            let before = restored.bytes;
            match copy(from, sum, &to.join(file), cancel, &mut |size| {
                progress(before + size, total)
            })? {
                Some(size) => {
                    (restored.files, restored.bytes) = (restored.files + 1, before + size)
                }
                None => damaged.push(file.display().to_string()),
            }
        }
        for (folder, from) in &folders {
            // Not every file system can date a folder.
            let _ = to
                .root
                .set_modified(&to.path.join(folder), from.metadata()?.modified()?);
        }
        if damaged.is_empty() {
            return Ok(restored);
        }
        Err(Error::other(format!(
            "restored all but {}: damaged in the snapshot; take that from an earlier one",
            some_of(&damaged)
        )))
    }
}

/// Gives the file's size, or `None` if the snapshot's copy is damaged.
fn copy(
    from: &Path,
    sum: &Sum,
    to: &Located,
    cancel: &Cancel,
    progress: &mut dyn FnMut(u64),
) -> Result<Option<u64>> {
    let Some(source) = disk::open_plain(from).ok().filter(|_| !from.is_symlink()) else {
        return Ok(None);
    };
    let (upload, metadata) = (to.root.stage(&to.path)?, source.metadata()?);
    let (mut size, mut written) = (0, Ok(()));
    let found = sums::hash(source, cancel, |piece| {
        written = upload.append_sparsely(piece);
        size += piece.len() as u64;
        progress(size);
        written.clone()
    });
    written.and(cancel.check())?;
    if found.ok().as_ref() != Some(sum) {
        return Ok(None);
    }
    disk::set_time(upload.file(), metadata.modified()?).about(to.label().display())?;
    let for_group = if disk::is_shared(&to.root.path().join(&to.path)) {
        metadata.mode() >> 3 & 0o060
    } else {
        0
    };
    // FAT has no modes.
    let _ = upload
        .file()
        .set_permissions(PermissionsExt::from_mode(metadata.mode() | for_group));
    upload.commit(false).map(|()| Some(size))
}
