//! Keeps whole files that are about to be replaced or removed.

use super::History;
use super::archive::Archive;
use super::entry::{HistoryEntry, Kind, Version};
use super::fingerprint::{Fingerprint, Hash};
use super::syncer::SyncMode;
use crate::base::disk::{self, Stamp};
use crate::base::staged::{self, Staged};
use crate::base::{copy, sync};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// The file that is to take another's place.
#[derive(Clone, Copy)]
pub struct Successor {
    pub stamp: Stamp,
    pub hash: Option<Hash>,
}

impl History {
    /// Keeps the file at `path`, in `root`. Unless it has a `successor`, it may be gone afterwards.
    ///
    /// A machine is waiting, so this copies only where the file system leaves no other way.
    pub fn keep(&self, path: &Path, root: &Path, successor: Option<Successor>) -> Result<()> {
        let limits = self.limits();
        if !limits.enabled {
            return Ok(());
        }
        let path = &disk::true_spelling(path);
        let file = disk::open_plain(path)?;
        let stamp = Stamp::of_file(&file)?;
        if stamp.size > limits.max_size {
            return Err(Error::new(
                ErrorKind::Full,
                "it is larger than `max_size` in [history]",
            ));
        }
        let _archiving = self.archiving.read_recursive();
        if file.metadata()?.nlink() > 1 {
            self.forget_if_still_live(path, &file)?;
        }
        let archive = self.archive(path);
        let entry = self.entry_for_kept(path, &file, stamp, successor)?;

        // With another name, the file could go on changing.
        let is_only_name = file.metadata()?.nlink() == 1;
        let mode = if is_only_name && sync::is_native(&file) {
            self.sync_mode()
        } else {
            SyncMode::Now
        };
        let kept = archive.prepare(self.name_of(path), &entry, mode)?;
        let is_linked = is_only_name && fs::hard_link(path, &kept).is_ok();
        let is_parked =
            is_only_name && !is_linked && self.park(path, root, &kept, entry.kind, mode);
        let needs_copy = !is_linked && !is_parked;
        if needs_copy {
            self.require_room(stamp.size)?;
            copy_whole(path, &kept)?;
        }
        self.janitor.note_added(stamp.size);
        if !entry.before.fingerprint.is_known() {
            self.janitor.request_round();
        }
        // A copy has been synced already.
        if !needs_copy {
            archive.sync_entry(&entry, mode)?;
        }
        Ok(())
    }

    fn entry_for_kept(
        &self,
        path: &Path,
        file: &File,
        stamp: Stamp,
        successor: Option<Successor>,
    ) -> Result<HistoryEntry> {
        let kind = if successor.is_some() {
            Kind::Replaced
        } else {
            Kind::Removed
        };
        let next = successor.unwrap_or(Successor {
            stamp: Stamp::default(),
            hash: None,
        });
        let now = self.clock.label();
        Ok(HistoryEntry {
            number: self.next_number(path)?,
            kind,
            count: 1,
            first: now,
            last: now,
            running_time: self.clock.running_time(),
            before: Version::new(self.fingerprints.quick_fingerprint(file)?, stamp.modified),
            after: Version::new(
                Fingerprint::new(next.stamp.size, next.hash),
                next.stamp.modified,
            ),
        })
    }

    /// Holds a file on its own disk under a working name, for the janitor to fetch. `link` is made
    /// to point at it. Returns whether that worked.
    fn park(&self, path: &Path, root: &Path, link: &Path, kind: Kind, mode: SyncMode<'_>) -> bool {
        let parked = root.join(staged::working_name(".old"));
        if std::os::unix::fs::symlink(&parked, link).is_err() {
            return false;
        }
        let mut held = fs::hard_link(path, &parked);
        if held.is_err() && kind == Kind::Removed {
            held = fs::rename(path, &parked);
        }
        if held.is_err() {
            let _ = fs::remove_file(link);
            return false;
        }
        match mode {
            SyncMode::Now => {
                let _ = mode.sync(vec![parked, root.into()]);
            }
            // On a native disk, the caller's own sync covers the parked file. That disk may stall,
            // so the syncer is kept off it. But its syncs do not cover the link, which is on the
            // home's disk.
            SyncMode::Soon(_) => {
                if let Some(bucket) = link.parent() {
                    let _ = sync::path(bucket);
                }
            }
        }
        self.janitor.request_round();
        true
    }

    /// Brings a parked file into the history.
    pub(super) fn fetch(
        &self,
        archive: &Archive,
        entry: &HistoryEntry,
        parked: &Path,
    ) -> Result<()> {
        self.require_room(parked.metadata()?.len())?;
        copy_whole(parked, &archive.path_of(entry))?;
        Ok(fs::remove_file(parked)?)
    }

    /// A crash between keeping a file and replacing it leaves an entry that is the live file
    /// itself.
    pub fn forget_if_still_live(&self, path: &Path, live: &File) -> Result<()> {
        let live = disk::file_id(&live.metadata()?);
        if !disk::path_leads_to(path, live) {
            return Ok(());
        }
        let archive = self.archive(path);
        if let Some(entry) = archive.latest()?
            && disk::path_leads_to(&archive.path_of(&entry), live)
        {
            archive.remove(&entry)?;
        }
        Ok(())
    }
}

fn copy_whole(from: &Path, to: &Path) -> Result<()> {
    let source = disk::open_plain(from)?;
    let staged = Staged::at(to)?;
    copy::contents(&source, staged.file()).about(to.display())?;
    disk::set_time(staged.file(), source.metadata()?.modified()?)?;
    staged.commit(true)
}
