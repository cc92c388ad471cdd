//! Finishes the writes that a crash, a power cut or a lost disk left in the journal.
//!
//! A machine is told that a write is done once it is synced in an active segment. The file itself
//! is synced later, and only then does the segment leave `active/`. So after a power cut the file
//! may lack writes, or hold torn ones, but every write that was acknowledged and may be missing is
//! in a segment there. The next start does this for each file:
//!
//! 1. It locks the file and then its segments. A segment that can be locked has lost its writer: it
//!    is an [`Orphan`].
//! 2. It archives the orphans that come before a gap in the sequence. The file has had their
//!    writes.
//! 3. It lays the other orphans' writes over the file, in memory ([`overlay`]).
//! 4. It decides whether the file lacks them by accident, or another program has changed it since
//!    ([`verdict`]).
//! 5. It archives the version that will not be in place ([`difference`]): the file with the writes
//!    if they stay out, and otherwise the file as it was found, unless the journal explains all of
//!    that.
//! 6. If it was an accident, it makes the writes in the file. Otherwise the file stays as it is.
//! 7. It syncs the file, and only then moves the orphans to the archive.
//!
//! Since the orphans go last, a power cut during recovery just leads to another recovery. A file
//! that cannot be recovered yet, as on an absent disk, stays in `History::unrecovered` and is tried
//! again when it is next used.

mod difference;
mod orphan;
mod overlay;
mod verdict;

pub use overlay::Overlay;

use super::History;
use super::segment::{Appender, Head};
use crate::base::disk::{self, Stamp};
use crate::base::sync;
use orphan::Orphan;
use retrohost_plugin_api::{Context, Result};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use verdict::{Evidence, Verdict};

impl History {
    pub(super) fn recover_all(&self) {
        for segment in disk::entries(&self.active_folder()).unwrap_or_default() {
            let Ok(Some(head)) = Head::read_at(&segment) else {
                // This clears away a spare, or one whose head never reached the disk.
                let _ = Orphan::adopt(segment);
                continue;
            };
            let path = disk::true_spelling(&self.home.join(head.name));
            self.unrecovered.lock().insert(path.clone());
            // A failure has been logged, and it is tried again when the file is used.
            let _ = self.recover_if_needed(&path);
        }
    }

    /// Recovers `path` if that could not be done at the start. Call it before reading a file.
    pub fn recover_if_needed(&self, path: &Path) -> Result<()> {
        if !self.may_be_unrecovered(path) {
            return Ok(());
        }
        let path = disk::true_spelling(path);
        let outcome = disk::if_present(self.lock_and_recover(&path)).about(format_args!(
            "{} may lack its last writes, which cannot be recovered yet",
            path.display()
        ));
        if let Err(error) = outcome {
            tracing::error!("{error}");
            return Err(error);
        }
        Ok(())
    }

    /// It ignores case, so that the true spelling need not be looked up for every file that is
    /// opened.
    fn may_be_unrecovered(&self, path: &Path) -> bool {
        let unrecovered = self.unrecovered.lock();
        unrecovered
            .iter()
            .any(|known| known.as_os_str().eq_ignore_ascii_case(path))
    }

    fn lock_and_recover(&self, path: &Path) -> Result<()> {
        let file = File::options().read(true).write(true).open(path)?;
        disk::require_plain(&file.metadata()?)?;
        if !disk::try_lock(&file)? {
            // Its writer is alive, and recovers it. It stays in `unrecovered`, in case that fails.
            return Ok(());
        }
        self.recover(path, &file)
    }

    /// Call it before `folder` is renamed, since the journal knows its files by their present
    /// names.
    pub fn recover_all_in(&self, folder: &Path) -> Result<()> {
        let paths = self.unrecovered.lock().clone();
        for path in &paths {
            if path.starts_with(folder) {
                self.recover_if_needed(path)?;
            }
        }
        Ok(())
    }

    /// Recovers `file`, whose lock the caller holds.
    pub(super) fn recover(&self, path: &Path, file: &File) -> Result<()> {
        let mut orphans = self.adopt_orphans(path)?;
        // Those before a gap had reached the file, and stayed only because the home could not be
        // changed.
        let last_gap = orphans
            .windows(2)
            .rposition(|pair| !pair[0].leads_to(&pair[1]));
        if let Some(last_before_gap) = last_gap {
            for orphan in orphans.drain(..=last_before_gap) {
                self.archive_segment(path, &orphan.path, &orphan.summary, None);
            }
        }
        if !orphans.is_empty() {
            self.resolve(path, file, &mut orphans)?;
        }
        self.unrecovered.lock().remove(path);
        Ok(())
    }

    /// The orphans of `path`, oldest first.
    fn adopt_orphans(&self, path: &Path) -> Result<Vec<Orphan>> {
        let segments = match self.active_segments_of_any_format(path) {
            Ok(segments) => segments,
            // An unreadable history is no reason to refuse a disk, unless it is known to hold
            // writes.
            Err(error) if self.unrecovered.lock().contains(path) => return Err(error),
            Err(_) => Vec::new(),
        };
        let mut orphans = Vec::new();
        for segment in segments {
            if let Some(orphan) = Orphan::adopt(segment)? {
                orphans.push(orphan);
            }
        }
        Ok(orphans)
    }

    fn active_segments_of_any_format(&self, path: &Path) -> Result<Vec<PathBuf>> {
        self.migrate_segments_of(path)?;
        self.active_segments(path)
    }

    /// Steps 3 to 7, for orphans that follow each other without a gap.
    fn resolve(&self, path: &Path, file: &File, orphans: &mut [Orphan]) -> Result<()> {
        let overlay = Overlay::new(orphans.iter().map(|orphan| &orphan.segment), file)?;
        let evidence = Evidence::new(orphans, &overlay, Stamp::of_file(file)?, self.clock.boot());
        let found = evidence.fingerprint_as_found(file)?;
        let last_archived = self.archive(path).latest().unwrap_or_default();
        let archived_hash = last_archived.and_then(|entry| entry.after.fingerprint.hash());
        let verdict = evidence.verdict(found, archived_hash);

        // The other version is stored before the file is touched, but its place in the history is
        // after the orphans.
        let first_number = self.next_number(path).unwrap_or(1);
        let number_after_orphans = first_number + orphans.len() as u64;
        self.keep_other_version(path, &evidence, &verdict, number_after_orphans);

        if verdict.writes_belong {
            self.apply_writes(path, file, &overlay, orphans)?;
        } else {
            tracing::warn!(
                "{} was changed by another program after retrohost stopped uncleanly, so it is left as it is; \
                 `retrohost rewind` still has its last writes",
                path.display()
            );
        }
        sync::all(file)?;
        self.archive_orphans(path, orphans, &verdict, first_number)
    }

    /// Makes the orphans' writes in the file. The caller syncs it.
    fn apply_writes(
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
        let mut appender = Appender::resume(last.file.try_clone()?, &last.segment);
        // If there is no room even for these records, making the writes is still better than not.
        let _ = self.record_recovery_start(&mut appender, Stamp::of_file(file)?);
        overlay.apply(file)?;
        let _ = appender.add_done(Stamp::of_file(file)?);
        last.reload();
        Ok(())
    }

    /// Records the file's present stamp and an unfinished write. If recovery is cut short, these
    /// tell the next one that the file was changed by us.
    fn record_recovery_start(&self, appender: &mut Appender, stamp: Stamp) -> io::Result<()> {
        appender.add_done(stamp)?;
        appender.add_empty_write(self.clock.label())?;
        appender.sync()
    }

    fn archive_orphans(
        &self,
        path: &Path,
        orphans: &mut [Orphan],
        verdict: &Verdict,
        first_number: u64,
    ) -> Result<()> {
        // The hash before each segment follows from that after it.
        let mut hash = verdict.final_hash;
        for orphan in orphans.iter_mut().rev() {
            hash = hash.map(|after| after - orphan.summary.change);
            orphan.summary.hash = hash;
        }
        for (number, orphan) in (first_number..).zip(orphans) {
            let _ = Appender::resume(orphan.file.try_clone()?, &orphan.segment).trim();
            if verdict.is_guess {
                // Otherwise its time would link it to the file after all.
                orphan.summary.after = None;
            }
            self.archive_segment(path, &orphan.path, &orphan.summary, Some(number));
        }
        Ok(())
    }
}
