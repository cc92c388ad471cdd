//! A script across its versions. A new one replaces the old only once it has loaded.

use super::engine::Engine;
use super::inbox::{self, Inbox};
use super::state::State;
use super::version::Version;
use super::{MAX_SOURCE_SIZE, Services};
use crate::base::event::Event;
use crate::base::{self, disk};
use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::Result;
use retrohost_plugin_api::boundary::contain;
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Replaced versions that may still be finishing a handler. Past this the oldest is stopped.
const MAX_RETIRED: usize = 8;

pub const STUCK: &str = "it is stuck where it cannot be stopped, as in a pattern with many `.-`, and has been cut off; mend and save it";

#[derive(Clone, Serialize, Deserialize)]
pub struct ScriptStatus {
    pub name: String,
    /// `starting`, `running`, `outdated` (the saved file is broken, and the version before runs on) or `failed`.
    pub state: String,
    /// Why the saved file did not load, or else the running version's latest error.
    pub error: Option<String>,
    /// Events that did not fit its queue.
    pub dropped_events: u64,
}

#[derive(Default)]
struct Versions {
    running: Option<Arc<Version>>,
    loading: Option<Arc<Version>>,
    retired: Vec<Arc<Version>>,
    load_error: Option<String>,
    latest_error: Option<String>,
    drops_reported: u64,
}

pub struct Script {
    pub name: String,
    pub(super) services: Arc<Services>,
    pub inbox: Arc<Inbox>,
    pub state: Arc<State>,
    versions: Mutex<Versions>,
    load_ended: Condvar,
    /// The files that the latest load has read or looked for, and what they held.
    sources: Mutex<BTreeMap<PathBuf, Option<[u8; 32]>>>,
    /// When each cron job last began. All versions share it, so that a reload repeats none.
    cron_runs: Mutex<BTreeMap<String, i64>>,
}

fn fingerprint(contents: &Result<Vec<u8>>) -> Option<[u8; 32]> {
    contents
        .as_ref()
        .ok()
        .map(|bytes| Sha256::digest(bytes).into())
}

impl Script {
    /// A script that queues every event until its first version has loaded.
    pub(super) fn new(name: &str, services: &Arc<Services>, state: Arc<State>) -> Arc<Self> {
        let inbox = Arc::<Inbox>::default();
        inbox.want_all();
        services.operations.environment.bus.subscribe(&inbox);
        let (versions, load_ended, sources, cron_runs) = Default::default();
        Arc::new(Self {
            name: name.into(),
            services: services.clone(),
            inbox,
            state,
            versions,
            load_ended,
            sources,
            cron_runs,
        })
    }

    /// Reads the script or a module, and has it watched.
    pub fn read_source(&self, path: &Path) -> Result<Vec<u8>> {
        let contents = disk::read_limited(path, MAX_SOURCE_SIZE);
        let mut sources = self.sources.lock();
        if sources.len() < 1000 {
            sources.entry(path.into()).or_insert(fingerprint(&contents));
        }
        contents
    }

    pub fn sources(&self) -> Vec<PathBuf> {
        self.sources.lock().keys().cloned().collect()
    }

    /// Whether it has never been loaded, or a file of it has changed since.
    pub fn is_stale(&self) -> bool {
        let sources = self.sources.lock().clone();
        sources.is_empty()
            || sources.iter().any(|(path, seen)| {
                fingerprint(&disk::read_limited(path, MAX_SOURCE_SIZE)) != *seen
            })
    }

    /// Loads the file in the background.
    pub fn reload(self: &Arc<Self>, path: &Path) {
        self.sources.lock().clear();
        let (source, version) = (self.read_source(path), Arc::<Version>::default());
        let mut versions = self.versions.lock();
        versions
            .loading
            .replace(version.clone())
            .inspect(|overtaken| overtaken.stop());
        self.inbox.want_all();
        drop(versions);

        let (script, own) = (self.clone(), version.clone());
        let started = base::spawn(&self.name, move || {
            base::yield_to_machines();
            if let Err(error) = contain(|| script.live(&own, &source?)) {
                script.give_up(&own, &error.to_string());
            }
            own.update(|activity| {
                (activity.has_ended, activity.in_handler, activity.in_backup) = (true, false, false)
            });
        });
        started
            .err()
            .inspect(|error| self.give_up(&version, &error.to_string()));
    }

    fn live(self: &Arc<Self>, version: &Arc<Version>, source: &[u8]) -> Result<()> {
        let running = self.versions.lock().running.clone();
        running.inspect(|old| old.await_backup());
        let mut engine = Engine::load(self, version, source, &[], None)?;
        if !self.promote(version) {
            return Ok(());
        }
        let jobs: Vec<String> = engine
            .context
            .triggers
            .borrow()
            .cron
            .iter()
            .map(|job| job.key.clone())
            .collect();
        // A job that is put back months later has missed nothing.
        self.cron_runs.lock().retain(|key, _| jobs.contains(key));
        self.store(|cron| cron.retain(|key, _| jobs.contains(key)));
        while !version.is_retired() {
            engine.step(true, &mut |error, event| {
                self.report(&error.to_string(), event)
            });
        }
        Ok(())
    }

    /// Makes a loaded version the running one; false if a later save has overtaken it.
    fn promote(&self, version: &Arc<Version>) -> bool {
        let mut versions = self.versions.lock();
        if versions
            .loading
            .take_if(|loading| Arc::ptr_eq(loading, version))
            .is_none()
        {
            return false;
        }
        let old = versions.running.replace(version.clone());
        (versions.load_error, versions.latest_error) = (None, None);
        old.as_ref().inspect(|old| old.retire());
        self.inbox.wake();
        self.inbox.want_only(version.activity().events.clone());
        versions
            .retired
            .retain(|retired| !retired.activity().has_ended);
        versions.retired.extend(old.clone());
        if versions.retired.len() > MAX_RETIRED {
            versions.retired.remove(0).stop();
        }
        drop(versions);
        self.load_ended.notify_all();
        tracing::info!("{}", if old.is_some() { "reloaded" } else { "loaded" });
        old.inspect(|old| old.await_handover());
        true
    }

    /// Notes that a version has failed as a whole.
    fn give_up(&self, version: &Arc<Version>, error: &str) {
        version.stop();
        let mut versions = self.versions.lock();
        let is_it = |other: &mut Arc<Version>| Arc::ptr_eq(other, version);
        if versions
            .loading
            .take_if(is_it)
            .or_else(|| versions.running.take_if(is_it))
            .is_none()
        {
            return;
        }
        let error = self.with_name(error);
        versions.load_error = Some(error.clone());
        if versions.loading.is_none() {
            self.inbox.want_only(
                versions
                    .running
                    .as_ref()
                    .map(|running| running.activity().events.clone())
                    .unwrap_or_default(),
            );
        }
        let note = if versions.running.is_some() {
            " (the version before goes on running)"
        } else {
            ""
        };
        drop(versions);
        self.load_ended.notify_all();
        tracing::error!("{error}{note}");
        self.publish_failure(&error);
    }

    fn with_name(&self, error: &str) -> String {
        if error.starts_with(&self.name) {
            error.into()
        } else {
            format!("{}: {error}", self.name)
        }
    }

    pub fn report(&self, error: &str, handling: Option<&Event>) {
        let error = self.with_name(error);
        tracing::error!("{error}");
        self.versions.lock().latest_error = Some(error.clone());
        // Otherwise a faulty handler of failures would feed itself for ever.
        if handling.is_none_or(|event| event.name != "script.failed") {
            self.publish_failure(&error);
        }
    }

    fn publish_failure(&self, error: &str) {
        let event = Event::new(
            "script.failed",
            json!({ "script": self.name, "error": error }),
        );
        self.services.operations.environment.bus.publish(event);
    }

    /// Reports what the script's own thread may be unable to: that it is stuck, or behind.
    pub fn check_health(&self) {
        let cpu_limit = self.services.settings.lock().cpu_limit;
        for version in self
            .all_versions()
            .iter()
            .filter(|version| version.is_stuck(cpu_limit))
        {
            self.give_up(version, STUCK);
        }
        let dropped = self.inbox.dropped();
        let new = dropped - std::mem::replace(&mut self.versions.lock().drops_reported, dropped);
        if new > 0 {
            let capacity = inbox::CAPACITY;
            self.report(
                &format!(
                    "{new} events were dropped: its queue of {capacity} overflowed; make its handlers quicker, or look for a script that emits in a loop"
                ),
                None,
            );
        }
    }

    pub fn all_versions(&self) -> Vec<Arc<Version>> {
        let versions = self.versions.lock();
        versions
            .running
            .iter()
            .chain(&versions.loading)
            .chain(&versions.retired)
            .cloned()
            .collect()
    }

    /// Lets the running handler finish, for a script that has been deleted.
    pub fn retire(&self) {
        let loading = self.versions.lock().loading.take();
        loading.inspect(|loading| loading.stop());
        self.all_versions()
            .iter()
            .for_each(|version| version.retire());
        self.inbox.want_only(Default::default());
        self.inbox.wake();
    }

    pub fn await_load(&self, deadline: std::time::Instant) {
        self.load_ended.wait_while_until(
            &mut self.versions.lock(),
            |versions| versions.loading.is_some(),
            deadline,
        );
    }

    pub fn status(&self) -> ScriptStatus {
        let versions = self.versions.lock();
        let state = match (&versions.running, &versions.load_error) {
            (Some(_), None) => "running",
            (Some(_), Some(_)) => "outdated",
            (None, Some(_)) if versions.loading.is_none() => "failed",
            (None, _) => "starting",
        };
        let error = versions
            .load_error
            .clone()
            .or_else(|| versions.latest_error.clone());
        ScriptStatus {
            name: self.name.clone(),
            state: state.into(),
            error,
            dropped_events: self.inbox.dropped(),
        }
    }

    /// When a cron job last ran. For a new job that is `now`.
    pub fn last_cron_run(&self, key: &str, now: i64) -> i64 {
        *self.cron_runs.lock().entry(key.into()).or_insert_with(|| {
            let mut last = now;
            self.store(|cron| last = *cron.entry(key.into()).or_insert(now));
            last
        })
    }

    pub fn begin_cron_run(&self, key: &str, now: i64) {
        self.cron_runs.lock().insert(key.into(), now);
    }

    pub fn finish_cron_run(&self, key: &str, began: i64) {
        self.store(|cron| _ = cron.insert(key.into(), began));
    }

    fn store(&self, change: impl FnOnce(&mut BTreeMap<String, i64>)) {
        if let Err(error) = self.state.change(|stored| change(&mut stored.cron)) {
            tracing::warn!("cron jobs that are missed may not be made up for: {error}");
        }
    }
}
