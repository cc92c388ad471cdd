//! Upgrades a history of format 1, which release 0.1.0 kept in `state/history/v1`.
//!
//! Format 1 knew states by size and time. Its entries are moved one by one, oldest first, so a crash
//! loses nothing and the next start carries on. Their fingerprints are worked out after recovery.
//!
//! ```text
//! v1/active/<key>-<process>-<count>           segments, as now
//! v1/files/<key>/name
//! v1/files/<key>/<number>-<time>-<kind>       kind: writes, removed or replaced_<size>_<modified>
//! ```

use super::History;
use super::archive::read_name;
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
        let (kind, size, modified) = match kind.split('_').collect::<Vec<_>>()[..] {
            ["writes"] => (Kind::Writes, 0, 0),
            ["removed"] => (Kind::Removed, 0, 0),
            ["replaced", size, modified] => {
                (Kind::Replaced, size.parse().ok()?, modified.parse().ok()?)
            }
            _ => return None,
        };
        let successor = Version::new(Fingerprint::new(size, None), modified);
        Some(Self {
            number: number.parse().ok().filter(|&number| number < 1 << 40)?,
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

    /// `None` for a segment that is damaged or has no writes. `next_whole` is the file or kept copy that came after it.
    fn upgrade(&self, number: u64, next_whole: Option<&Path>) -> Result<Option<HistoryEntry>> {
        let mut segment = None;
        let entry = if self.kind == Kind::Writes {
            segment = Segment::read(&disk::open_plain(&self.path)?)?;
            segment
                .as_ref()
                .and_then(|segment| segment.summary().entry(number, 0))
        } else {
            // It may be parked on a disk that is absent.
            let stamp = self
                .path
                .metadata()
                .map(|file| Stamp::of(&file))
                .unwrap_or_default();
            let time = self.time / 1000 * 1000;
            let before = Version::new(Fingerprint::new(stamp.size, None), stamp.modified);
            let Self {
                kind,
                successor: after,
                ..
            } = *self;
            Some(HistoryEntry {
                number,
                kind,
                count: 1,
                first: time,
                last: time,
                running_time: 0,
                before,
                after,
            })
        };
        let Some(mut entry) = entry else {
            return Ok(None);
        };

        // If the home has been moved, the next state's time may have changed. Format 1 has only the written bytes to go by.
        if let Some(next) = next_whole.and_then(|path| disk::open_plain(path).ok()) {
            let stamp = Stamp::of_file(&next)?;
            let own = self.path.metadata();
            let has_lost_times = match &segment {
                Some(segment) => own.is_ok_and(|own| segment.has_lost_its_time(&own)),
                None => own.is_ok_and(|own| self.is_dated_by_a_later_copy(&own)),
            };
            if (has_lost_times || stamp.has_time(entry.after.modified))
                && segment.is_none_or(|segment| has_writes(&next, &segment))
            {
                entry.after = Version::new(entry.after.fingerprint, stamp.modified);
            }
        }
        Ok(Some(entry))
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

    /// The number for the next entry of `path`. It leaves room for those that have yet to be upgraded.
    pub(super) fn next_number(&self, path: &Path) -> Result<u64> {
        let old = old_entries(&self.old_archive(path)).unwrap_or_default();
        Ok(self
            .archive(path)
            .next_number()?
            .max(old.last().map_or(1, |entry| entry.number + 1)))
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
                Ok(path) => upgraded.extend(path),
                Err(error) => {
                    tracing::error!("a part of the history cannot be upgraded yet: {error}")
                }
            }
        }
        for folder in [old.join("files"), old.join("active"), old] {
            // Whatever else is in there is not ours to delete.
            let _ = fs::remove_dir(folder);
        }
        upgraded
    }

    /// Call it before the history of `path` is read. It does nothing, unless the upgrade at the start failed.
    pub(super) fn migrate(&self, path: &Path) -> Result<()> {
        if self.is_unmigrated(path) {
            self.migrate_segments()
                .and_then(|()| self.migrate_archive(&self.old_archive(path)))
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
        if disk::entries(&self.old_folder().join("active"))?
            .iter()
            .any(is_own)
        {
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
            sync::rename(
                &segment,
                &self
                    .active_folder()
                    .join(segment.file_name().unwrap_or_default()),
            )?;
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
        // If an older release has run again since, or knew the file under two spellings, numbers clash.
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
                Some(next) => Some(next.path.as_path()).filter(|_| !next.kind.is_segment()),
                None => Some(path.as_path()).filter(|_| leads_to_live),
            };
            match old.upgrade(old.number + shift, next_whole)? {
                Some(entry) => {
                    archive.take(&old.path, self.name_of(&path), &entry, SyncMode::Now)?
                }
                None => fs::remove_file(&old.path).about(old.path.display())?,
            }
        }
        fs::remove_file(folder.join("name")).about(folder.display())?;
        let _ = fs::remove_dir(folder);
        Ok(Some(path))
    }
}
