//! Fills a new snapshot with links and copies.

use super::{Job, stamp_at};
use crate::backup::index::Stamps;
use crate::backup::scan::SourceFile;
use crate::backup::sums::{self, Sum};
use crate::base::copy::Filler;
use crate::base::disk::{self, Stamp};
use crate::base::sync;
use retrohost_plugin_api::{Context, ErrorKind, Result};
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How often a file that another program keeps changing is read before the backup fails.
const TRIES: u32 = 8;

impl Job<'_> {
    /// Makes the snapshot; gives its files' stamps and the number of bytes copied.
    pub(super) fn build(&mut self) -> Result<(Vec<Stamps>, u64)> {
        let work = self.series.clear_work(&self.lock)?;
        self.room.require(self.least_room_needed())?;
        let parents = self.scan.tops.iter().filter_map(|top| top.parent());
        let folders = parents.chain(self.scan.folders.iter().map(|(path, _)| path.as_path()));
        let folders: BTreeSet<PathBuf> = folders
            .flat_map(Path::ancestors)
            .map(|folder| work.join(folder))
            .collect();
        folders
            .iter()
            .try_for_each(|folder| disk::create_folder(folder).about(folder.display()))?;

        let (mut listing, mut stamps) = (Vec::new(), Vec::new());
        let (total, mut done, mut copied) = (self.scan.bytes(), 0, 0);
        let mut kept = Vec::new();
        for file in std::mem::take(&mut self.scan.files) {
            let target = work.join(&file.stored);
            let stored = match self.link(&file, &target)? {
                Some(linked) => Some(linked),
                None => self
                    .copy(&file, &target, done, total)?
                    .inspect(|_| copied += file.stamp.size),
            };
            done += file.stamp.size;
            (self.progress)(done, total);
            if let Some((sum, source)) = stored {
                listing.extend(sums::line(&file.stored, &sum));
                stamps.push(Stamps { source, copy: None });
                kept.push(file);
            } else {
                self.scan.note_gone(&file.source);
            }
        }
        self.scan.confirm_sources()?;
        self.scan.files = kept;
        disk::write_whole(&work.join(sums::FILE_NAME), &listing)?;
        for (folder, modified) in &self.scan.folders {
            // Not every file system can date a folder.
            let _ = File::open(work.join(folder)).and_then(|folder| folder.set_modified(*modified));
        }
        folders.iter().try_for_each(|folder| sync::path(folder))?;
        let snapshot = self.series.publish(&self.lock, &work, self.header())?;
        self.snapshots.push(snapshot);
        Ok((stamps, copied))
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

    /// Links to an earlier copy, if there is a sound one and the file system can.
    fn link(&self, file: &SourceFile, target: &Path) -> Result<Option<(Sum, Option<Stamp>)>> {
        let Some(earlier) = self.earlier_of(file) else {
            return Ok(None);
        };
        let path = self.copy_path(file, earlier);
        // A link shares its time, so a file that was merely touched needs a copy of its own.
        let is_alike = earlier.stamps.source == Some(file.stamp)
            || stamp_at(&path).is_some_and(|copy| copy.same_contents(file.stamp));
        if !is_alike || fs::hard_link(&path, target).is_err() {
            return Ok(None);
        }
        match self.source_matches(file, earlier)? {
            Some(source) if self.is_sound(file, earlier)? => Ok(Some((earlier.sum, source))),
            _ => fs::remove_file(target)
                .about(target.display())
                .map(|()| None),
        }
    }

    /// Copies a file as it stands at one instant; `None` if it has been deleted from its folder.
    fn copy(
        &mut self,
        file: &SourceFile,
        target: &Path,
        done: u64,
        total: u64,
    ) -> Result<Option<(Sum, Option<Stamp>)>> {
        let mut tries = 1..TRIES;
        loop {
            let capture = match file.source.root.capture(&file.source.path) {
                Err(error)
                    if error.is(ErrorKind::NotFound) && !self.scan.tops.contains(&file.stored) =>
                {
                    return Ok(None);
                }
                capture => capture?,
            };
            let stamp = capture.reliable_stamp();
            let metadata = capture.metadata().clone();
            self.room.require(self.room.needed_for(&metadata))?;
            // On a disk that ignores case, two names can be one: that must fail, and not overwrite.
            let copy = disk::create_file(target).about(target.display())?;
            let mut filler = Filler::new(&copy);
            let hashed = sums::hash(capture, self.cancel, |piece| {
                filler.append(piece).about(target.display())?;
                (self.progress)(done + filler.length().min(file.stamp.size), total);
                Ok(())
            });
            match (hashed, tries.next()) {
                (Ok(sum), _) => {
                    disk::set_time(&copy, metadata.modified()?).about(target.display())?;
                    // FAT has no modes.
                    let _ = copy.set_permissions(metadata.permissions());
                    return sync::all(&copy)
                        .about(target.display())
                        .map(|()| Some((sum, stamp)));
                }
                (Err(error), Some(count)) if error.is(ErrorKind::Busy) => {
                    fs::remove_file(target).about(target.display())?;
                    self.cancel.sleep(Duration::from_millis(100) * count)?;
                }
                (Err(error), _) => return Err(error).about(file.source.label().display()),
            }
        }
    }
}
