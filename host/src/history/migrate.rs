//! Upgrades a history of format 1, which release 0.1.0 kept in `state/history/v1`.
//!
//! Format 1 knew states by size and time. Its entries are moved one by one, oldest first, so a
//! crash loses nothing and the next start carries on. Their fingerprints are worked out after
//! recovery.
//!
//! ```text
//! v1/active/<key>-<process>-<count>           segments, as now
//! v1/files/<key>/name
//! v1/files/<key>/<number>-<time>-<kind>       kind: writes, removed or replaced_<size>_<modified>
//! ```

use super::History;
use super::archive::read_name;
use super::clock;
use super::entry::{HistoryEntry, Kind, Version};
use super::fingerprint::Fingerprint;
use super::recovery::Overlay;
use super::segment::{Head, Segment};
use super::syncer::SyncMode;
use crate::base::disk::{self, Stamp};
use crate::base::sync;
use retrohost_plugin_api::{Context, Error, Result, boundary};
use std::collections::BTreeSet;
use std::fs::{self, File, Metadata};
use std::path::{Path, PathBuf};
use std::time::Duration;

const UPGRADE_FIRST: &str =
    "the history has to be upgraded first, which needs a home that can be written";
/// No copy of one file takes longer.
const MAX_COPY_TIME: Duration = Duration::from_secs(600);

/// A name with this number or a higher one is not ours. The limit keeps sums of numbers from
/// overflowing.
const NUMBER_LIMIT: u64 = 1 << 40;

struct OldEntry {
    path: PathBuf,
    number: u64,
    time: i64,
    kind: Kind,
    /// What replaced the file.
    successor: Version,
}

impl OldEntry {
    fn parse(path: PathBuf) -> Option<Self> {
        let (number, rest) = path.file_name()?.to_str()?.split_once('-')?;
        let (time, kind) = rest.split_once('-')?;
        let number: u64 = number.parse().ok()?;
        if number >= NUMBER_LIMIT {
            return None;
        }
        let mut successor = Version::new(Fingerprint::new(0, None), 0);
        let kind = match kind.split('_').collect::<Vec<_>>()[..] {
            ["writes"] => Kind::Writes,
            ["removed"] => Kind::Removed,
            ["replaced", size, modified] => {
                let fingerprint = Fingerprint::new(size.parse().ok()?, None);
                successor = Version::new(fingerprint, modified.parse().ok()?);
                Kind::Replaced
            }
            _ => return None,
        };
        Some(Self {
            number,
            time: time.parse().ok()?,
            kind,
            successor,
            path,
        })
    }

    /// Whether a kept file was made after its time, and has the time of its making.
    fn is_dated_by_a_later_copy(&self, file: &Metadata) -> bool {
        let (Ok(made), Ok(modified)) = (file.created(), file.modified()) else {
            return false;
        };
        boundary::unix_nanos(made) > self.time
            && modified
                .duration_since(made)
                .is_ok_and(|took| took < MAX_COPY_TIME)
    }

    /// `None` for a segment that is damaged or has no writes. `next_whole` is the file or kept copy
    /// that came after it.
    fn upgrade(&self, number: u64, next_whole: Option<&Path>) -> Result<Option<HistoryEntry>> {
        if self.kind != Kind::Writes {
            let mut entry = self.entry_for_kept(number);
            self.link_to_next(&mut entry, None, next_whole)?;
            return Ok(Some(entry));
        }
        let Some(segment) = Segment::read(&disk::open_plain(&self.path)?)? else {
            return Ok(None);
        };
        let Some(mut entry) = segment.summary().entry(number, 0) else {
            return Ok(None);
        };
        self.link_to_next(&mut entry, Some(&segment), next_whole)?;
        Ok(Some(entry))
    }

    fn entry_for_kept(&self, number: u64) -> HistoryEntry {
        let stamp = match self.path.metadata() {
            Ok(metadata) => Stamp::of(&metadata),
            // It may be parked on a disk that is absent.
            Err(_) => Stamp::default(),
        };
        let time = clock::to_label(self.time);
        HistoryEntry {
            number,
            kind: self.kind,
            count: 1,
            first: time,
            last: time,
            running_time: 0,
            before: Version::new(Fingerprint::new(stamp.size, None), stamp.modified),
            after: self.successor,
        }
    }

    /// If the home has been moved, the next state's time may have changed. This gives `entry` the
    /// new time, so that it still leads there. Format 1 has only the written bytes to check that
    /// by.
    fn link_to_next(
        &self,
        entry: &mut HistoryEntry,
        segment: Option<&Segment>,
        next_whole: Option<&Path>,
    ) -> Result<()> {
        let Some(Ok(next)) = next_whole.map(disk::open_plain) else {
            return Ok(());
        };
        let stamp = Stamp::of_file(&next)?;
        let has_lost_times = self.path.metadata().is_ok_and(|own| match segment {
            Some(segment) => segment.has_lost_its_time(&own),
            None => self.is_dated_by_a_later_copy(&own),
        });
        let times_allow_it = has_lost_times || stamp.has_time(entry.after.modified);
        if times_allow_it && segment.is_none_or(|segment| has_writes(&next, segment)) {
            entry.after = Version::new(entry.after.fingerprint, stamp.modified);
        }
        Ok(())
    }
}

/// Oldest first.
fn old_entries(folder: &Path) -> Result<Vec<OldEntry>> {
    let mut entries: Vec<_> = disk::entries(folder)?
        .into_iter()
        .filter_map(OldEntry::parse)
        .collect();
    entries.sort_by_key(|entry| entry.number);
    Ok(entries)
}

fn has_writes(file: &File, segment: &Segment) -> bool {
    Overlay::new([segment].into_iter(), file).is_ok_and(|overlay| overlay.is_in_place())
}

impl History {
    fn old_folder(&self) -> PathBuf {
        self.folder.with_file_name("v1")
    }

    fn old_archives(&self) -> Result<Vec<PathBuf>> {
        disk::entries(&self.old_folder().join("files"))
    }

    pub(super) fn unmigrated_names(&self) -> Result<Vec<PathBuf>> {
        Ok(self
            .old_archives()?
            .iter()
            .filter_map(|folder| read_name(folder))
            .collect())
    }

    pub(super) fn is_unmigrated(&self, path: &Path) -> bool {
        self.old_archive(path).join("name").exists()
    }

    fn old_archive(&self, path: &Path) -> PathBuf {
        self.old_folder().join("files").join(self.key(path))
    }

    /// The number for the next entry of `path`. It leaves room for those that have yet to be
    /// upgraded.
    pub(super) fn next_number(&self, path: &Path) -> Result<u64> {
        let old = old_entries(&self.old_archive(path)).unwrap_or_default();
        let after_old = old.last().map_or(1, |entry| entry.number + 1);
        let after_upgraded = self.archive(path).next_number()?;
        Ok(after_upgraded.max(after_old))
    }

    /// Upgrades as much as it can. Returns the files whose entries now need fingerprints.
    pub(super) fn migrate_all(&self) -> Vec<PathBuf> {
        let old = self.old_folder();
        if !old.is_dir() {
            return Vec::new();
        }
        if let Err(error) = self.migrate_segments() {
            tracing::error!("the history cannot be upgraded yet: {error}");
            // Their files must not be used as if they were whole.
            for segment in disk::entries(&old.join("active")).unwrap_or_default() {
                if let Ok(Some(head)) = Head::read_at(&segment) {
                    self.unrecovered
                        .lock()
                        .insert(disk::true_spelling(&self.home.join(head.name)));
                }
            }
            return Vec::new();
        }
        let mut upgraded = Vec::new();
        for folder in self.old_archives().unwrap_or_default() {
            match self.migrate_archive(&folder) {
                Ok(Some(path)) => upgraded.push(path),
                Ok(None) => {}
                Err(error) => {
                    tracing::error!("a part of the history cannot be upgraded yet: {error}");
                }
            }
        }
        for folder in [old.join("files"), old.join("active"), old] {
            // Whatever else is in there is not ours to delete.
            let _ = fs::remove_dir(folder);
        }
        upgraded
    }

    /// Call it before the history of `path` is read. It does nothing, unless the upgrade at the
    /// start failed.
    pub(super) fn migrate(&self, path: &Path) -> Result<()> {
        if self.is_unmigrated(path) {
            self.migrate_segments().about(UPGRADE_FIRST)?;
            self.migrate_archive(&self.old_archive(path))
                .about(UPGRADE_FIRST)?;
        }
        Ok(())
    }

    /// As [`migrate`](Self::migrate), for no more than recovery needs.
    pub(super) fn migrate_segments_of(&self, path: &Path) -> Result<()> {
        let key = self.key(path);
        let is_own = |segment: &PathBuf| {
            segment
                .file_name()
                .is_some_and(|name| name.as_encoded_bytes().starts_with(key.as_bytes()))
        };
        let old_segments = disk::entries(&self.old_folder().join("active"))?;
        if old_segments.iter().any(is_own) {
            self.migrate_segments().about(UPGRADE_FIRST)?;
        }
        Ok(())
    }

    /// Waits for any other thread or process that is upgrading.
    fn lock_upgrade(&self) -> Result<File> {
        disk::create_folders(&self.active_folder())?;
        let lock = disk::open_lock_file(&self.folder.join("upgrade.lock"))?;
        lock.lock().about("cannot lock the history")?;
        Ok(lock)
    }

    fn migrate_segments(&self) -> Result<()> {
        let _lock = self.lock_upgrade()?;
        for segment in disk::entries(&self.old_folder().join("active"))? {
            let Some(file) = disk::if_present(File::open(&segment))? else {
                continue;
            };
            if !disk::try_lock(&file)? {
                return Err(Error::other(
                    "an older retrohost is writing to it; stop or restart that",
                ));
            }
            let name = segment.file_name().unwrap_or_default();
            sync::rename(&segment, &self.active_folder().join(name))?;
        }
        Ok(())
    }

    /// Returns the file whose history it is.
    fn migrate_archive(&self, folder: &Path) -> Result<Option<PathBuf>> {
        let _lock = self.lock_upgrade()?;
        let Some(name) = read_name(folder) else {
            let _ = fs::remove_dir(folder);
            return Ok(None);
        };
        let path = disk::true_spelling(&self.home.join(name));
        tracing::info!("upgrading the history of {}", path.display());
        let entries = old_entries(folder)?;

        let _archiving = self.archiving.read_recursive();
        let archive = self.archive(&path);
        let taken: BTreeSet<u64> = archive
            .entries()?
            .iter()
            .map(|entry| entry.number)
            .collect();
        let highest = taken.last().copied().unwrap_or(0);
        // If an older release has run again since, or knew the file under two spellings, numbers
        // clash.
        let shift = if entries.iter().any(|old| taken.contains(&old.number)) {
            highest
        } else {
            0
        };
        let is_newest = entries
            .last()
            .is_some_and(|last| last.number + shift > highest);
        let leads_to_live = is_newest && self.active_segments(&path)?.is_empty();
        for (index, old) in entries.iter().enumerate() {
            let next_whole = match entries.get(index + 1) {
                Some(next) if !next.kind.is_segment() => Some(next.path.as_path()),
                None if leads_to_live => Some(path.as_path()),
                _ => None,
            };
            match old.upgrade(old.number + shift, next_whole)? {
                Some(entry) => {
                    archive.take(&old.path, self.name_of(&path), &entry, SyncMode::Now)?;
                }
                None => fs::remove_file(&old.path).about(old.path.display())?,
            }
        }
        fs::remove_file(folder.join("name")).about(folder.display())?;
        let _ = fs::remove_dir(folder);
        Ok(Some(path))
    }
}
