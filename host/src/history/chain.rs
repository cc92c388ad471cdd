//! A file's entries as they stand at one moment: those in its archive, its active segments, and
//! then the file itself.
//!
//! A machine may be writing to the file meanwhile, in any process.

use super::History;
use super::archive::Archive;
use super::entry::{HistoryEntry, Kind, Version};
use super::fingerprint::Fingerprint;
use super::segment::{Head, Segment};
use crate::base::disk::{self, Stamp};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// While a machine writes to a file that has not been hashed yet, there is nothing to do but wait.
const MAX_TRIES: u32 = 200;
const RETRY_DELAY: Duration = Duration::from_millis(50);

pub struct Live {
    pub file: File,
    pub version: Version,
}

pub struct Chain {
    archive: Archive,
    /// Oldest first.
    pub entries: Vec<HistoryEntry>,
    /// The segments of the last few entries. They are held open, since they are about to be
    /// renamed.
    active: Vec<File>,
    /// By index, the paths of entries that could not be renamed to show their fingerprints.
    old_paths: HashMap<usize, PathBuf>,
    pub live: Option<Live>,
}

/// What the active segments say of the live file.
#[derive(Default)]
struct Activity {
    /// One of them has seen the file with the stamp that it has now.
    has_live_stamp: bool,
    /// The newest has an unfinished write.
    is_being_written: bool,
}

impl Chain {
    /// Loads enough of the newest entries to lead through `states` states.
    pub fn load(history: &History, path: &Path, states: u64) -> Result<Self> {
        for _ in 0..MAX_TRIES {
            if let Some(mut chain) = Self::try_load(history, path, states)? {
                chain.identify(history);
                return Ok(chain);
            }
            std::thread::sleep(RETRY_DELAY);
        }
        let message = format!(
            "{} keeps changing while it is read; try again when it is idle",
            path.display()
        );
        Err(Error::new(ErrorKind::Busy, message))
    }

    /// `None` if the live file was changing while it had to be hashed.
    fn try_load(history: &History, path: &Path, states: u64) -> Result<Option<Self>> {
        // The live file first, then the active segments, then the archive. In this order, whatever
        // the live file shows is in a segment, and a segment that is archived meanwhile is not
        // missed.
        let live = match disk::if_present(disk::open_plain(path))? {
            Some(file) => Some((Stamp::of_file(&file)?, file)),
            None => None,
        };
        let mut active = Vec::new();
        for segment in history.active_segments(path)? {
            if let Some(file) = disk::if_present(File::open(&segment)).about(segment.display())? {
                active.push(file);
            }
        }
        let archive = history.archive(path);
        let mut chain = Self {
            entries: archive.newest(states)?,
            archive,
            active: Vec::new(),
            old_paths: HashMap::new(),
            live: None,
        };
        let activity = chain.add_active(active, live.as_ref().map(|(stamp, _)| *stamp))?;

        let Some((stamp, file)) = live else {
            return Ok(Some(chain));
        };
        let version = if (activity.has_live_stamp || activity.is_being_written)
            && let Some(last) = chain.entries.last()
            && last.after.fingerprint.is_known()
        {
            last.after
        } else {
            let fingerprint = history.fingerprints.fingerprint(&file)?;
            if activity.is_being_written || Stamp::of_file(&file)? != stamp {
                return Ok(None);
            }
            Version::new(fingerprint, stamp.modified)
        };
        chain.live = Some(Live { file, version });
        Ok(Some(chain))
    }

    /// Adds an entry for each of the active `segments` that has writes.
    fn add_active(&mut self, segments: Vec<File>, live_stamp: Option<Stamp>) -> Result<Activity> {
        let mut activity = Activity::default();
        for file in segments {
            let Some(segment) = Segment::read(&file)? else {
                continue;
            };
            let number = self.entries.last().map_or(1, |entry| entry.number + 1);
            let Some(entry) = segment.summary().entry(number, 0) else {
                continue;
            };
            activity.is_being_written = segment.unfinished_write().is_some();
            if let Some(live) = live_stamp
                && segment.stamps().any(|own| is_same_stamp(own, live))
            {
                activity.has_live_stamp = true;
            }
            // It may have been archived since it was opened.
            let is_listed = self
                .entries
                .iter()
                .any(|other| other.kind == Kind::Writes && other.first == entry.first);
            if !is_listed {
                self.entries.push(entry);
                self.active.push(file);
            }
        }
        Ok(activity)
    }

    /// Works out the fingerprints that nobody could wait for when their entries were made, and
    /// stores them. An entry that ends with the size and time at which the next begins is taken to
    /// lead to it.
    fn identify(&mut self, history: &History) {
        let mut next = self.live.as_ref().map(|live| live.version);
        for index in (0..self.entries.len()).rev() {
            let stored = self.entries[index];
            let mut entry = stored;
            if !entry.is_identified() {
                if let Some(next) = next
                    && entry.kind != Kind::Removed
                    && !entry.after.fingerprint.is_known()
                    && next.looks_like(entry.after)
                {
                    entry.after = next;
                }
                // What cannot be read stays unknown, and out of reach.
                if let Ok(before) = self.fingerprint_before(history, index, &entry) {
                    entry.before.fingerprint = before;
                }
            }
            if entry != stored {
                self.entries[index] = entry;
                self.store_identity(history, index, &stored);
            }
            next = Some(entry.before);
        }
    }

    fn fingerprint_before(
        &self,
        history: &History,
        index: usize,
        entry: &HistoryEntry,
    ) -> Result<Fingerprint> {
        let before = entry.before.fingerprint;
        if before.is_known() {
            return Ok(before);
        }
        if !entry.kind.is_segment() {
            return Ok(history.fingerprints.fingerprint(&self.open(index)?)?);
        }
        let Some(after) = entry.after.fingerprint.hash() else {
            return Ok(before);
        };
        let change = self.segment(index)?.summary().change;
        Ok(Fingerprint::new(before.size, Some(after - change)))
    }

    /// Renames an archived entry, which is `stored` so far, to show its fingerprints.
    fn store_identity(&mut self, history: &History, index: usize, stored: &HistoryEntry) {
        if index >= self.first_active() {
            return;
        }
        let entry = &self.entries[index];
        let old_path = self.archive.path_of(stored);
        // The janitor may be fetching a parked file under its present name, and the disk may be
        // read-only.
        let is_parked = old_path.is_symlink();
        let is_renamed = !is_parked && fs::rename(&old_path, self.archive.path_of(entry)).is_ok();
        if !is_renamed {
            self.old_paths.insert(index, old_path);
        } else if let Err(error) = self.archive.sync_entry(entry, history.sync_mode()) {
            tracing::debug!("{error}");
        }
    }

    /// The index of the first entry that can still grow, or of the next to be made.
    pub fn first_active(&self) -> usize {
        self.entries.len() - self.active.len()
    }

    /// Opens an entry's segment or whole copy.
    pub fn open(&self, index: usize) -> Result<File> {
        if let Some(active) = index.checked_sub(self.first_active()) {
            return Ok(self.active[active].try_clone()?);
        }
        let path = self.archive.path_of(&self.entries[index]);
        match self.old_paths.get(&index) {
            // Another process may have renamed it first.
            Some(old_path) => disk::open_plain(old_path).or_else(|_| disk::open_plain(&path)),
            None => disk::open_plain(&path),
        }
    }

    pub fn head(&self, index: usize) -> Option<Head> {
        Head::read(&self.open(index).ok()?).ok()?
    }

    pub fn segment(&self, index: usize) -> Result<Segment> {
        let Some(segment) = Segment::read(&self.open(index)?)? else {
            let path = self.archive.path_of(&self.entries[index]);
            return Err(Error::other(format!("{} is damaged", path.display())));
        };
        Ok(segment)
    }
}

/// The journal records no inodes.
fn is_same_stamp(journalled: Stamp, live: Stamp) -> bool {
    Stamp { inode: 0, ..live } == journalled
}
