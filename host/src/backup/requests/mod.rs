//! Snapshots that have been asked for, and are made as soon as that is possible and not too costly.
//!
//! Each request is a small file until its snapshot exists, so it outlives a restart. Requests for
//! the same name and paths are one. A request that fails is tried again.

#[cfg(test)]
mod tests;

use super::Keep;
use crate::base::cancel::Cancel;
use crate::base::clock::SharedClock;
use crate::base::{disk, state, text};
use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration, Instant};

const MAX_REQUESTS: usize = 10_000;
/// How often an absent backups folder is looked for.
const ABSENT_CHECK_INTERVAL: Duration = Duration::from_secs(5);
/// After any other failure, the pause doubles from the first of these to the second.
const MIN_BACKOFF: Duration = Duration::from_secs(5);
const MAX_BACKOFF: Duration = Duration::from_secs(3600);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub name: String,
    /// As scripts name them, sorted.
    pub paths: Vec<OsString>,
    pub keep: Keep,
}

impl Request {
    /// The same for requests that are merged. It names the request's file.
    fn key(&self) -> String {
        let mut hasher = Sha256::new_with_prefix(&self.name);
        for path in &self.paths {
            hasher.update([0]);
            hasher.update(path.as_encoded_bytes());
        }
        text::hex(&hasher.finalize()[..16])
    }
}

/// Carries requests out.
pub trait Maker {
    /// Fails while the backups' disk is absent.
    fn check_folder(&self) -> Result<()>;
    /// Whether all its paths have been deleted, so that no snapshot can ever be made.
    fn is_obsolete(&self, request: &Request) -> bool;
    /// How long its snapshot should wait, for what it costs.
    fn wait_before(&self, request: &Request, cancel: &Cancel) -> Duration;
    /// Makes the snapshot, and reports the outcome.
    fn make(&self, request: &Request, cancel: &Cancel) -> Result<()>;
}

struct Pending {
    request: Request,
    due: Instant,
    /// Counts how often it has been asked for, to tell whether that happened during its snapshot.
    generation: u64,
    /// Whether it has waited for what it costs.
    is_paced: bool,
    /// The pause after its next failure.
    backoff: Duration,
}

#[derive(Default)]
struct Queue {
    /// By key.
    pending: BTreeMap<String, Pending>,
    /// Set while the backups folder is absent: nothing is tried before then.
    paused_until: Option<Instant>,
}

impl Queue {
    /// The key of the request that is due first, and when it can be tried.
    fn next(&self) -> Option<(&String, Instant)> {
        let (key, pending) = self.pending.iter().min_by_key(|(_, pending)| pending.due)?;
        Some((
            key,
            pending.due.max(self.paused_until.unwrap_or(pending.due)),
        ))
    }
}

/// What has become of one try.
enum Outcome {
    Done,
    Wait(Duration),
    FolderAbsent,
    Failed,
}

pub struct Requests {
    folder: PathBuf,
    clock: SharedClock,
    /// Held while a request's file is written or removed, but never during a snapshot.
    queue: Mutex<Queue>,
    changed: Condvar,
    stop: Cancel,
}

impl Requests {
    pub fn new(folder: PathBuf, clock: SharedClock) -> Self {
        Self {
            folder,
            clock,
            queue: Mutex::default(),
            changed: Condvar::new(),
            stop: Cancel::default(),
        }
    }

    /// Takes up the requests that an earlier process has left.
    pub fn load(&self) {
        let mut queue = self.queue.lock();
        for file in disk::entries(&self.folder).unwrap_or_default() {
            if file.extension().is_none_or(|extension| extension != "json") {
                continue;
            }
            match state::load::<Request>(&file) {
                Ok(request) => {
                    let key = request.key();
                    queue
                        .pending
                        .entry(key)
                        .or_insert(Pending::new(request, self.clock.now()));
                }
                Err(error) => tracing::warn!("a requested snapshot is not made: {error}"),
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.queue.lock().pending.is_empty()
    }

    /// When this returns, the request is on stable storage.
    pub fn add(&self, mut request: Request) -> Result<()> {
        request.paths.sort();
        request.paths.dedup();
        let key = request.key();
        let mut queue = self.queue.lock();
        if let Some(pending) = queue.pending.get_mut(&key) {
            pending.generation += 1;
            if pending.request != request {
                state::save(&self.file_of(&key), &request)?;
                pending.request = request;
            }
            return Ok(());
        }
        if queue.pending.len() >= MAX_REQUESTS {
            let message = format!(
                "{MAX_REQUESTS} snapshots are waiting already; ask for a folder, and not for each file"
            );
            return Err(Error::new(ErrorKind::Busy, message));
        }
        let saved = state::save(&self.file_of(&key), &request);
        // With the home's disk full, the snapshot on another disk matters all the more.
        if let Err(error) = saved {
            tracing::warn!(
                "a request for the backup {} would not outlive a restart: {error}",
                request.name
            );
        }
        queue
            .pending
            .insert(key, Pending::new(request, self.clock.now()));
        self.changed.notify_all();
        Ok(())
    }

    /// Carries requests out until it is [stopped](Self::stop).
    pub fn work(&self, maker: &impl Maker) {
        loop {
            self.run_due(maker);
            let mut queue = self.queue.lock();
            if self.stop.is_cancelled() {
                return;
            }
            // `stop` may be waiting for there to be nothing left to do.
            self.changed.notify_all();
            match queue.next() {
                Some((_, due)) => {
                    self.changed.wait_until(&mut queue, due);
                }
                None => self.changed.wait(&mut queue),
            }
        }
    }

    /// Gives the requests that are due until `deadline`. The rest wait for the next start.
    pub fn stop(&self, deadline: Instant) {
        let mut queue = self.queue.lock();
        let has_work =
            |queue: &mut Queue| queue.next().is_some_and(|(_, due)| due <= self.clock.now());
        self.changed
            .wait_while_until(&mut queue, has_work, deadline);
        self.stop.cancel();
        self.changed.notify_all();
    }

    fn run_due(&self, maker: &impl Maker) {
        while !self.stop.is_cancelled() {
            let queue = self.queue.lock();
            let Some((key, due)) = queue.next() else {
                return;
            };
            if due > self.clock.now() {
                return;
            }
            let key = key.clone();
            let pending = &queue.pending[&key];
            let request = pending.request.clone();
            let generation = pending.generation;
            let is_paced = pending.is_paced;
            let was_absent = queue.paused_until.is_some();
            drop(queue);

            let outcome = self.try_once(maker, &request, is_paced, was_absent);
            self.record(&key, generation, &outcome);
        }
    }

    fn try_once(
        &self,
        maker: &impl Maker,
        request: &Request,
        is_paced: bool,
        was_absent: bool,
    ) -> Outcome {
        if maker.check_folder().is_err() {
            // It is reported as a failure once, and not every few seconds.
            if !was_absent && maker.make(request, &self.stop).is_ok() {
                return Outcome::Done;
            }
            return Outcome::FolderAbsent;
        }
        if maker.is_obsolete(request) {
            tracing::info!("backup {}: what was to be backed up has gone", request.name);
            return Outcome::Done;
        }
        if !is_paced {
            let wait = maker.wait_before(request, &self.stop);
            if !wait.is_zero() {
                return Outcome::Wait(wait);
            }
        }
        match maker.make(request, &self.stop) {
            Ok(()) => Outcome::Done,
            Err(_) => Outcome::Failed,
        }
    }

    fn record(&self, key: &str, generation: u64, outcome: &Outcome) {
        let now = self.clock.now();
        let mut queue = self.queue.lock();
        queue.paused_until = None;
        let Some(pending) = queue.pending.get_mut(key) else {
            return;
        };
        match outcome {
            // It was asked for again meanwhile, and the snapshot may lack what was written since.
            Outcome::Done if pending.generation != generation => {
                *pending = Pending::new(pending.request.clone(), now);
            }
            Outcome::Done => {
                queue.pending.remove(key);
                // If the file comes back after a power cut, that costs one look at unchanged files.
                let _ = std::fs::remove_file(self.file_of(key));
            }
            Outcome::Wait(wait) => {
                pending.due = now + *wait;
                pending.is_paced = true;
            }
            Outcome::Failed => {
                pending.due = now + pending.backoff;
                pending.backoff = MAX_BACKOFF.min(pending.backoff * 2);
            }
            Outcome::FolderAbsent => queue.paused_until = Some(now + ABSENT_CHECK_INTERVAL),
        }
    }

    fn file_of(&self, key: &str) -> PathBuf {
        self.folder.join(format!("{key}.json"))
    }
}

impl Pending {
    fn new(request: Request, due: Instant) -> Self {
        Self {
            request,
            due,
            generation: 0,
            is_paced: false,
            backoff: MIN_BACKOFF,
        }
    }
}
