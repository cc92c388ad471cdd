//! What earlier snapshots hold, and whether that is still what is there.

use super::Job;
use crate::backup::index::{self, Stamps};
use crate::backup::scan::SourceFile;
use crate::backup::series::Snapshot;
use crate::backup::sums::{self, Sum};
use crate::base::disk::Stamp;
use retrohost_plugin_api::{Context, Result};
use std::fs::File;
use std::path::{Path, PathBuf};

/// A file in an earlier snapshot.
pub(super) struct Earlier {
    snapshot: usize,
    pub sum: Sum,
    pub stamps: Stamps,
}

impl Job<'_> {
    /// Snapshots of other paths under the same name neither count towards the rules nor fall to them.
    pub(super) fn is_of_same_paths(&self, n: usize, digest: &str) -> bool {
        // Without its index, only the very same list of files shows what was asked for.
        let is_alike = |files: Vec<(PathBuf, Sum)>| {
            files
                .iter()
                .map(|(path, _)| path)
                .eq(self.scan.files.iter().map(|file| &file.stored))
        };
        match &self.snapshots[n].header {
            Some(header) => header.sources == digest,
            None => sums::read(&self.snapshots[n].folder).is_ok_and(is_alike),
        }
    }

    /// Notes the files of a snapshot, unless a better one has them; gives their number.
    pub(super) fn learn(&mut self, snapshot: usize) -> usize {
        let Snapshot { folder, id, .. } = &self.snapshots[snapshot];
        let files = sums::read(folder).unwrap_or_default();
        let (count, stamps) = (
            files.len(),
            index::read_stamps(&self.series.index_path(id), files.len()),
        );
        for ((path, sum), stamps) in files.into_iter().zip(stamps) {
            self.earlier.entry(path.into()).or_insert(Earlier {
                snapshot,
                sum,
                stamps,
            });
        }
        count
    }

    pub(super) fn earlier_of(&self, file: &SourceFile) -> Option<&Earlier> {
        self.earlier.get(file.stored.as_os_str())
    }

    /// The files' stamps, if the snapshot `latest` with `count` files is sound and holds just what is there now.
    pub(super) fn confirm_unchanged(
        &mut self,
        latest: usize,
        count: usize,
    ) -> Result<Option<Vec<Stamps>>> {
        let Snapshot { folder, header, .. } = &self.snapshots[latest];
        let same_folders = match header {
            Some(header) => header.folders == self.scan.folders_digest(),
            None => self
                .scan
                .folders
                .iter()
                .all(|(path, _)| folder.join(path).is_dir()),
        };
        let is_there = |file| self.earlier_of(file).is_some();
        if !same_folders || count != self.scan.files.len() || !self.scan.files.iter().all(is_there)
        {
            return Ok(None);
        }
        let opened = File::open(folder).about(folder.display())?;
        let mut confirmed = Vec::with_capacity(count);
        for file in &self.scan.files {
            let (Some(earlier), Some(copy)) =
                (self.earlier_of(file), stamp_in(&opened, &file.stored))
            else {
                return Ok(None);
            };
            let source = if copy.size == file.stamp.size {
                self.source_matches(file, earlier)?
            } else {
                None
            };
            let Some(source) = source else {
                return Ok(None);
            };
            if earlier.stamps.copy != Some(copy) && !self.is_sound(file, earlier)? {
                return Ok(None);
            }
            confirmed.push(Stamps {
                source,
                copy: Some(copy),
            });
        }
        Ok(Some(confirmed))
    }

    /// `Some` if the file holds what it held then, with the stamp by which that can be told next time.
    pub(super) fn source_matches(
        &self,
        file: &SourceFile,
        earlier: &Earlier,
    ) -> Result<Option<Option<Stamp>>> {
        if earlier.stamps.source == Some(file.stamp) {
            return Ok(Some(Some(file.stamp)));
        }
        let read = file
            .source
            .root
            .capture(&file.source.path)
            .and_then(|capture| {
                let stamp = capture.reliable_stamp();
                Ok((sums::hash(capture, self.cancel, |_| Ok(()))? == earlier.sum).then_some(stamp))
            });
        // Whatever else is wrong, the attempt to copy it will tell.
        self.cancel.check().map(|()| read.ok().flatten())
    }

    pub(super) fn copy_path(&self, file: &SourceFile, earlier: &Earlier) -> PathBuf {
        self.snapshots[earlier.snapshot].folder.join(&file.stored)
    }

    /// Reads the earlier copy through: rot leaves no trace in a stamp.
    pub(super) fn is_sound(&self, file: &SourceFile, earlier: &Earlier) -> Result<bool> {
        let path = self.copy_path(file, earlier);
        let is_sound =
            !path.is_symlink() && sums::hash_file(&path, self.cancel).ok() == Some(earlier.sum);
        self.cancel.check()?;
        if !is_sound {
            tracing::warn!(
                "{} is damaged, so the next snapshot gets a fresh copy",
                path.display()
            );
        }
        Ok(is_sound)
    }
}

/// As [`super::stamp_at`], without walking the whole path again for each of thousands of files.
fn stamp_in(folder: &File, path: &Path) -> Option<Stamp> {
    rustix::fs::statat(folder, path, rustix::fs::AtFlags::SYMLINK_NOFOLLOW)
        .ok()
        .map(|stat| Stamp::of_raw(&stat))
}
