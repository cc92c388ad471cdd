//! Notices when a file that was written has been left alone, and does its slow syncing off the
//! machine's thread.
//!
//! Each disk that is being written has a thread of its own for this, so one that stalls holds up no
//! other.

use super::locked::LockedFile;
use crate::base::disk::FileId;
use crate::base::event::{Bus, Event};
use crate::base::{self, sync};
use crate::history::{self, Journal};
use parking_lot::{Condvar, Mutex, MutexGuard};
use serde_json::json;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Longer than any machine holds back the last sector of a save.
pub const IDLE_AFTER: Duration = Duration::from_secs(3);

/// What `drive.idle` says.
#[derive(Clone)]
pub struct Notice {
    pub session: Option<Arc<str>>,
    pub drive: Option<u8>,
    pub label: PathBuf,
}

/// A file that has been written lately.
#[derive(Clone)]
struct Active {
    idle_at: Instant,
    notice: Notice,
    path: PathBuf,
    /// None if it has been settled and released already.
    locked: Option<Arc<LockedFile>>,
}

#[derive(Default)]
struct Work {
    active: HashMap<FileId, Active>,
    /// The idle files that the thread is settling.
    settling: Vec<Arc<LockedFile>>,
    has_thread: bool,
}

/// The files on one disk.
struct DiskWatch {
    bus: Bus,
    work: Mutex<Work>,
    changed: Condvar,
}

pub struct IdleWatch {
    bus: Bus,
    /// By device.
    disks: Mutex<HashMap<u64, Arc<DiskWatch>>>,
}

impl IdleWatch {
    pub fn new(bus: Bus) -> Self {
        Self {
            bus,
            disks: Mutex::default(),
        }
    }

    fn disk_of(&self, locked: &LockedFile) -> Arc<DiskWatch> {
        let (device, _) = locked.id;
        let new = || {
            Arc::new(DiskWatch {
                bus: self.bus.clone(),
                work: Mutex::default(),
                changed: Condvar::new(),
            })
        };
        self.disks.lock().entry(device).or_insert_with(new).clone()
    }

    fn all_disks(&self) -> Vec<Arc<DiskWatch>> {
        self.disks.lock().values().cloned().collect()
    }

    pub fn note_written(&self, locked: &Arc<LockedFile>, notice: Notice) {
        let disk = self.disk_of(locked);
        let path = locked.path.lock().clone();
        let file = Active {
            idle_at: Instant::now() + IDLE_AFTER,
            notice,
            path,
            locked: Some(locked.clone()),
        };
        let mut work = disk.work.lock();
        work.active.insert(locked.id, file);
        if !work.has_thread {
            let for_thread = disk.clone();
            match base::spawn("store", move || for_thread.run()) {
                Ok(_) => work.has_thread = true,
                // The writes are safe in the journal, and the next one tries again.
                Err(error) => tracing::error!("{error}"),
            }
        } else if needs_maintenance(locked) {
            // Most writes only put the moment off, which the thread finds out when it wakes anyway.
            disk.changed.notify_one();
        }
    }

    /// Stops holding a file that has been settled. Its event still comes.
    pub fn release_file(&self, locked: &LockedFile) {
        if let Some(file) = self.disk_of(locked).work.lock().active.get_mut(&locked.id) {
            file.locked = None;
        }
    }

    /// Lets the events that are still to come follow a file or folder to its new name.
    pub fn follow_rename(&self, from: &Path, to: &Path, label_of: impl Fn(&Path) -> PathBuf) {
        for disk in self.all_disks() {
            for file in disk.work.lock().active.values_mut() {
                if file.path.starts_with(from) {
                    file.path = history::moved_path(&file.path, from, to);
                    file.notice.label = label_of(&file.path);
                }
            }
        }
    }

    /// Raises the events that are still to come now, since no more writes will.
    pub fn announce_all(&self) {
        for disk in self.all_disks() {
            let files: Vec<_> = disk.work.lock().active.values().cloned().collect();
            for file in &files {
                disk.announce(file);
            }
        }
    }

    pub fn settle_all(&self) {
        for disk in self.all_disks() {
            let mut work = disk.work.lock();
            let mut files = work.settling.clone();
            for file in work.active.values_mut() {
                if let Some(locked) = file.locked.take() {
                    files.push(locked);
                }
            }
            drop(work);
            for file in files {
                file.settle_or_report();
            }
        }
    }
}

fn needs_maintenance(locked: &LockedFile) -> bool {
    locked
        .journal
        .as_ref()
        .is_some_and(Journal::needs_maintenance)
}

impl DiskWatch {
    fn announce(&self, file: &Active) {
        // What a script appends to is not a disk.
        if file.notice.session.is_some() && file.path.exists() {
            let Notice {
                session,
                drive,
                label,
            } = &file.notice;
            let fields = json!({ "session": session.as_deref(), "drive": drive });
            self.bus
                .publish(Event::new("drive.idle", fields).at(label.clone()));
        }
    }

    /// Works until no file on the disk is active.
    fn run(&self) {
        sync::mark_thread_as_background();
        let mut work = self.work.lock();
        while let Some(next_idle) = work.active.values().map(|file| file.idle_at).min() {
            let now = Instant::now();
            let idle: Vec<_> = work
                .active
                .extract_if(|_, file| file.idle_at <= now)
                .map(|(_, file)| file)
                .collect();
            let held = work.active.values().filter_map(|file| file.locked.as_ref());
            let busy: Vec<_> = held
                .filter(|locked| needs_maintenance(locked))
                .cloned()
                .collect();
            if idle.is_empty() && busy.is_empty() {
                self.changed.wait_until(&mut work, next_idle);
                continue;
            }
            work.settling = idle.iter().filter_map(|file| file.locked.clone()).collect();
            MutexGuard::unlocked(&mut work, || self.settle_and_maintain(idle, busy));
            work.settling.clear();
        }
        work.has_thread = false;
    }

    /// Runs without the lock on `work`.
    fn settle_and_maintain(&self, idle: Vec<Active>, busy: Vec<Arc<LockedFile>>) {
        for file in &idle {
            self.announce(file);
        }
        for locked in idle.into_iter().filter_map(|file| file.locked) {
            locked.settle_or_report();
        }
        for journal in busy.iter().filter_map(|locked| locked.journal.as_ref()) {
            if let Err(error) = journal.maintain() {
                tracing::error!("cannot sync {error}; its last writes are safe in the journal");
            }
        }
        // These may be the last references, whose files are then closed before `work` is locked
        // again.
        drop(busy);
    }
}
