//! Replaces one version of a script by the next, but only once that has loaded.

use super::engine::Engine;
use super::inbox;
use super::shared::Script;
use super::version::{STUCK, Version};
use crate::base;
use crate::operations::{ScriptState, ScriptStatus};
use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::Result;
use retrohost_plugin_api::boundary::contain;
use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

/// Replaced versions that may still be finishing a handler. Past this the oldest is stopped.
const MAX_RETIRED: usize = 8;

#[derive(Default)]
struct Versions {
    running: Option<Arc<Version>>,
    loading: Option<Arc<Version>>,
    retired: Vec<Arc<Version>>,
    load_error: Option<String>,
    /// How many of the dropped events have been reported.
    reported_drops: u64,
}

pub struct Reloader {
    pub script: Arc<Script>,
    versions: Mutex<Versions>,
    load_ended: Condvar,
}

impl Reloader {
    pub fn new(script: Arc<Script>) -> Arc<Self> {
        Arc::new(Self {
            script,
            versions: Mutex::default(),
            load_ended: Condvar::new(),
        })
    }

    /// Loads the file in the background.
    pub fn reload(self: &Arc<Self>, path: &Path) {
        self.script.forget_sources();
        let source = self.script.read_source(path);
        let version = Arc::<Version>::default();
        let mut versions = self.versions.lock();
        if let Some(overtaken) = versions.loading.replace(version.clone()) {
            overtaken.stop();
        }
        self.script.inbox.want_all();
        drop(versions);

        let reloader = self.clone();
        let thread_version = version.clone();
        let spawned = base::spawn(&self.script.name, move || {
            base::yield_to_machines();
            if let Err(error) = contain(|| reloader.load_and_run(&thread_version, &source?)) {
                reloader.fail(&thread_version, &error.to_string());
            }
            thread_version.mark_ended();
        });
        if let Err(error) = spawned {
            self.fail(&version, &error.to_string());
        }
    }

    fn load_and_run(&self, version: &Arc<Version>, source: &[u8]) -> Result<()> {
        let running = self.versions.lock().running.clone();
        if let Some(old) = running {
            old.await_backup();
        }
        let mut engine = Engine::load(&self.script, version, source, &[], None)?;
        if !self.promote(version) {
            return Ok(());
        }
        self.script
            .keep_only_cron_jobs(&engine.context.triggers.borrow().cron_keys());
        while !version.is_retired() {
            engine.step(true, &mut |error, event| {
                self.script.report(&error.to_string(), event);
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
        versions.load_error = None;
        *self.script.latest_error.lock() = None;
        *self.script.failed_handler.lock() = None;
        versions.retired.retain(|retired| !retired.has_ended());
        let old = versions.running.replace(version.clone());
        if let Some(old) = &old {
            old.retire();
            versions.retired.push(old.clone());
        }
        self.script.inbox.wake();
        self.script.inbox.want_only(version.events());
        if versions.retired.len() > MAX_RETIRED {
            versions.retired.remove(0).stop();
        }
        drop(versions);
        self.load_ended.notify_all();

        if let Some(old) = old {
            tracing::info!("reloaded");
            old.await_handover();
        } else {
            tracing::info!("loaded");
        }
        true
    }

    /// Notes that a version has failed as a whole.
    fn fail(&self, version: &Arc<Version>, error: &str) {
        version.stop();
        let mut versions = self.versions.lock();
        let is_this_one = |other: &mut Arc<Version>| Arc::ptr_eq(other, version);
        let was_loading = versions.loading.take_if(is_this_one).is_some();
        let was_running = versions.running.take_if(is_this_one).is_some();
        if !was_loading && !was_running {
            return;
        }
        let error = self.script.with_name(error);
        versions.load_error = Some(error.clone());
        if versions.loading.is_none() {
            let events = versions.running.as_ref().map(|running| running.events());
            self.script.inbox.want_only(events.unwrap_or_default());
        }
        let note = if versions.running.is_some() {
            " (the version before goes on running)"
        } else {
            ""
        };
        drop(versions);
        self.load_ended.notify_all();
        tracing::error!("{error}{note}");
        self.script.publish_failure(&error);
    }

    /// Reports what the script's own thread may be unable to: that it is stuck, or behind.
    pub fn check_health(&self) {
        let cpu_limit = self.script.services.settings.lock().cpu_limit;
        for version in self.all_versions() {
            if version.is_stuck(cpu_limit) {
                self.fail(&version, STUCK);
            }
        }
        let dropped = self.script.inbox.dropped();
        let reported = std::mem::replace(&mut self.versions.lock().reported_drops, dropped);
        if dropped > reported {
            let message = format!(
                "{} events were dropped: its queue of {} overflowed; \
                 make its handlers quicker, or look for a script that emits in a loop",
                dropped - reported,
                inbox::CAPACITY
            );
            self.script.report(&message, None);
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

    /// Lets the running handler finish, and starts no other.
    pub fn retire(&self) {
        let loading = self.versions.lock().loading.take();
        if let Some(loading) = loading {
            loading.stop();
        }
        for version in self.all_versions() {
            version.retire();
        }
        self.script.inbox.want_only(HashSet::new());
        self.script.inbox.wake();
    }

    pub fn await_load(&self, deadline: Instant) {
        self.load_ended.wait_while_until(
            &mut self.versions.lock(),
            |versions| versions.loading.is_some(),
            deadline,
        );
    }

    pub fn status(&self) -> ScriptStatus {
        let versions = self.versions.lock();
        let state = match (&versions.running, &versions.load_error) {
            (Some(_), None) => ScriptState::Running,
            (Some(_), Some(_)) => ScriptState::Outdated,
            (None, Some(_)) if versions.loading.is_none() => ScriptState::Failed,
            (None, _) => ScriptState::Starting,
        };
        let failed_handler = self.script.failed_handler.lock().clone();
        ScriptStatus {
            name: self.script.name.clone(),
            standing_error: versions
                .load_error
                .clone()
                .or(failed_handler.map(|handler| handler.error)),
            state,
            error: versions
                .load_error
                .clone()
                .or_else(|| self.script.latest_error.lock().clone()),
            dropped_events: self.script.inbox.dropped(),
        }
    }
}
