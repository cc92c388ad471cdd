//! The one writer that a file may have.

use super::idle::{IDLE_AFTER, Notice};
use super::locked::{Durability, LockedFile};
use super::place::Place;
use super::{Node, Root};
use crate::base::{disk, sync};
use crate::history::{Journal, Successor};
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::fs::File;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

/// Files end here, far past any disk, so that no offset overflows.
const MAX_FILE_SIZE: u64 = 1 << 48;
/// A holder that is just releasing the file, or a process that has just been killed, needs a
/// moment.
const LOCK_TIMEOUT: Duration = Duration::from_millis(50);
/// One that has closed the file after a write keeps it until it has been idle, and is then synced.
const SETTLE_TIMEOUT: Duration = IDLE_AFTER.saturating_add(Duration::from_secs(1));
const LOCK_RETRY_DELAY: Duration = Duration::from_millis(5);

/// The right to write a file in place. A session's handles share one; nobody else gets any, in
/// this process or, by the file's lock, in another.
pub struct Writer {
    root: Arc<Root>,
    locked: Arc<LockedFile>,
    /// The file as events name it.
    label: Mutex<PathBuf>,
}

impl Writer {
    /// `is_new` says that the caller has just made the file.
    pub(super) fn claim(
        root: &Arc<Root>,
        place: &Place,
        file: File,
        is_new: bool,
    ) -> Result<Arc<Self>> {
        let id = disk::file_id(&file.metadata()?);
        // The name led to another file a moment ago, or its disk has been away. That history comes
        // first.
        for earlier in root.storage.locked_files() {
            if earlier.id != id && *earlier.path.lock() == place.absolute {
                earlier.settle_or_report();
            }
        }
        let node = root.storage.node(id);
        let _one_claim_at_a_time = node.claiming.lock();
        let Holders { writer, locked } = node.holders.lock().clone();
        if let Some(writer) = writer.upgrade() {
            writer.require_owner(root)?;
            return Ok(writer);
        }
        let locked = match locked.upgrade() {
            Some(locked) if *locked.path.lock() == place.absolute => locked,
            // It is still locked from an earlier use, under another name.
            Some(locked) => {
                locked.settle()?;
                locked.set_path(place.absolute.clone());
                locked
            }
            None => Arc::new(lock_and_recover(root, place, &node, file, is_new)?),
        };
        let label = Mutex::new(root.label(&place.relative));
        let writer = Arc::new(Self {
            root: root.clone(),
            locked,
            label,
        });
        *node.holders.lock() = Holders {
            writer: Arc::downgrade(&writer),
            locked: Arc::downgrade(&writer.locked),
        };
        Ok(writer)
    }

    pub(super) fn require_owner(&self, root: &Root) -> Result<()> {
        match &self.root.session {
            owner if *owner == root.session => Ok(()),
            Some(session) => Err(busy(&format!("session {session}"))),
            None => Err(busy("a script")),
        }
    }

    pub(super) fn path(&self) -> PathBuf {
        self.locked.path.lock().clone()
    }

    /// Writes durably. `drive` is where the file is mounted, for the `drive.idle` event.
    pub fn write(&self, offset: u64, data: &[u8], drive: Option<u8>) -> Result<()> {
        self.write_as(Durability::Now, offset, data, drive)
    }

    pub(super) fn write_as(
        &self,
        durability: Durability,
        offset: u64,
        data: &[u8],
        drive: Option<u8>,
    ) -> Result<()> {
        if offset.saturating_add(data.len() as u64) > MAX_FILE_SIZE {
            return Err(std::io::Error::from(std::io::ErrorKind::FileTooLarge).into());
        }
        let written = self.locked.write(offset, data, durability);
        if self.locked.journal.is_some() {
            let notice = Notice {
                session: self.root.session.clone(),
                drive,
                label: self.label.lock().clone(),
            };
            self.root.note_write(&notice.label, &written);
            self.root.storage.idle.note_written(&self.locked, notice);
        }
        written
    }

    /// Makes earlier writes durable.
    pub(super) fn sync(&self) -> Result<()> {
        if self.locked.journal.is_none() {
            sync::data(&self.locked.file)?;
        }
        Ok(())
    }

    pub(super) fn settle(&self) -> Result<()> {
        self.locked.settle()
    }

    /// Makes the file complete by itself and free for other programs, as soon as this writer is
    /// dropped.
    pub fn release(&self) {
        self.locked.settle_or_report();
        self.root.storage.idle.release_file(&self.locked);
    }

    /// Hands the file to the history, and has `remove` take its name away.
    pub(super) fn retire(
        &self,
        place: &Place,
        successor: Option<Successor>,
        remove: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let _no_writes = self.locked.node.writes.lock();
        self.settle()?;
        let history = &self.root.storage.history;
        // A machine that cannot delete could never free a full disk, so a failure to keep the file
        // is only logged.
        if self.root.is_public
            && let Err(error) = history.keep(&place.absolute, &place.root, successor)
        {
            tracing::warn!(
                "the old {} is not kept in the history: {error}",
                place.relative.display()
            );
        }
        let removed = remove();
        // If only the sync has failed, the file has lost its name all the same.
        let is_in_place = disk::path_leads_to(&place.absolute, self.locked.id);
        if removed.is_ok() || !is_in_place {
            self.locked.is_retired.store(true, Ordering::Relaxed);
            self.root.storage.idle.release_file(&self.locked);
        } else if self.root.is_public {
            let _ = history.forget_if_still_live(&place.absolute, &self.locked.file);
        }
        removed
    }

    /// Follows the renaming of the file, or of a folder above it, to the path that [`LockedFile`]
    /// has by now.
    pub(super) fn update_label(&self, to: &Place) {
        let path = self.path();
        *self.label.lock() = self
            .root
            .label(path.strip_prefix(&to.root).unwrap_or(&path));
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // A machine cannot wait for a sync, and may well write again. A script or command may be
        // about to exit.
        let takes_time = self
            .locked
            .journal
            .as_ref()
            .is_some_and(Journal::has_work_left);
        if self.root.session.is_none() || !takes_time {
            self.release();
        }
    }
}

/// Who in this process holds a file.
#[derive(Clone, Default)]
pub(super) struct Holders {
    pub writer: Weak<Writer>,
    pub locked: Weak<LockedFile>,
}

/// Takes the file's lock, and opens its journal, which recovers any writes that a crash left.
fn lock_and_recover(
    root: &Root,
    place: &Place,
    node: &Arc<Node>,
    file: File,
    is_new: bool,
) -> Result<LockedFile> {
    wait_for_lock(root, place, &file)?;
    let id = disk::file_id(&file.metadata()?);
    let mut locked = LockedFile {
        node: node.clone(),
        id,
        file,
        journal: None,
        path: Mutex::new(place.absolute.clone()),
        is_retired: false.into(),
    };
    if root.is_public {
        let history = root.storage.history.clone();
        locked.journal = Some(Journal::new(
            history,
            locked.file.try_clone()?,
            &place.absolute,
            is_new,
        )?);
    }
    Ok(locked)
}

fn wait_for_lock(root: &Root, place: &Place, file: &File) -> Result<()> {
    let started = Instant::now();
    let mut timeout = LOCK_TIMEOUT;
    while !disk::try_lock(file)? {
        if timeout < SETTLE_TIMEOUT && root.storage.history.has_active_segments(&place.absolute) {
            timeout = SETTLE_TIMEOUT;
        }
        if started.elapsed() > timeout {
            return Err(busy("another program"));
        }
        std::thread::sleep(LOCK_RETRY_DELAY);
    }
    Ok(())
}

fn busy(who: &str) -> Error {
    Error::new(
        ErrorKind::Busy,
        format!("{who} has it open for writing; eject it there first, or mount it read-only"),
    )
}
