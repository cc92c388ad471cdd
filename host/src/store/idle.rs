//! Notices when a file that was written has been left alone, and does its slow syncing off the
//! machine's thread.

use crate::base::disk::FileId;
use crate::base::event::{Bus, Event};
use crate::history::Journal;
use parking_lot::{Condvar, Mutex, MutexGuard};
use retrohost_plugin_api::Result;
use serde_json::json;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Longer than any machine holds back the last sector of a save.
const IDLE_AFTER: Duration = Duration::from_secs(3);

#[derive(Clone)]
struct Active {
    idle_at: Instant,
    journal: Arc<Journal>,
    session: Option<Arc<str>>,
    drive: Option<u8>,
    /// The absolute path, and the one for events.
    names: (PathBuf, PathBuf),
}

#[derive(Default)]
pub struct IdleWatch {
    bus: Bus,
    active: Mutex<HashMap<FileId, Active>>,
    changed: Condvar,
    /// Held while the thread syncs, so that shutdown can wait for that.
    working: Mutex<()>,
}

impl IdleWatch {
    pub fn start(bus: Bus) -> Result<Arc<Self>> {
        let watch = Arc::new(Self { bus, ..Self::default() });
        let own = watch.clone();
        crate::base::spawn("store", move || own.run()).map(|_| watch)
    }

    pub fn written(
        &self,
        id: FileId,
        journal: &Arc<Journal>,
        session: &Option<Arc<str>>,
        drive: Option<u8>,
        names: &(PathBuf, PathBuf),
    ) {
        let (journal, session, names) = (journal.clone(), session.clone(), names.clone());
        let needs_sealing = journal.needs_sealing();
        let entry = Active { idle_at: Instant::now() + IDLE_AFTER, journal, session, drive, names };
        // Most writes only put the moment off, which the thread finds out when it wakes anyway.
        if self.active.lock().insert(id, entry).is_none() || needs_sealing {
            self.changed.notify_one();
        }
    }

    /// Raises the events that are still to come now, since no more writes will.
    pub fn announce_all(&self) {
        let files: Vec<_> = self.active.lock().values().cloned().collect();
        files.iter().for_each(|file| self.announce(file));
    }

    fn announce(&self, Active { session, drive, names: (path, label), .. }: &Active) {
        if path.exists() {
            let fields = json!({ "session": session.as_deref(), "drive": drive });
            self.bus.publish(Event::new("drive.idle", fields).at(label.clone()));
        }
    }

    pub fn settle_all(&self) {
        let journals: Vec<_> = self.active.lock().values().map(|active| active.journal.clone()).collect();
        journals.iter().for_each(|journal| report(journal.settle()));
        drop(self.working.lock());
    }

    fn run(&self) {
        let mut active = self.active.lock();
        loop {
            let (now, working) = (Instant::now(), self.working.lock());
            let idle: Vec<_> =
                active.extract_if(|_, file| file.idle_at <= now).map(|(_, file)| file).collect();
            let full: Vec<_> = active.values().filter(|file| file.journal.needs_sealing()).cloned().collect();
            MutexGuard::unlocked(&mut active, || {
                idle.iter().for_each(|file| self.announce(file));
                idle.iter().for_each(|file| report(file.journal.settle()));
                full.iter().for_each(|file| report(file.journal.seal()));
                drop((idle, full, working));
            });
            match active.values().map(|file| file.idle_at).min() {
                Some(next) => _ = self.changed.wait_until(&mut active, next),
                None => self.changed.wait(&mut active),
            }
        }
    }
}

fn report(result: Result<()>) {
    if let Err(error) = result {
        tracing::error!("cannot sync {error}; its last writes are safe in the journal");
    }
}
