//! Durable writes in place, for one sync each.
//!
//! [`write`](mod@write) is the part that a machine waits for. The rest runs in the background:
//! [`maintain`] while writes go on, and [`settle`] when they have stopped. A segment passes through
//! these places, in this order:
//!
//! | Place | The segment |
//! | --- | --- |
//! | `State::open` | takes writes |
//! | `Journal::closed` | waits for the file to be synced |
//! | `Archiving::synced` | is no longer needed for recovery, and waits to be moved |
//! | the file's archive | is history |
//!
//! Locks are taken in the order `state`, `archiving`, `closed`.

mod maintain;
mod settle;
mod write;

use super::History;
use super::fingerprint::Scan;
use super::segment::Appender;
use super::summary::Summary;
use crate::base::disk::{self, Stamp};
use parking_lot::Mutex;
use retrohost_plugin_api::Result;
use std::collections::VecDeque;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Writes to one file. Its owner holds the file's lock.
pub struct Journal {
    history: Arc<History>,
    file: File,
    path: Mutex<PathBuf>,
    state: Mutex<State>,
    /// Segments that take no more writes, oldest first.
    closed: Mutex<VecDeque<ActiveSegment>>,
    /// Held while the file is synced and segments are archived, which is slow, so that `closed`
    /// need not be.
    archiving: Mutex<Archiving>,
    needs_sync: AtomicBool,
    needs_hashing: AtomicBool,
}

#[derive(Default)]
struct Archiving {
    sync_failed: bool,
    /// Segments that the file no longer needs, oldest first. They wait here while the home cannot
    /// be changed.
    synced: VecDeque<ActiveSegment>,
}

struct ActiveSegment {
    path: PathBuf,
    appender: Appender,
    summary: Summary,
}

#[derive(Default)]
struct State {
    open: Option<ActiveSegment>,
    /// Hashes the file as it is now.
    scan: Scan,
    /// The time of the latest record.
    latest_time: i64,
    /// How our latest write left the file.
    left_as: Option<Stamp>,
    /// The bytes that the present write covers.
    old: Vec<u8>,
    /// Bytes written since the file was last given to be synced.
    unsynced: u64,
    /// The file is new, and no write has covered anything yet. There is nothing to undo.
    is_filling: bool,
    /// The latest write could not be recorded. Only the first of a series is logged.
    is_suspended: bool,
    /// The segments have been left to recovery, which has not succeeded yet.
    needs_recovery: bool,
}

impl Journal {
    pub fn new(history: Arc<History>, file: File, path: &Path, is_new_file: bool) -> Result<Self> {
        let path = disk::true_spelling(path);
        history.recover(&path, &file)?;
        Ok(Self {
            history,
            file,
            path: Mutex::new(path),
            state: Mutex::new(State {
                is_filling: is_new_file,
                ..State::default()
            }),
            closed: Mutex::default(),
            archiving: Mutex::default(),
            needs_sync: AtomicBool::default(),
            needs_hashing: AtomicBool::default(),
        })
    }

    fn path(&self) -> PathBuf {
        self.path.lock().clone()
    }

    /// Takes the file's new name. [`settle`](Self::settle) comes before the rename.
    pub fn set_path(&self, path: &Path) {
        *self.path.lock() = disk::true_spelling(path);
    }

    fn close_segment(&self, state: &mut State) {
        if let Some(segment) = state.open.take() {
            self.closed.lock().push_back(segment);
            self.needs_sync.store(true, Ordering::Relaxed);
        }
    }

    /// Makes the file's present state one from which a copy of it can be rewound.
    pub fn end_segment(&self) {
        self.close_segment(&mut self.state.lock());
    }
}
