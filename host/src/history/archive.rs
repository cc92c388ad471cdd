//! One file's finished history: a folder with the file's `name`, and its [`HistoryEntry`]s in numbered buckets.
//!
//! Buckets let the newest entries be found without listing the rest. A whole copy may for a moment be a
//! symbolic link to where it waits, on another disk, to be copied here.

use super::entry::HistoryEntry;
use super::syncer::SyncMode;
use crate::base::disk;
use retrohost_plugin_api::{Context, Result};
use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

const NAME_FILE: &str = "name";
const ENTRIES_PER_BUCKET: u64 = 256;

pub struct Archive {
    folder: PathBuf,
}

/// Reads the name of the file whose history is in `folder`.
pub fn read_name(folder: &Path) -> Option<PathBuf> {
    let bytes = disk::read_limited(&folder.join(NAME_FILE), 1 << 16).ok()?;
    (!bytes.is_empty()).then(|| OsString::from_vec(bytes).into())
}

/// Newest first, since numbers have leading zeros.
fn entries_in(bucket: &Path) -> Result<impl Iterator<Item = HistoryEntry>> {
    let mut names = Vec::new();
    for found in disk::if_present(fs::read_dir(bucket))
        .about(bucket.display())?
        .into_iter()
        .flatten()
    {
        names.push(found.about(bucket.display())?.file_name());
    }
    names.sort_unstable();
    Ok(names
        .into_iter()
        .rev()
        .filter_map(|name| HistoryEntry::parse(name.to_str()?)))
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

    /// The newest entries, oldest first: as many as lead through `states` states, or all if there are fewer.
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
        if !fs::read_dir(&bucket).is_ok_and(|mut listing| listing.next().is_some()) {
            let folders: Vec<&Path> = bucket.ancestors().take(3).collect();
            if let Some(all_archives) = folders.last() {
                disk::create_folders(all_archives)?;
            }
            for folder in folders.iter().rev().filter(|folder| !folder.is_dir()) {
                disk::create_folder(folder).about(folder.display())?;
            }
            changed.extend(folders[1..].iter().map(|folder| folder.to_path_buf()));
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
        let written = disk::create_file(&path)
            .and_then(|mut file| file.write_all(name.as_os_str().as_bytes()));
        written.about(path.display())?;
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
        for path in self
            .parked_at(entry)
            .into_iter()
            .chain([self.path_of(entry)])
        {
            disk::if_present(fs::remove_file(&path)).about(path.display())?;
        }
        Ok(())
    }

    /// Removes the buckets that are empty, and the archive itself if they all are.
    pub fn remove_empty_folders(&self) -> Result<()> {
        let mut is_empty = true;
        for bucket in self.buckets()? {
            is_empty &= fs::remove_dir(bucket).is_ok();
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
            let mut changed = vec![
                other.folder.clone(),
                other.write_name(name)?,
                other.folder.clone(),
            ];
            changed.extend(other.folder.parent().map(Path::to_owned));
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
