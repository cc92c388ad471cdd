//! Finishes the writes that a crash, a power cut or a lost disk left in the journal.
//!
//! A file gets them only if the [`verdict`] is that it lacks them by accident. Either way, the file as it was found
//! and the file with the writes can both be rebuilt afterwards.

mod overlay;
mod verdict;

pub use overlay::Overlay;

use super::History;
use super::entry::{HistoryEntry, Kind};
use super::fingerprint::Fingerprint;
use super::segment::{Appender, Head, Segment};
use super::syncer::SyncMode;
use crate::base::disk::{self, Stamp};
use crate::base::staged::Staged;
use crate::base::{copy, sync};
use retrohost_plugin_api::{Context, Error, Result};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use verdict::Evidence;

/// A larger file is read through only if there is a doubt about it, since machines are waiting for the start.
const MAX_ALWAYS_READ: u64 = 256 << 20;

/// An active segment whose writer has gone.
struct Orphan {
    path: PathBuf,
    file: File,
    segment: Segment,
}

/// Opens and locks an active segment, unless its writer is alive. One without writes is removed.
fn adopt(path: PathBuf) -> Result<Option<Orphan>> {
    let opened = File::options().read(true).write(true).open(&path);
    let Some(file) = disk::if_present(opened).about(path.display())? else {
        return Ok(None);
    };
    if !disk::try_lock(&file)? {
        return Ok(None);
    }
    match Segment::read(&file)?.filter(|segment| segment.writes().next().is_some()) {
        Some(segment) => Ok(Some(Orphan {
            path,
            file,
            segment,
        })),
        None => disk::if_present(fs::remove_file(&path))
            .map(|_| None)
            .about(path.display()),
    }
}

/// False if the file is known to have changed between the two.
fn leads_to(earlier: &Segment, later: &Segment) -> bool {
    let summary = earlier.summary();
    match (summary.hash, later.hash) {
        (Some(before), Some(next)) => before + summary.change == next,
        _ => summary
            .after
            .is_none_or(|after| after.same_contents(later.head.before)),
    }
}

impl History {
    pub(super) fn recover_all(&self) {
        for segment in disk::entries(&self.active_folder()).unwrap_or_default() {
            let Ok(Some(head)) = Head::read_at(&segment) else {
                // This clears away a spare, or one whose head never reached the disk.
                let _ = adopt(segment);
                continue;
            };
            let path = disk::true_spelling(&self.home.join(head.name));
            self.unrecovered.lock().insert(path.clone());
            // It has been logged, and is tried again when the file is used.
            let _ = self.recover_if_needed(&path);
        }
    }

    /// Recovers `path` if that could not be done at the start. Call it before reading a file.
    pub fn recover_if_needed(&self, path: &Path) -> Result<()> {
        if !self
            .unrecovered
            .lock()
            .iter()
            .any(|known| known.as_os_str().eq_ignore_ascii_case(path))
        {
            return Ok(());
        }
        let path = &disk::true_spelling(path);
        let recover = || {
            let file = File::options().read(true).write(true).open(path)?;
            disk::require_plain(&file.metadata()?)?;
            if disk::try_lock(&file)? {
                return self.recover(path, &file);
            }
            // Its writer is alive, and sees to it. The mark stays, in case that fails.
            Ok(())
        };
        let subject = format_args!(
            "{} may lack its last writes, which cannot be put in yet",
            path.display()
        );
        disk::if_present(recover())
            .map(drop)
            .about(subject)
            .inspect_err(|error| tracing::error!("{error}"))
    }

    /// Call it before `folder` is renamed, since the journal knows its files by their present names.
    pub fn recover_all_in(&self, folder: &Path) -> Result<()> {
        let mut paths = self.unrecovered.lock().clone();
        paths.retain(|path| path.starts_with(folder));
        paths
            .iter()
            .try_for_each(|path| self.recover_if_needed(path))
    }

    /// Recovers `file`, whose lock the caller holds.
    pub(super) fn recover(&self, path: &Path, file: &File) -> Result<()> {
        // An unreadable history is no reason to refuse a disk, unless it is known to hold writes.
        let segments = match self
            .migrate_segments_of(path)
            .and_then(|()| self.active_segments(path))
        {
            Err(_) if !self.unrecovered.lock().contains(path) => Vec::new(),
            segments => segments?,
        };
        let mut orphans = Vec::new();
        for segment in segments {
            orphans.extend(adopt(segment)?);
        }
        // Those before a gap had reached the file, and stayed only since the home could not be changed.
        let last_run = orphans
            .windows(2)
            .rposition(|pair| !leads_to(&pair[0].segment, &pair[1].segment));
        for Orphan {
            path: active,
            segment,
            ..
        } in orphans.drain(..last_run.map_or(0, |gap| gap + 1))
        {
            self.archive_segment(path, &active, &segment.summary(), None);
        }
        if !orphans.is_empty() {
            self.resolve(path, file, &mut orphans)?;
        }
        self.unrecovered.lock().remove(path);
        Ok(())
    }

    fn resolve(&self, path: &Path, file: &File, orphans: &mut [Orphan]) -> Result<()> {
        let segments: Vec<&Segment> = orphans.iter().map(|orphan| &orphan.segment).collect();
        let overlay = Overlay::new(segments.iter().copied(), file)?;
        let stamp = Stamp::of_file(file)?;
        let is_copy = |orphan: &Orphan| {
            orphan
                .file
                .metadata()
                .is_ok_and(|file| orphan.segment.has_lost_its_time(&file))
        };
        let has_lost_times = orphans.iter().all(is_copy);
        let evidence = Evidence {
            segments: &segments,
            overlay: &overlay,
            stamp,
            boot: self.clock.boot(),
            has_lost_times,
        };

        let is_beyond_doubt = evidence.looks_untouched() && overlay.is_journalled();
        let found = if is_beyond_doubt && stamp.size > MAX_ALWAYS_READ {
            Fingerprint::new(stamp.size, None)
        } else {
            Fingerprint::of(file)?
        };
        let with_writes = overlay.fingerprint_after(found);
        let is_same_disk = evidence.is_same_disk(with_writes.size, with_writes.hash());
        let belongs = evidence.is_surely_untouched(with_writes.size)
            || (is_same_disk && evidence.is_crash_damage());
        let archived = self.archive(path).latest().unwrap_or_default();
        let is_guess = evidence.is_guess(
            archived.and_then(|entry| entry.after.fingerprint.hash()),
            with_writes.hash(),
        );
        let mut hash = evidence
            .expected_hash()
            .or(with_writes.hash().filter(|_| is_same_disk && !is_guess));

        // The version that will not be in place is kept first.
        let other_version = match (belongs, overlay.is_journalled() && !is_guess) {
            (true, true) => None,
            (true, false) => Some(Kind::Writes),
            (false, _) => Some(Kind::Rescued),
        };
        let first_number = self.next_number(path).unwrap_or(1);
        if let Some(kind) = other_version.filter(|_| !overlay.is_in_place()) {
            let last_write = segments.iter().flat_map(|segment| segment.writes()).last();
            let time = match last_write {
                Some(write) if kind == Kind::Rescued => write.time + 1000,
                _ => self.clock.label(),
            };
            let difference = Difference {
                kind,
                time,
                found,
                stamp,
                overlay: &overlay,
            };
            if let Err(error) =
                self.keep_difference(path, &difference, first_number + orphans.len() as u64)
            {
                tracing::warn!(
                    "one version of {} after the crash is not kept: {error}",
                    path.display()
                );
            }
        }

        if belongs {
            self.put_in(path, file, &overlay, orphans)?;
        } else {
            tracing::warn!(
                "{} was changed by another program after retrohost stopped uncleanly, so it is left as it is; \
                 `retrohost rewind` still has its last writes",
                path.display()
            );
        }
        sync::all(file)?;

        for orphan in orphans.iter_mut().rev() {
            hash = hash.map(|after| after - orphan.segment.summary().change);
            orphan.segment.hash = hash;
        }
        for (number, orphan) in (first_number..).zip(orphans) {
            let _ = Appender::resume(orphan.file.try_clone()?, &orphan.segment).trim();
            let mut summary = orphan.segment.summary();
            if is_guess {
                // Or its time would link it to the file after all.
                summary.after = None;
            }
            self.archive_segment(path, &orphan.path, &summary, Some(number));
        }
        Ok(())
    }

    fn put_in(
        &self,
        path: &Path,
        file: &File,
        overlay: &Overlay,
        orphans: &mut [Orphan],
    ) -> Result<()> {
        let Some(last) = orphans.last_mut() else {
            return Ok(());
        };
        if !overlay.is_in_place() {
            tracing::info!(
                "{}: finishing the writes that were under way when it was last used",
                path.display()
            );
        }
        // Should this be cut short, the file's present stamp and an unfinished write vouch for what is found.
        // With no room even for those, putting the writes in is still better than not.
        let mut appender = Appender::resume(last.file.try_clone()?, &last.segment);
        let _ = appender
            .add_done(Stamp::of_file(file)?)
            .and_then(|()| appender.add_write(self.clock.label(), 0, &[], &[]))
            .and_then(|()| appender.sync());
        overlay.apply(file)?;
        let _ = appender.add_done(Stamp::of_file(file)?);
        if let Ok(Some(longer)) = Segment::read(&last.file) {
            last.segment = longer;
        }
        Ok(())
    }

    /// Archives a segment that leads from the file as it was found to that with the writes.
    fn keep_difference(&self, path: &Path, difference: &Difference<'_>, number: u64) -> Result<()> {
        let Difference {
            kind,
            time,
            found,
            stamp,
            overlay,
        } = *difference;
        let head = Head {
            name: self.name_of(path).into(),
            before: stamp,
            boot: self.clock.boot(),
            sequence: 0,
        };
        let _archiving = self.archiving.read_recursive();
        // Its name follows from its contents.
        let scratch = tempfile::tempfile_in(&self.folder)?;
        let mut appender = Appender::begin(scratch.try_clone()?, &head)?;
        if let Some(hash) = found.hash() {
            appender.add_hash(hash)?;
        }
        for (index, write) in overlay.missing_writes().enumerate() {
            let time = if kind == Kind::Rescued {
                time
            } else {
                time + 1000 * index as i64
            };
            appender.add_write(time, write.offset, write.old, write.new)?;
        }
        appender.trim()?;

        let segment = Segment::read(&scratch)?;
        let entry =
            segment.and_then(|segment| segment.summary().entry(number, self.clock.running_time()));
        let entry = entry.ok_or_else(|| Error::other("it cannot be read back"))?;
        let entry = HistoryEntry {
            kind,
            count: if kind == Kind::Rescued {
                1
            } else {
                entry.count
            },
            ..entry
        };
        let staged = Staged::at(
            &self
                .archive(path)
                .prepare(&head.name, &entry, SyncMode::Now)?,
        )?;
        copy::contents(&scratch, staged.file())?;
        staged.commit(true)?;
        self.janitor.note_added(appender.length());
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Difference<'a> {
    kind: Kind,
    time: i64,
    found: Fingerprint,
    stamp: Stamp,
    overlay: &'a Overlay,
}
