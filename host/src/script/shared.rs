//! What all scripts share, and what all versions of one script do.

use super::inbox::Inbox;
use super::settings::{MAX_SOURCE_SIZE, ScriptSettings};
use super::state::State;
use crate::base::disk;
use crate::base::event::Event;
use crate::operations::Operations;
use parking_lot::Mutex;
use retrohost_plugin_api::Result;
use serde_json::json;
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The most files that are watched for one script.
const MAX_SOURCES: usize = 1000;

/// What all scripts share.
pub struct Services {
    pub operations: Arc<Operations>,
    pub settings: Mutex<ScriptSettings>,
    /// Where the scripts are; `require` looks in its `lib`.
    pub folder: Option<PathBuf>,
}

/// The checksum of a file; none if it cannot be read.
type Checksum = Option<[u8; 32]>;

fn checksum(contents: &Result<Vec<u8>>) -> Checksum {
    contents
        .as_ref()
        .ok()
        .map(|bytes| Sha256::digest(bytes).into())
}

/// What all versions of a script share.
pub struct Script {
    pub name: String,
    pub services: Arc<Services>,
    pub inbox: Arc<Inbox>,
    pub state: Arc<State>,
    /// The running version's latest error.
    pub latest_error: Mutex<Option<String>>,
    /// The last handler to fail, unless it has succeeded since.
    pub failed_handler: Mutex<Option<FailedHandler>>,
    /// The files that the latest load has read or looked for, and what they held.
    sources: Mutex<BTreeMap<PathBuf, Checksum>>,
    /// When each cron job last began, so that a reload repeats none.
    cron_runs: Mutex<BTreeMap<String, i64>>,
}

#[derive(Clone)]
pub struct FailedHandler {
    /// The address of its Lua function.
    pub function: usize,
    pub error: String,
}

impl Script {
    /// A script that queues every event until its first version has loaded.
    pub fn new(name: &str, services: &Arc<Services>, state: Arc<State>) -> Arc<Self> {
        let inbox = Arc::<Inbox>::default();
        inbox.want_all();
        services.operations.subscribe(&inbox);
        Arc::new(Self {
            name: name.into(),
            services: services.clone(),
            inbox,
            state,
            latest_error: Mutex::default(),
            failed_handler: Mutex::default(),
            sources: Mutex::default(),
            cron_runs: Mutex::default(),
        })
    }

    /// Reads the script or a module, and has it watched.
    pub fn read_source(&self, path: &Path) -> Result<Vec<u8>> {
        let contents = disk::read_limited(path, MAX_SOURCE_SIZE);
        let mut sources = self.sources.lock();
        if sources.len() < MAX_SOURCES {
            sources.entry(path.into()).or_insert(checksum(&contents));
        }
        contents
    }

    pub fn forget_sources(&self) {
        self.sources.lock().clear();
    }

    pub fn sources(&self) -> Vec<PathBuf> {
        self.sources.lock().keys().cloned().collect()
    }

    /// Whether it has never been loaded, or a file of it has changed since.
    pub fn is_stale(&self) -> bool {
        let sources = self.sources.lock().clone();
        let has_changed = |(path, seen): (&PathBuf, &Checksum)| {
            checksum(&disk::read_limited(path, MAX_SOURCE_SIZE)) != *seen
        };
        sources.is_empty() || sources.iter().any(has_changed)
    }

    /// An error that starts with the script's name, as Lua's own do.
    pub fn with_name(&self, error: &str) -> String {
        if error.starts_with(&self.name) {
            error.into()
        } else {
            format!("{}: {error}", self.name)
        }
    }

    /// Reports an error that does not end the script. `handling` is the event that led to it.
    pub fn report(&self, error: &str, handling: Option<&Event>) {
        let error = self.with_name(error);
        tracing::error!("{error}");
        *self.latest_error.lock() = Some(error.clone());
        // Otherwise a faulty handler of failures would feed itself for ever.
        if handling.is_none_or(|event| event.name != "script.failed") {
            self.publish_failure(&error);
        }
    }

    pub fn publish_failure(&self, error: &str) {
        let fields = json!({ "script": self.name, "error": error });
        self.services
            .operations
            .publish(Event::new("script.failed", fields));
    }

    /// When a cron job last ran. For a new job that is `now`.
    pub fn last_cron_run(&self, key: &str, now: i64) -> i64 {
        let mut runs = self.cron_runs.lock();
        if let Some(&last) = runs.get(key) {
            return last;
        }
        let mut last = now;
        self.store_cron_runs(|stored| last = *stored.entry(key.into()).or_insert(now));
        runs.insert(key.into(), last);
        last
    }

    pub fn begin_cron_run(&self, key: &str, now: i64) {
        self.cron_runs.lock().insert(key.into(), now);
    }

    pub fn finish_cron_run(&self, key: &str, began: i64) {
        self.store_cron_runs(|stored| {
            stored.insert(key.into(), began);
        });
    }

    /// Forgets all other jobs, so that one which is put back months later has missed nothing.
    pub fn keep_only_cron_jobs(&self, keys: &[String]) {
        self.cron_runs.lock().retain(|key, _| keys.contains(key));
        self.store_cron_runs(|stored| stored.retain(|key, _| keys.contains(key)));
    }

    fn store_cron_runs(&self, change: impl FnOnce(&mut BTreeMap<String, i64>)) {
        if let Err(error) = self.state.change(|stored| change(&mut stored.cron)) {
            tracing::warn!("cron jobs that are missed may not be made up for: {error}");
        }
    }
}
