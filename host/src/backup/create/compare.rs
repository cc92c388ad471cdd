//! What earlier snapshots hold, and whether that is still what is there.
//!
//! An earlier copy can stand for a file if both have the sum that was recorded then. So there are
//! two checks: [`Job::compare_source`] for the file, and [`Job::is_copy_intact`] for the copy. A
//! stamp in the index that still matches saves the reading.

use super::Job;
use crate::backup::index::{self, Stamps};
use crate::backup::scan::SourceFile;
use crate::backup::series::Snapshot;
use crate::backup::sums::{self, Sum};
use crate::base::disk::Stamp;
use retrohost_plugin_api::{Context, Result};
use rustix::fs::AtFlags;
use std::fs::File;
use std::path::{Path, PathBuf};

/// A file in an earlier snapshot.
pub(super) struct Earlier {
    /// An index into `Job::snapshots`.
    snapshot: usize,
    pub sum: Sum,
    pub stamps: Stamps,
}

/// How a file compares with what it held at an earlier snapshot.
pub(super) enum Source {
    /// `stamp`, if there is a reliable one, will show next time that the file is still the same.
    Same { stamp: Option<Stamp> },
    /// It has changed, or cannot be read.
    Different,
}

impl Job<'_> {
    /// The indexes of the snapshots of the paths that are asked for now, oldest first. The
    /// retention rules neither count nor remove snapshots of other paths under the same name.
    pub(super) fn snapshots_of_same_paths(&self) -> Vec<usize> {
        let digest = self.scan.sources_digest();
        let mut indexes = Vec::new();
        for (index, snapshot) in self.snapshots.iter().enumerate() {
            let is_of_same_paths = match &snapshot.header {
                Some(header) => header.sources == digest,
                // Without its index, only the very same list of files shows what was asked for.
                None => self.lists_same_files(snapshot),
            };
            if is_of_same_paths {
                indexes.push(index);
            }
        }
        indexes
    }

    fn lists_same_files(&self, snapshot: &Snapshot) -> bool {
        let Ok(listed) = sums::read(&snapshot.folder) else {
            return false;
        };
        let paths_then = listed.iter().map(|(path, _)| path);
        let paths_now = self.scan.files.iter().map(|file| &file.stored);
        paths_then.eq(paths_now)
    }

    /// Adds a snapshot's files to `earlier`, and returns how many it has. Of two with one path, the
    /// first to be loaded stays.
    pub(super) fn load_files_of(&mut self, snapshot: usize) -> usize {
        let Snapshot { folder, id, .. } = &self.snapshots[snapshot];
        let files = sums::read(folder).unwrap_or_default();
        let count = files.len();
        let all_stamps = index::read_stamps(&self.series.index_path(id), count);
        for ((path, sum), stamps) in files.into_iter().zip(all_stamps) {
            let earlier = Earlier {
                snapshot,
                sum,
                stamps,
            };
            self.earlier.entry(path.into()).or_insert(earlier);
        }
        count
    }

    pub(super) fn earlier_of(&self, file: &SourceFile) -> Option<&Earlier> {
        self.earlier.get(file.stored.as_os_str())
    }

    /// The files' stamps, if the snapshot `latest` is intact and holds just what is there now.
    /// It has `count` files, and is the only one that has been loaded.
    pub(super) fn confirm_unchanged(
        &self,
        latest: usize,
        count: usize,
    ) -> Result<Option<Vec<Stamps>>> {
        let snapshot = &self.snapshots[latest];
        if !self.has_same_folders(snapshot) || !self.has_same_file_names(count) {
            return Ok(None);
        }
        let folder = File::open(&snapshot.folder).about(snapshot.folder.display())?;
        let mut confirmed = Vec::with_capacity(count);
        for file in &self.scan.files {
            let Some(stamps) = self.confirm_file_unchanged(file, &folder)? else {
                return Ok(None);
            };
            confirmed.push(stamps);
        }
        Ok(Some(confirmed))
    }

    fn has_same_folders(&self, snapshot: &Snapshot) -> bool {
        match &snapshot.header {
            Some(header) => header.folders == self.scan.folders_digest(),
            None => self
                .scan
                .folders
                .iter()
                .all(|folder| snapshot.folder.join(&folder.stored).is_dir()),
        }
    }

    fn has_same_file_names(&self, earlier_count: usize) -> bool {
        let files = &self.scan.files;
        files.len() == earlier_count && files.iter().all(|file| self.earlier_of(file).is_some())
    }

    /// The stamps of `file` and of its copy in the folder `snapshot`, if both still have the
    /// recorded sum.
    fn confirm_file_unchanged(&self, file: &SourceFile, snapshot: &File) -> Result<Option<Stamps>> {
        let Some(earlier) = self.earlier_of(file) else {
            return Ok(None);
        };
        let Some(copy_stamp) = stamp_in(snapshot, &file.stored) else {
            return Ok(None);
        };
        if copy_stamp.size != file.stamp.size {
            return Ok(None);
        }
        let Source::Same { stamp } = self.compare_source(file, earlier)? else {
            return Ok(None);
        };
        let is_copy_untouched = earlier.stamps.copy == Some(copy_stamp);
        if !is_copy_untouched && !self.is_copy_intact(file, earlier)? {
            return Ok(None);
        }
        Ok(Some(Stamps {
            source: stamp,
            copy: Some(copy_stamp),
        }))
    }

    /// Whether the file holds what it held then. It is read unless its stamp is the same.
    pub(super) fn compare_source(&self, file: &SourceFile, earlier: &Earlier) -> Result<Source> {
        if earlier.stamps.source == Some(file.stamp) {
            return Ok(Source::Same {
                stamp: Some(file.stamp),
            });
        }
        let compared = self.compare_source_by_reading(file, earlier);
        self.cancel.check()?;
        // Any other error comes up again when the file is copied.
        Ok(compared.unwrap_or(Source::Different))
    }

    fn compare_source_by_reading(&self, file: &SourceFile, earlier: &Earlier) -> Result<Source> {
        let capture = file.source.root.capture(&file.source.path)?;
        let stamp = capture.reliable_stamp();
        let sum = sums::hash(capture, self.cancel, |_| Ok(()))?;
        if sum != earlier.sum {
            return Ok(Source::Different);
        }
        Ok(Source::Same { stamp })
    }

    pub(super) fn copy_path(&self, file: &SourceFile, earlier: &Earlier) -> PathBuf {
        self.snapshots[earlier.snapshot].folder.join(&file.stored)
    }

    /// Reads the whole of the earlier copy, since bit rot leaves no trace in a stamp.
    pub(super) fn is_copy_intact(&self, file: &SourceFile, earlier: &Earlier) -> Result<bool> {
        let path = self.copy_path(file, earlier);
        let is_intact = !path.is_symlink()
            && sums::hash_file(&path, self.cancel).is_ok_and(|sum| sum == earlier.sum);
        self.cancel.check()?;
        if !is_intact {
            tracing::warn!(
                "{} is damaged, so the next snapshot gets a fresh copy",
                path.display()
            );
        }
        Ok(is_intact)
    }
}

/// As [`super::stamp_at`], without walking the whole path again for each of thousands of files.
fn stamp_in(folder: &File, path: &Path) -> Option<Stamp> {
    let stat = rustix::fs::statat(folder, path, AtFlags::SYMLINK_NOFOLLOW).ok()?;
    Some(Stamp::of_raw(&stat))
}
