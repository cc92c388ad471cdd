//! Starting and stopping sessions. Every session of every command starts here.

use super::Operations;
use crate::base::disk;
use crate::drives::{Mounts, Remembered};
use crate::session::{Session, SessionConfig, Stop};
use retrohost_plugin_api::{Error, Result};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Longer than a session takes to end, however its plugin behaves, besides its stop grace.
const END_TIMEOUT: Duration = Duration::from_secs(10);

/// A session as a configuration asks for it.
#[derive(Clone)]
pub struct SessionPlan {
    pub config: SessionConfig,
    pub drives: Mounts,
    /// For its plugin's private files.
    pub state_folder: PathBuf,
    pub startup: Startup,
    /// Why it has to wait: no plugin speaks its protocol.
    pub missing_plugin: Option<Error>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Startup {
    /// Nobody is watching. It waits for whatever is missing, and its mounts outlive a restart.
    Unattended,
    /// Somebody has just typed the command. Whatever is missing is an error at once.
    Interactive,
}

impl Operations {
    /// Starts the history's background work. It has to run before a machine can write for long.
    pub fn start_history(&self) -> Result<()> {
        self.history().start()
    }

    /// Brings the sessions in line with `plans`, touching only those that differ.
    pub fn apply_sessions(&self, plans: &[SessionPlan]) -> Result<()> {
        // All end before any starts, so that a port or a disk can pass from one to another.
        let mut outdated = self.sessions.all();
        outdated.retain(|session| !plans.iter().any(|plan| plan.config == session.config));
        for session in &outdated {
            session.stop(Stop::WhenMachineIsQuiet);
        }
        for session in &outdated {
            session.await_end(END_TIMEOUT + session.stop_grace());
            if !plans.iter().any(|plan| plan.config.name == session.name()) {
                self.sessions.forget(session.name());
                tracing::info!("{}: ended", session.name());
            }
        }
        for plan in plans {
            match self.sessions.get(&plan.config.name) {
                Ok(session) if session.config == plan.config => {
                    session.configure_drives(&plan.drives);
                }
                _ => self.start_session(plan)?,
            }
        }
        Ok(())
    }

    fn start_session(&self, plan: &SessionPlan) -> Result<()> {
        let config = &plan.config;
        if plan.startup == Startup::Interactive {
            return self
                .add_session(plan, Remembered::default())?
                .start_or_fail(&plan.drives);
        }
        let mut remembered =
            Remembered::load(plan.state_folder.join("mounts.json"), &config.root_label);
        remembered.configure(&plan.drives);
        let mut problem = plan.missing_plugin.clone();
        // An absolute root may be on a disk that is not mounted, and is never made.
        if config.root_label.is_relative()
            && let Err(error) = disk::create_folders(&config.root)
        {
            problem.get_or_insert(error);
        }
        self.add_session(plan, remembered)?.start(problem);
        Ok(())
    }

    /// A session is listed before it starts, so that a script can act on the events of its start.
    fn add_session(&self, plan: &SessionPlan, remembered: Remembered) -> Result<Arc<Session>> {
        let session = Session::new(
            plan.config.clone(),
            &plan.state_folder,
            remembered,
            &self.environment,
        )?;
        self.sessions.add(session.clone());
        Ok(session)
    }

    /// Fails if a plan would replace a session that works by one whose protocol is unknown. A new
    /// session may wait for its plugin, but a slip of the finger must not stop a machine.
    pub fn require_known_protocols(&self, plans: &[SessionPlan]) -> Result<()> {
        for plan in plans {
            if let Some(error) = &plan.missing_plugin
                && let Ok(present) = self.sessions.get(&plan.config.name)
                && present.plugin().is_ok()
                && present.config.protocol != plan.config.protocol
            {
                return Err(error.clone());
            }
        }
        Ok(())
    }

    /// Waits until the machines would be answered at once, or for `timeout`.
    pub fn await_session_starts(&self, timeout: Duration) {
        let deadline = Instant::now() + timeout;
        for session in self.sessions.all() {
            while session.is_starting() && Instant::now() < deadline {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }

    /// Picks up images that have come or gone, and makes the disk changes that had to wait.
    pub fn follow_drives(&self) {
        for session in self.sessions.all() {
            session.follow_drives();
        }
    }

    /// The most time that any plugin has asked for, to leave its machine in order.
    pub fn stop_grace(&self) -> Duration {
        self.sessions
            .all()
            .iter()
            .map(|session| session.stop_grace())
            .max()
            .unwrap_or_default()
    }

    /// Tells every session to stop between two exchanges. It does not wait.
    pub fn stop_sessions(&self) {
        for session in self.sessions.all() {
            session.stop(Stop::BetweenExchanges);
        }
    }

    pub fn await_session_ends(&self, deadline: Instant) {
        for session in self.sessions.all() {
            session.await_end(deadline.saturating_duration_since(Instant::now()));
        }
    }

    /// Raises `drive.idle` for every file that has been written lately, once the sessions have
    /// ended.
    pub fn announce_idle_files(&self) {
        self.storage().announce_idle();
    }

    /// Syncs every file that has been written lately. Call it last.
    pub fn finish_writes(&self) {
        self.storage().settle_all();
    }

    /// Holds the history to its limits once, for a process that has not
    /// [started](Self::start_history) it.
    pub fn prune_history(&self) {
        self.history().tidy();
    }
}
