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
const MAX_NAMED: usize = 5;

/// The owner's bits in a mode, shifted right by this, are the group's.
const OWNER_TO_GROUP: u32 = 3;
const GROUP_READ_WRITE: u32 = 0o060;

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
    /// Which moment a day without a time was taken for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

pub(super) fn list_briefly(paths: &[String]) -> String {
    let more = paths.len().saturating_sub(MAX_NAMED);
    let named = paths[..paths.len() - more].join(", ");
    if more == 0 {
        named
    } else {
        format!("{named} and {more} more")
    }
}

/// A file in a snapshot.
#[derive(Clone)]
pub(super) struct StoredFile {
    pub path: PathBuf,
    pub sum: Sum,
}

/// What is to be restored, each file and folder with the place that it comes from.
#[derive(Default)]
pub(super) struct Contents {
    pub files: BTreeMap<PathBuf, StoredFile>,
    pub folders: BTreeMap<PathBuf, PathBuf>,
    /// Files that have no sum to be checked against.
    pub unlisted: Vec<String>,
}

impl Contents {
    /// Adds a snapshot over the older ones.
    pub fn add(&mut self, snapshot: &Path) -> Result<()> {
        let by_hand = |error| {
            Error::other(format!(
                "{error}; the files can still be copied from {}",
                snapshot.display()
            ))
        };
        let listed: BTreeMap<_, _> = sums::read(snapshot).map_err(by_hand)?.into_iter().collect();
        let present = verify::list_contents(snapshot)?;
        for file in &present.files {
            if !listed.contains_key(file) {
                self.unlisted.push(file.display().to_string());
            }
        }
        for (file, sum) in listed {
            let stored = StoredFile {
                path: snapshot.join(&file),
                sum,
            };
            self.files.insert(sums::original_path(&file), stored);
        }
        for folder in &present.folders {
            self.folders
                .insert(sums::original_path(folder), snapshot.join(folder));
        }
        Ok(())
    }

    /// Leaves only what `to` lacks. A file that it has with other contents is an error.
    fn keep_missing(&mut self, to: &Located, cancel: &Cancel) -> Result<()> {
        let mut in_the_way = Vec::new();
        for (file, stored) in std::mem::take(&mut self.files) {
            let target = to.join(&file);
            let capture = target.root.capture(&target.path);
            match capture.and_then(|there| sums::hash(there, cancel, |_| Ok(()))) {
                Ok(there) if there == stored.sum => {}
                Ok(_) => in_the_way.push(target.label().display().to_string()),
                Err(error) => match error.kind() {
                    ErrorKind::NotFound => {
                        self.files.insert(file, stored);
                    }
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
        let names = list_briefly(&in_the_way);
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
            note,
        } = series.select(wanted)?;
        let mut contents = Contents::default();
        for snapshot in &snapshots {
            contents.add(&snapshot.folder)?;
        }
        let listed = contents.files.len();
        contents.keep_missing(to, cancel)?;

        let total = snapshots
            .iter()
            .map(|snapshot| series.describe(snapshot).bytes)
            .sum();
        let mut restored = Restored {
            name: name.into(),
            snapshots: snapshots.into_iter().map(|snapshot| snapshot.id).collect(),
            files: 0,
            bytes: 0,
            unchanged: (listed - contents.files.len()) as u64,
            warning: None,
            note,
        };
        if is_ambiguous {
            restored.warning = Some(format!(
                "the clock was set back between two snapshots, so another may be the one that you mean; \
                 `retrohost backup list {name}` shows them in their true order, and each can be restored by its name"
            ));
        }

        for folder in contents.folders.keys() {
            to.root.create_folder(&to.path.join(folder))?;
        }
        let mut damaged = contents.unlisted;
        for (file, stored) in &contents.files {
            let mut on_progress = |size| progress(restored.bytes + size, total);
            match copy(stored, &to.join(file), cancel, &mut on_progress)? {
                Some(size) => {
                    restored.files += 1;
                    restored.bytes += size;
                }
                None => damaged.push(file.display().to_string()),
            }
        }
        for (folder, from) in &contents.folders {
            let modified = from.metadata()?.modified()?;
            // Not every file system can set a folder's time.
            let _ = to.root.set_modified(&to.path.join(folder), modified);
        }
        if damaged.is_empty() {
            return Ok(restored);
        }
        Err(Error::other(format!(
            "restored all but {}: damaged in the snapshot; take that from an earlier one",
            list_briefly(&damaged)
        )))
    }
}

/// Gives the file's size, or `None` if the snapshot's copy is damaged.
pub(super) fn copy(
    from: &StoredFile,
    to: &Located,
    cancel: &Cancel,
    progress: &mut dyn FnMut(u64),
) -> Result<Option<u64>> {
    let Ok(source) = disk::open_plain(&from.path) else {
        return Ok(None);
    };
    if from.path.is_symlink() {
        return Ok(None);
    }
    let upload = to.root.stage(&to.path)?;
    let metadata = source.metadata()?;
    let mut size = 0;
    let mut written = Ok(());
    let found = sums::hash(source, cancel, |piece| {
        written = upload.append_sparsely(piece);
        size += piece.len() as u64;
        progress(size);
        written.clone()
    });
    // A failure to write, or a cancellation, ends the restore. A failure to read is damage to this
    // file alone.
    written?;
    cancel.check()?;
    if !found.is_ok_and(|sum| sum == from.sum) {
        return Ok(None);
    }

    disk::set_time(upload.file(), metadata.modified()?).about(to.label().display())?;
    let mut mode = metadata.mode();
    if disk::is_shared(&to.whole_path()) {
        mode |= (mode >> OWNER_TO_GROUP) & GROUP_READ_WRITE;
    }
    // FAT has no modes.
    let _ = upload
        .file()
        .set_permissions(PermissionsExt::from_mode(mode));
    upload.commit(false)?;
    Ok(Some(size))
}
