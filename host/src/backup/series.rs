//! The snapshots that share a name.

use super::index::{self, Header};
use super::{OWN_FOLDER, scan, sums};
use crate::base::cancel::Cancel;
use crate::base::time::DayMeans;
use crate::base::{disk, sync, text, time};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use parking_lot::Mutex;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// Sorts by time, and has no colon, which FAT forbids.
const NAME_FORMAT: &str = "%Y-%m-%dT%H-%M-%S%.3fZ";

/// As [`NAME_FORMAT`], with any number of decimals.
const NAME_FORMAT_TO_READ: &str = "%Y-%m-%dT%H-%M-%S%.fZ";
/// The length of `2026-03-01`.
const DATE_LENGTH: usize = 10;
const LOCK_RETRY_DELAY: Duration = Duration::from_millis(20);

#[derive(Clone, Serialize, Deserialize)]
pub struct SnapshotInfo {
    pub name: String,
    pub snapshot: String,
    /// Unix seconds.
    pub time: i64,
    pub path: String,
    /// The first few of the paths that were asked for.
    pub sources: Vec<String>,
    pub files: u64,
    pub bytes: u64,
}

#[derive(Clone)]
pub struct Snapshot {
    pub id: String,
    pub time: Timestamp,
    pub folder: PathBuf,
    pub header: Option<Header>,
}

impl Snapshot {
    /// The latest time at which its files are known to have been as it has them.
    pub fn as_of(&self) -> Timestamp {
        let confirmed = self.header.as_ref().and_then(|header| header.confirmed);
        confirmed
            .and_then(|time| Timestamp::from_millisecond(time).ok())
            .unwrap_or(self.time)
    }

    /// Whether `text` is its name, or a start of that which says more than the day.
    pub fn is_named(&self, text: &str) -> bool {
        self.id == text || (text.len() > DATE_LENGTH && self.id.starts_with(text))
    }

    /// The same for snapshots of the same paths. Without an index, only the same list of files
    /// shows that.
    pub fn subject(&self) -> String {
        if let Some(header) = &self.header {
            return header.sources.clone();
        }
        match sums::read(&self.folder) {
            Ok(files) => scan::digest(files.iter().map(|(path, _)| path)),
            Err(_) => self.id.clone(),
        }
    }
}

pub struct Selection {
    pub snapshots: Vec<Snapshot>,
    /// They were chosen by time, and the clock was set back between two snapshots.
    pub is_ambiguous: bool,
    /// Which moment a day without a time was taken for.
    pub note: Option<String>,
}

/// `None` if the folder's name is not that of a snapshot. It has no header yet.
fn snapshot_in(folder: PathBuf) -> Option<Snapshot> {
    let id = folder.file_name()?.to_str()?.to_owned();
    let utc = DateTime::strptime(NAME_FORMAT_TO_READ, &id).ok()?;
    let time = Offset::UTC.to_timestamp(utc).ok()?;
    Some(Snapshot {
        id,
        time,
        folder,
        header: None,
    })
}

pub fn keep_newest_of_each_subject(snapshots: &mut Vec<Snapshot>) {
    let mut seen = HashSet::new();
    snapshots.reverse();
    snapshots.retain(|snapshot| seen.insert(snapshot.subject()));
    snapshots.reverse();
}

pub struct Series {
    pub name: String,
    folder: PathBuf,
    /// Holds the indexes, the lock and the work in progress.
    own: PathBuf,
    headers: Arc<HeaderCache>,
}

/// The headers of each series' snapshots, by the series' own folder and their ids. Without this,
/// each new snapshot would read the indexes of all before it.
#[derive(Default)]
pub struct HeaderCache(Mutex<HashMap<PathBuf, HashMap<String, Header>>>);

/// The right to add and remove snapshots, and to rely on their staying.
pub struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // A program that a script has just started may still hold a copy of the descriptor.
        let _ = self.0.unlock();
    }
}

impl Series {
    pub fn new(backups: &Path, name: &str, headers: &Arc<HeaderCache>) -> Result<Self> {
        text::check_name("backup", name)?;
        Ok(Self {
            name: name.into(),
            folder: backups.join(name),
            own: backups.join(OWN_FOLDER).join(name),
            headers: headers.clone(),
        })
    }

    /// Waits for other threads and processes.
    pub fn lock(&self, cancel: &Cancel) -> Result<Lock> {
        disk::create_folders(&self.own)?;
        let file = disk::open_lock_file(&self.own.join("lock"))?;
        while !disk::try_lock(&file)? {
            cancel.sleep(LOCK_RETRY_DELAY)?;
        }
        Ok(Lock(file))
    }

    /// As [`lock`](Self::lock), but backups on a read-only disk can be read without.
    pub fn lock_to_read(&self, cancel: &Cancel) -> Result<Option<Lock>> {
        let lock = self.lock(cancel);
        cancel.check()?;
        Ok(lock.ok())
    }

    /// Oldest first.
    pub fn snapshots(&self) -> Result<Vec<Snapshot>> {
        let mut snapshots: Vec<_> = disk::entries(&self.folder)?
            .into_iter()
            .filter_map(snapshot_in)
            .collect();
        self.add_headers(&mut snapshots);
        // The folders come in the order of their times. One without an index goes after its
        // neighbour in that order.
        let mut numbered = Vec::new();
        let mut sequence = 0;
        for snapshot in snapshots {
            if let Some(header) = &snapshot.header {
                sequence = header.sequence;
            }
            numbered.push((sequence, snapshot));
        }
        numbered.sort_by_key(|(sequence, _)| *sequence);
        Ok(numbered.into_iter().map(|(_, snapshot)| snapshot).collect())
    }

    fn add_headers(&self, snapshots: &mut [Snapshot]) {
        let indexes: HashSet<PathBuf> = disk::entries(&self.own)
            .unwrap_or_default()
            .into_iter()
            .collect();
        // Taken out, so that the lock is not held while a disk is read.
        let mut cached = self.headers.0.lock().remove(&self.own).unwrap_or_default();
        let mut current = HashMap::new();
        for snapshot in snapshots {
            let path = self.index_path(&snapshot.id);
            if indexes.contains(&path) {
                snapshot.header = cached
                    .remove(&snapshot.id)
                    .or_else(|| index::read_header(&path));
            }
            if let Some(header) = &snapshot.header {
                current.insert(snapshot.id.clone(), header.clone());
            }
        }
        self.headers.0.lock().insert(self.own.clone(), current);
    }

    /// Has a header that has changed read again.
    pub fn forget_header(&self, id: &str) {
        if let Some(headers) = self.headers.0.lock().get_mut(&self.own) {
            headers.remove(id);
        }
    }

    /// Removes the series' folder if nothing is left in it.
    pub fn remove_if_empty(&self, _: &Lock) {
        // Whatever the user has put there keeps it.
        let _ = fs::remove_dir(&self.folder);
    }

    /// The newest snapshot of each set of paths, oldest first. `wanted` limits the choice to those
    /// whose names start with it or, if it is a time, to those made by then.
    pub fn select(&self, wanted: Option<&str>) -> Result<Selection> {
        let wanted = match wanted {
            None | Some("latest") => "",
            Some(wanted) => wanted,
        };
        let mut snapshots = self.snapshots()?;
        let mut is_ambiguous = false;
        let mut note = None;
        let is_name = |snapshot: &Snapshot| snapshot.is_named(wanted);
        if snapshots.iter().any(is_name) {
            snapshots.retain(is_name);
        } else if !wanted.is_empty() {
            let meant = time::parse_time(wanted, &time::local(time::now()), DayMeans::End).ok();
            // A time counts to the second, as `backup list` shows it.
            let moment = meant
                .as_ref()
                .map_or(i64::MIN, |meant| time::timestamp(meant.moment).as_second());
            note = meant.and_then(|meant| meant.note);
            let is_made_by_then = |snapshot: &Snapshot| snapshot.time.as_second() <= moment;
            // Of two that are out of order, it matters only if the later one fits.
            let mut newest_time = Timestamp::MIN;
            for snapshot in &snapshots {
                is_ambiguous |= snapshot.time < newest_time && is_made_by_then(snapshot);
                newest_time = newest_time.max(snapshot.time);
            }
            snapshots.retain(is_made_by_then);
            snapshots.sort_by_key(|snapshot| snapshot.time);
        }
        keep_newest_of_each_subject(&mut snapshots);
        if snapshots.is_empty() {
            let message = format!(
                "{0} has no snapshot called, or made by, {wanted}; `retrohost backup list {0}` shows them",
                self.name
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(Selection {
            snapshots,
            is_ambiguous,
            note,
        })
    }

    pub fn index_path(&self, id: &str) -> PathBuf {
        self.own.join(format!("{id}.index"))
    }

    pub fn describe(&self, snapshot: &Snapshot) -> SnapshotInfo {
        let mut info = SnapshotInfo {
            name: self.name.clone(),
            snapshot: snapshot.id.clone(),
            time: snapshot.time.as_second(),
            path: snapshot.folder.display().to_string(),
            sources: Vec::new(),
            files: 0,
            bytes: 0,
        };
        if let Some(header) = &snapshot.header {
            info.sources.clone_from(&header.paths);
            info.files = header.files;
            info.bytes = header.bytes;
            return info;
        }
        for (path, _) in sums::read(&snapshot.folder).unwrap_or_default() {
            info.files += 1;
            if let Ok(metadata) = snapshot.folder.join(path).metadata() {
                info.bytes += metadata.len();
            }
        }
        info
    }

    /// Removes the folder for work in progress, and returns its path.
    pub fn clear_work(&self, _: &Lock) -> Result<PathBuf> {
        let work = self.own.join("work");
        disk::if_present(fs::remove_dir_all(&work)).about(work.display())?;
        Ok(work)
    }

    /// Makes the synced contents of `work` a snapshot, in one step.
    pub fn publish(&self, _: &Lock, work: &Path, header: Header) -> Result<Snapshot> {
        disk::create_folders(&self.folder)?;
        let mut milliseconds = Timestamp::now().as_millisecond();
        let (id, time) = loop {
            let time = Timestamp::from_millisecond(milliseconds)
                .map_err(|error| Error::other(error.to_string()))?;
            let id = time.strftime(NAME_FORMAT).to_string();
            if !self.folder.join(&id).exists() {
                break (id, time);
            }
            milliseconds += 1;
        };
        // The index goes first, since it holds the snapshot's place in the order.
        index::write(&self.index_path(&id), &header, &[])?;
        let folder = self.folder.join(&id);
        sync::rename(work, &folder)?;
        Ok(Snapshot {
            id,
            time,
            folder,
            header: Some(header),
        })
    }

    /// Takes a snapshot away in one step, and then deletes it.
    pub fn remove(&self, lock: &Lock, snapshot: &Snapshot) -> Result<()> {
        sync::rename(&snapshot.folder, &self.clear_work(lock)?)?;
        disk::if_present(fs::remove_file(self.index_path(&snapshot.id)))?;
        self.clear_work(lock)?;
        Ok(())
    }
}
