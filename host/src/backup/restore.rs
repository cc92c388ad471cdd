//! Copies a snapshot back, without touching anything that is there.

use super::sums::{self, Sum};
use super::{Backups, Progress, verify};
use crate::base::cancel::Cancel;
use crate::base::disk;
use crate::store::Located;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use serde::Serialize;
use std::path::{Path, PathBuf};

/// How many names an error spells out.
const NAMED: usize = 5;

#[derive(Serialize)]
pub struct Restored {
    pub name: String,
    pub snapshot: String,
    pub files: u64,
    pub bytes: u64,
    /// Files that were there already, with the same contents.
    pub unchanged: u64,
}

fn some_of(paths: &[String]) -> String {
    let more = paths.len().saturating_sub(NAMED);
    let named = paths[..paths.len() - more].join(", ");
    if more == 0 { named } else { format!("{named} and {more} more") }
}

impl Backups {
    /// Restores a snapshot, by default the newest, into the folder `to`.
    pub fn restore(
        &self,
        name: &str,
        snapshot: Option<&str>,
        to: &Located,
        cancel: &Cancel,
        progress: Progress<'_>,
    ) -> Result<Restored> {
        let series = self.existing(Some(name))?.swap_remove(0);
        let _lock = series.lock_to_read(cancel)?;
        let snapshot = series.find(snapshot)?;
        let by_hand = |error| {
            Error::other(format!("{error}; the files can still be copied from {}", snapshot.folder.display()))
        };
        let listed = sums::read(&snapshot.folder).map_err(by_hand)?;
        let (present, folders) = verify::contents(&snapshot.folder)?;

        let missing = missing_files(&listed, to, cancel)?;
        let is_new =
            |folder: &&PathBuf| to.root.metadata(&to.path.join(sums::original_path(folder))).is_err();
        let new_folders: Vec<_> = folders.iter().filter(is_new).collect();
        new_folders
            .iter()
            .try_for_each(|folder| to.root.create_folder(&to.path.join(sums::original_path(folder))))?;

        let total = series.describe(&snapshot).bytes;
        let unchanged = (listed.len() - missing.len()) as u64;
        let mut restored =
            Restored { name: name.into(), snapshot: snapshot.id.clone(), files: 0, bytes: 0, unchanged };
        let mut damaged = Vec::new();
        for (file, sum) in missing {
            let before = restored.bytes;
            match copy(
                &snapshot.folder.join(file),
                sum,
                &to.join(sums::original_path(file)),
                cancel,
                &mut |size| progress(before + size, total),
            )? {
                Some(size) => (restored.files, restored.bytes) = (restored.files + 1, before + size),
                None => damaged.push(file.display().to_string()),
            }
        }
        for folder in new_folders {
            let modified = snapshot.folder.join(folder).metadata()?.modified()?;
            // Not every file system can date a folder.
            let _ = to.root.set_modified(&to.path.join(sums::original_path(folder)), modified);
        }
        let listed: std::collections::HashSet<_> = listed.iter().map(|(file, _)| file).collect();
        damaged.extend(
            present.iter().filter(|file| !listed.contains(file)).map(|file| file.display().to_string()),
        );
        if !damaged.is_empty() {
            let names = some_of(&damaged);
            return Err(Error::other(format!(
                "restored all but {names}: damaged in {}; take that from an earlier snapshot",
                snapshot.folder.display()
            )));
        }
        Ok(restored)
    }
}

/// The files that `to` lacks. One that it has with other contents is an error, before anything is written.
fn missing_files<'a>(
    listed: &'a [(PathBuf, Sum)],
    to: &Located,
    cancel: &Cancel,
) -> Result<Vec<&'a (PathBuf, Sum)>> {
    let (mut missing, mut in_the_way) = (Vec::new(), Vec::new());
    for entry @ (file, sum) in listed {
        let target = to.join(sums::original_path(file));
        match disk::if_present(
            target.root.capture(&target.path).and_then(|there| sums::hash(there, cancel, |_| Ok(()))),
        ) {
            Ok(None) => missing.push(entry),
            Ok(Some(there)) if there == *sum => {}
            _ => in_the_way.push(cancel.check().map(|()| target.label().display().to_string())?),
        }
    }
    if in_the_way.is_empty() {
        return Ok(missing);
    }
    let message = format!(
        "nothing was restored, since that would overwrite {}; restore into an empty folder",
        some_of(&in_the_way)
    );
    Err(Error::new(ErrorKind::Exists, message))
}

/// Gives the file's size, or `None` if the snapshot's copy is damaged.
fn copy(
    from: &Path,
    sum: &Sum,
    to: &Located,
    cancel: &Cancel,
    progress: &mut dyn FnMut(u64),
) -> Result<Option<u64>> {
    let Some(source) = disk::open_plain(from).ok().filter(|_| !from.is_symlink()) else { return Ok(None) };
    let (upload, metadata) = (to.root.stage(&to.path)?, source.metadata()?);
    let (mut size, mut written) = (0, Ok(()));
    let found = sums::hash(source, cancel, |piece| {
        written = upload.write_at(size, piece);
        size += piece.len() as u64;
        progress(size);
        written.clone()
    });
    written.and(cancel.check())?;
    if found.ok().as_ref() != Some(sum) {
        return Ok(None);
    }
    upload.file().set_modified(metadata.modified()?).about(to.label().display())?;
    // FAT has no modes.
    let _ = upload.file().set_permissions(metadata.permissions());
    upload.commit(false).map(|()| Some(size))
}
