//! Fills a new snapshot with links and copies.

use super::compare::Source;
use super::{Job, stamp_at};
use crate::backup::index::Stamps;
use crate::backup::scan::SourceFile;
use crate::backup::sums::{self, Sum};
use crate::base::copy::{Filler, Patcher};
use crate::base::disk::{self, Stamp};
use crate::base::sync;
use crate::store::Capture;
use retrohost_plugin_api::{Context, ErrorKind, Result};
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How often a file that another program keeps changing is read before the backup fails.
const MAX_TRIES: u32 = 8;
/// The pause before another try grows by this each time.
const RETRY_DELAY: Duration = Duration::from_millis(100);

/// What a snapshot's index and report need to know of its files.
pub(super) struct Built {
    /// One for each of the scan's files.
    pub stamps: Vec<Stamps>,
    /// Bytes that took new room.
    pub copied: u64,
}

/// A file that has been linked or copied into the new snapshot.
struct Stored {
    sum: Sum,
    /// The stamp under which the source has that sum, if there is a reliable one.
    source_stamp: Option<Stamp>,
    /// Bytes that took new room.
    copied: u64,
}

impl Job<'_> {
    /// Makes the snapshot in the work folder, syncs all of it, and only then publishes it.
    pub(super) fn build(&mut self) -> Result<Built> {
        let work = self.series.clear_work(&self.lock)?;
        self.room.require(self.least_room_needed())?;
        let folders = self.folders_needed(&work);
        for folder in &folders {
            disk::create_folder(folder).about(folder.display())?;
        }

        let mut listing = Vec::new();
        let built = self.store_files(&work, &mut listing)?;
        disk::write_whole(&work.join(sums::FILE_NAME), &listing)?;

        for folder in &self.scan.folders {
            // Not every file system can set a folder's time.
            if let Ok(opened) = File::open(work.join(&folder.stored)) {
                let _ = opened.set_modified(folder.modified);
            }
        }
        for folder in &folders {
            sync::path(folder)?;
        }
        let snapshot = self.series.publish(&self.lock, &work, self.header())?;
        self.snapshots.push(snapshot);
        Ok(built)
    }

    /// `work` and all the folders in it, parents first.
    fn folders_needed(&self, work: &Path) -> BTreeSet<PathBuf> {
        let parents = self.scan.tops.iter().filter_map(|top| top.parent());
        let scanned = self
            .scan
            .folders
            .iter()
            .map(|folder| folder.stored.as_path());
        let with_ancestors = parents.chain(scanned).flat_map(Path::ancestors);
        with_ancestors.map(|folder| work.join(folder)).collect()
    }

    /// Links or copies each file, and adds its line of `SHA256SUMS` to `listing`. Files that have
    /// gone are dropped from the scan.
    fn store_files(&mut self, work: &Path, listing: &mut Vec<u8>) -> Result<Built> {
        let total = self.scan.bytes();
        let mut done = 0;
        let mut built = Built {
            stamps: Vec::new(),
            copied: 0,
        };
        let mut kept = Vec::new();
        for file in std::mem::take(&mut self.scan.files) {
            let target = work.join(&file.stored);
            let mut stored = self.link(&file, &target)?;
            if stored.is_none() {
                stored = self.copy(&file, &target, done, total)?;
            }
            done += file.stamp.size;
            (self.progress)(done, total);
            let Some(stored) = stored else {
                self.scan.note_gone(&file.source);
                continue;
            };
            built.copied += stored.copied;
            listing.extend(sums::line(&file.stored, &stored.sum));
            built.stamps.push(Stamps {
                source: stored.source_stamp,
                copy: None,
            });
            kept.push(file);
        }
        self.scan.confirm_sources()?;
        self.scan.files = kept;
        Ok(built)
    }

    /// The room for those files that surely cannot be linked to an earlier copy.
    fn least_room_needed(&self) -> u64 {
        let mut needed = 0;
        for file in &self.scan.files {
            let earlier = self
                .earlier_of(file)
                .and_then(|earlier| stamp_at(&self.copy_path(file, earlier)));
            if earlier.is_none_or(|copy| copy.size != file.stamp.size)
                && let Ok(source) = file.source.root.metadata(&file.source.path)
            {
                needed += self.room.needed_for(&source);
            }
        }
        needed
    }

    /// Links to an earlier copy, if there is an intact one and the file system can.
    fn link(&self, file: &SourceFile, target: &Path) -> Result<Option<Stored>> {
        let Some(earlier) = self.earlier_of(file) else {
            return Ok(None);
        };
        let path = self.copy_path(file, earlier);
        // A link shares its time, so a file that was merely touched needs a copy of its own.
        let is_alike = earlier.stamps.source == Some(file.stamp)
            || stamp_at(&path).is_some_and(|copy| copy.same_contents(file.stamp));
        if !is_alike {
            return Ok(None);
        }
        // The link is tried first, so that nothing is read in vain on a file system without links.
        if fs::hard_link(&path, target).is_err() {
            return Ok(None);
        }
        if let Source::Same { stamp } = self.compare_source(file, earlier)?
            && self.is_copy_intact(file, earlier)?
        {
            return Ok(Some(Stored {
                sum: earlier.sum,
                source_stamp: stamp,
                copied: 0,
            }));
        }
        fs::remove_file(target).about(target.display())?;
        Ok(None)
    }

    /// Copies a file as it stands at one instant; `None` if it has been deleted from its folder.
    fn copy(
        &mut self,
        file: &SourceFile,
        target: &Path,
        done: u64,
        total: u64,
    ) -> Result<Option<Stored>> {
        let mut tries = 0;
        loop {
            tries += 1;
            let capture = match file.source.root.capture(&file.source.path) {
                Err(error)
                    if error.is(ErrorKind::NotFound) && !self.scan.tops.contains(&file.stored) =>
                {
                    return Ok(None);
                }
                capture => capture?,
            };
            let source_stamp = capture.reliable_stamp();
            let metadata = capture.metadata().clone();
            self.room.require(self.room.needed_for(&metadata))?;
            // On a disk that ignores case, two names can be one: that must fail, and not overwrite.
            let copy = disk::create_file(target).about(target.display())?;
            match self.fill(file, capture, &copy, done, total) {
                Ok((sum, copied)) => {
                    disk::set_time(&copy, metadata.modified()?).about(target.display())?;
                    // FAT has no modes.
                    let _ = copy.set_permissions(metadata.permissions());
                    sync::all(&copy).about(target.display())?;
                    return Ok(Some(Stored {
                        sum,
                        source_stamp,
                        copied,
                    }));
                }
                Err(error) if error.is(ErrorKind::Busy) && tries < MAX_TRIES => {
                    fs::remove_file(target).about(target.display())?;
                    self.cancel.sleep(RETRY_DELAY * tries)?;
                }
                Err(error) => return Err(error).about(file.source.label().display()),
            }
        }
    }

    /// Reads `capture` into the empty file `copy`. Gives its sum, and the bytes that took new room.
    fn fill(
        &mut self,
        file: &SourceFile,
        capture: Capture,
        copy: &File,
        done: u64,
        total: u64,
    ) -> Result<(Sum, u64)> {
        let older = self
            .earlier_of(file)
            .and_then(|earlier| disk::open_plain(&self.copy_path(file, earlier)).ok());
        let mut patcher = older.and_then(|older| Patcher::over_clone(copy, &older));
        let mut filler = Filler::new(copy);
        let mut length = 0;
        let sum = sums::hash(capture, self.cancel, |piece| {
            let appended = match &mut patcher {
                Some(patcher) => patcher.append(piece),
                None => filler.append(piece),
            };
            appended.about("cannot write its copy")?;
            length += piece.len() as u64;
            (self.progress)(done + length.min(file.stamp.size), total);
            Ok(())
        })?;
        match patcher {
            Some(patcher) => Ok((sum, patcher.finish().about("cannot write its copy")?)),
            None => Ok((sum, length)),
        }
    }
}
