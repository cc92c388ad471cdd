//! One file's finished history: a folder with the file's `name`, and its [`HistoryEntry`]s in
//! numbered buckets.
//!
//! Buckets let the newest entries be found without listing the rest. A whole copy may for a moment
//! be a symbolic link to where it waits, on another disk, to be copied here.

use super::History;
use super::entry::HistoryEntry;
use super::summary::Summary;
use super::syncer::SyncMode;
use crate::base::{disk, sync};
use retrohost_plugin_api::{Context, Result};
use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

const NAME_FILE: &str = "name";
const MAX_NAME_LENGTH: u64 = 1 << 16;
const ENTRIES_PER_BUCKET: u64 = 256;

pub struct Archive {
    folder: PathBuf,
}

/// Reads the name of the file whose history is in `folder`.
pub fn read_name(folder: &Path) -> Option<PathBuf> {
    let bytes = disk::read_limited(&folder.join(NAME_FILE), MAX_NAME_LENGTH).ok()?;
    if bytes.is_empty() {
        return None;
    }
    Some(OsString::from_vec(bytes).into())
}

/// Newest first, since numbers have leading zeros.
fn entries_in(bucket: &Path) -> Result<impl Iterator<Item = HistoryEntry>> {
    let mut names = Vec::new();
    if let Some(listing) = disk::if_present(fs::read_dir(bucket)).about(bucket.display())? {
        for found in listing {
            names.push(found.about(bucket.display())?.file_name());
        }
    }
    names.sort_unstable();
    let newest_first = names.into_iter().rev();
    Ok(newest_first.filter_map(|name| HistoryEntry::parse(name.to_str()?)))
}

impl Archive {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    pub fn exists(&self) -> bool {
        self.folder.exists()
    }

    pub fn name(&self) -> Option<PathBuf> {
        read_name(&self.folder)
    }

    fn bucket_of(&self, entry: &HistoryEntry) -> PathBuf {
        self.folder
            .join(format!("{:06}", entry.number / ENTRIES_PER_BUCKET))
    }

    pub fn path_of(&self, entry: &HistoryEntry) -> PathBuf {
        self.bucket_of(entry).join(entry.file_name())
    }

    /// Oldest first.
    fn buckets(&self) -> Result<Vec<PathBuf>> {
        let number = |path: &Path| path.file_name()?.to_str()?.parse::<u64>().ok();
        let mut buckets = disk::entries(&self.folder)?;
        buckets.retain(|path| number(path).is_some());
        buckets.sort_by_key(|path| number(path));
        Ok(buckets)
    }

    /// The newest entries, oldest first: as many as lead through `states` states, or all if there
    /// are fewer.
    pub fn newest(&self, states: u64) -> Result<Vec<HistoryEntry>> {
        let mut entries = Vec::new();
        let mut found = 0;
        'buckets: for bucket in self.buckets()?.iter().rev() {
            for entry in entries_in(bucket)? {
                entries.push(entry);
                found += u64::from(entry.count.max(1));
                if found >= states {
                    break 'buckets;
                }
            }
        }
        entries.reverse();
        Ok(entries)
    }

    /// Oldest first.
    pub fn entries(&self) -> Result<Vec<HistoryEntry>> {
        self.newest(u64::MAX)
    }

    pub fn latest(&self) -> Result<Option<HistoryEntry>> {
        Ok(self.newest(1)?.pop())
    }

    pub fn next_number(&self) -> Result<u64> {
        Ok(self.latest()?.map_or(1, |entry| entry.number + 1))
    }

    /// Makes the folders for a new entry in the history of `name`, and returns the entry's path.
    pub fn prepare(
        &self,
        name: &Path,
        entry: &HistoryEntry,
        mode: SyncMode<'_>,
    ) -> Result<PathBuf> {
        let bucket = self.bucket_of(entry);
        let mut changed = Vec::new();
        // Whoever left a bucket empty may have been stopped before syncing it.
        let has_entries = fs::read_dir(&bucket).is_ok_and(|mut listing| listing.next().is_some());
        if !has_entries {
            let all_archives = self.folder.parent().unwrap_or(&self.folder);
            disk::create_folders(all_archives)?;
            for folder in [all_archives, &self.folder, &bucket] {
                if !folder.is_dir() {
                    disk::create_folder(folder).about(folder.display())?;
                }
            }
            changed.push(self.folder.clone());
            changed.push(all_archives.to_owned());
        }
        if self.name().as_deref() != Some(name) {
            changed.insert(0, self.write_name(name)?);
            changed.push(self.folder.clone());
        }
        mode.sync(changed)?;
        Ok(self.path_of(entry))
    }

    fn write_name(&self, name: &Path) -> Result<PathBuf> {
        let path = self.folder.join(NAME_FILE);
        disk::if_present(fs::remove_file(&path)).about(path.display())?;
        let mut file = disk::create_file(&path).about(path.display())?;
        file.write_all(name.as_os_str().as_bytes())
            .about(path.display())?;
        Ok(path)
    }

    /// Moves the file at `from` here as `entry`. The caller syncs the folder that it came from.
    pub fn take(
        &self,
        from: &Path,
        name: &Path,
        entry: &HistoryEntry,
        mode: SyncMode<'_>,
    ) -> Result<()> {
        let path = self.prepare(name, entry, mode)?;
        fs::rename(from, &path).about(from.display())?;
        self.sync_entry(entry, mode)
    }

    /// Makes a new or renamed entry durable. FAT needs the file synced before its folder.
    pub fn sync_entry(&self, entry: &HistoryEntry, mode: SyncMode<'_>) -> Result<()> {
        let mut changed = vec![self.path_of(entry), self.bucket_of(entry)];
        changed.retain(|path| !path.is_symlink());
        mode.sync(changed)
    }

    /// Where the whole copy of `entry` waits, if it is not here yet.
    pub fn parked_at(&self, entry: &HistoryEntry) -> Option<PathBuf> {
        fs::read_link(self.path_of(entry)).ok()
    }

    pub fn remove(&self, entry: &HistoryEntry) -> Result<()> {
        if let Some(parked) = self.parked_at(entry) {
            disk::if_present(fs::remove_file(&parked)).about(parked.display())?;
        }
        let path = self.path_of(entry);
        disk::if_present(fs::remove_file(&path)).about(path.display())?;
        Ok(())
    }

    /// Removes the buckets that are empty, and the archive itself if they all are.
    pub fn remove_empty_folders(&self) -> Result<()> {
        let mut is_empty = true;
        for bucket in self.buckets()? {
            if fs::remove_dir(bucket).is_err() {
                is_empty = false;
            }
        }
        if is_empty {
            disk::if_present(fs::remove_file(self.folder.join(NAME_FILE)))?;
            disk::if_present(fs::remove_dir(&self.folder))?;
        }
        Ok(())
    }

    /// Moves every entry to the end of `other`, which is the archive of `name`.
    pub fn move_to(&self, other: &Self, name: &Path, mode: SyncMode<'_>) -> Result<()> {
        if !self.exists() {
            return Ok(());
        }
        if !other.exists() {
            fs::rename(&self.folder, &other.folder).about(other.folder.display())?;
            let name_file = other.write_name(name)?;
            let mut changed = vec![other.folder.clone(), name_file, other.folder.clone()];
            if let Some(all_archives) = other.folder.parent() {
                changed.push(all_archives.to_owned());
            }
            return mode.sync(changed);
        }
        let start = other.next_number()? - 1;
        for entry in self.entries()? {
            let moved = HistoryEntry {
                number: start + entry.number,
                ..entry
            };
            other.take(&self.path_of(&entry), name, &moved, mode)?;
        }
        self.remove_empty_folders()
    }
}

impl History {
    /// Moves an active segment, whose writes `path` no longer depends on, to that file's archive.
    /// Unless it is given a `number`, it goes last. Returns whether it is gone from among the
    /// active ones.
    pub(super) fn archive_segment(
        &self,
        path: &Path,
        active: &Path,
        summary: &Summary,
        number: Option<u64>,
    ) -> bool {
        let archived = self.move_to_archive(path, active, summary, number);
        // Archived or not, it has to go, or it could be redone over later writes.
        let removed = disk::if_present(fs::remove_file(active));
        if removed.is_err() && active.exists() {
            return false;
        }
        if let Err(error) = archived {
            tracing::warn!(
                "a part of the history of {} is lost: {error}",
                path.display()
            );
        }
        let _ = sync::path(&self.active_folder());
        true
    }

    /// A segment without writes stays where it is.
    fn move_to_archive(
        &self,
        path: &Path,
        active: &Path,
        summary: &Summary,
        number: Option<u64>,
    ) -> Result<()> {
        let _archiving = self.archiving.read_recursive();
        let archive = self.archive(path);
        let number = match number {
            Some(number) => number,
            None => self.next_number(path)?,
        };
        let Some(entry) = summary.entry(number, self.clock.running_time()) else {
            return Ok(());
        };
        let size = active.metadata()?.len();
        archive.take(active, self.name_of(path), &entry, self.sync_mode())?;
        self.janitor.note_added(size);
        if !entry.after.fingerprint.is_known() {
            self.janitor.request_round();
        }
        Ok(())
    }
}
