//! Keeps a session's plugin running. It never waits on the plugin without a deadline.

use super::run::{Run, StopLevel};
use super::{Phase, Session, services};
use crate::base;
use crate::base::clock::SharedClock;
use crate::plugins::{Changes, Plugin};
use retrohost_plugin_api::{Error, ErrorKind, Result, boundary};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{oneshot, watch};

/// The pause before a restart doubles from the first to the second.
const MIN_BACKOFF: Duration = Duration::from_millis(250);
const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// A missing root is not the plugin's fault, so this pause does not grow.
const ROOT_RETRY_INTERVAL: Duration = Duration::from_secs(1);
const HANG_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// When a session that is told to stop does so.
#[derive(Clone, Copy)]
pub enum Stop {
    WhenMachineIsQuiet,
    BetweenExchanges,
}

impl Session {
    /// Runs the session, under the present tokio runtime, until it is told to stop.
    pub(super) fn supervise(self: &Arc<Self>) {
        let supervisor = Supervisor {
            session: self.clone(),
            clock: self.environment.clock.clone(),
            stop_level: self.stop_level.subscribe(),
            plugin_changes: self.environment.plugins.changes(),
        };
        tokio::spawn(supervisor.supervise());
    }

    /// It does not wait; see [`await_end`](Self::await_end).
    pub fn stop(&self, when: Stop) {
        let level = match when {
            Stop::WhenMachineIsQuiet => StopLevel::WhenQuiet,
            Stop::BetweenExchanges => StopLevel::AtNextWait,
        };
        self.stop_level
            .send_modify(|present| *present = level.max(*present));
    }

    /// Whether a request would have to wait for the plugin's start.
    pub fn is_starting(&self) -> bool {
        match &*self.phase.lock() {
            Phase::Starting(_) => true,
            Phase::Running(run) => !run.activity.lock().has_waited,
            _ => false,
        }
    }

    /// How much longer than others this session may take to end.
    pub fn stop_grace(&self) -> Duration {
        match &*self.phase.lock() {
            Phase::Running(run) => run.stop_grace(),
            _ => Duration::ZERO,
        }
    }

    /// Blocks until a session that was told to stop has let go of its link and disks; false if it
    /// has not.
    pub fn await_end(&self, timeout: Duration) -> bool {
        self.ended.sleep(timeout).is_err()
    }

    /// Enters a phase in which no plugin runs.
    fn suspend(&self, phase: Phase, why: &Error) {
        *self.phase.lock() = phase;
        self.calls.fail_all(why);
    }
}

/// How a run has ended.
enum Ending {
    /// It was stopped, or has made way for a newer plugin.
    AsAsked,
    /// The plugin did not start, since its options or its root are wrong.
    NotReady(Error),
    Failed(Error),
}

/// The next step for a run that is slow to stop.
#[derive(Clone, Copy)]
struct Escalation {
    deadline: Instant,
    level: StopLevel,
}

impl Escalation {
    fn after(level: StopLevel, stop_grace: Duration, now: Instant) -> Option<Self> {
        let (delay, level) = match level {
            StopLevel::WhenQuiet => (Duration::from_secs(5), StopLevel::AtNextWait),
            StopLevel::AtNextWait if stop_grace.is_zero() => {
                (Duration::from_millis(400), StopLevel::Now)
            }
            StopLevel::AtNextWait => (Duration::from_millis(400), StopLevel::Grace),
            StopLevel::Grace => (stop_grace, StopLevel::Now),
            StopLevel::Now => (Duration::from_millis(500), StopLevel::Revoked),
            StopLevel::None | StopLevel::Revoked => return None,
        };
        Some(Self {
            deadline: now + delay,
            level,
        })
    }
}

struct Supervisor {
    session: Arc<Session>,
    clock: SharedClock,
    stop_level: watch::Receiver<StopLevel>,
    plugin_changes: Changes,
}

impl Supervisor {
    async fn supervise(mut self) {
        let session = self.session.clone();
        let mut previous_plugin = None;
        let mut backoff = MIN_BACKOFF;
        while *self.stop_level.borrow() == StopLevel::None {
            let plugin = match self.choose_plugin(previous_plugin.take()) {
                Ok(plugin) => plugin,
                Err(error) => {
                    session.suspend(Phase::Waiting(error.clone()), &error);
                    self.pause(MAX_BACKOFF).await;
                    continue;
                }
            };
            previous_plugin = Some(plugin.clone());
            let began = self.clock.now();
            match self.run(plugin).await {
                Ending::AsAsked => backoff = MIN_BACKOFF,
                Ending::NotReady(error) => {
                    session.warn_once(&error);
                    session.suspend(Phase::Failed(error.clone()), &error);
                    self.pause(ROOT_RETRY_INTERVAL).await;
                }
                Ending::Failed(error) => {
                    if self.clock.since(began) > MAX_BACKOFF {
                        backoff = MIN_BACKOFF;
                    }
                    tracing::error!("{}: {error}; restarting in {backoff:?}", session.name());
                    session.health.lock().note_failure(&error);
                    session.suspend(Phase::Failed(error.clone()), &error);
                    self.pause(backoff).await;
                    backoff = MAX_BACKOFF.min(backoff * 2);
                }
            }
        }
        session.suspend(Phase::Stopped, &Error::other("the session has ended"));
        tokio::task::spawn_blocking(move || {
            // A thread that was left behind may hold the links for ever.
            if let Some(mut links) = session.links.try_lock_for(Duration::from_millis(100)) {
                *links = None;
            }
            session.drives.close();
            session.ended.cancel();
        });
    }

    fn choose_plugin(&self, previous: Option<Arc<dyn Plugin>>) -> Result<Arc<dyn Plugin>> {
        let Some(previous) = previous else {
            return self.session.newest_plugin();
        };
        // A library that is deleted stays loaded, and goes on serving.
        let Ok(newest) = self.session.newest_plugin() else {
            return Ok(previous);
        };
        if Arc::ptr_eq(&previous, &newest) || !self.accepts_options(&*newest) {
            return Ok(previous);
        }
        tracing::info!(
            "{}: the new {} plugin has taken over",
            self.session.name(),
            newest.name()
        );
        Ok(newest)
    }

    /// A new version that refuses the session's options must not end a session that works.
    fn accepts_options(&self, newest: &dyn Plugin) -> bool {
        let Err(error) = self.session.config.options_for(newest) else {
            self.session.health.lock().postponed_upgrade = None;
            return true;
        };
        let problem = format!(
            "the new {} plugin waits until `options` suit it: {error}",
            newest.name()
        );
        let before = self
            .session
            .health
            .lock()
            .postponed_upgrade
            .replace(problem.clone());
        if before.as_ref() != Some(&problem) {
            tracing::warn!("{}: {problem}", self.session.name());
        }
        false
    }

    fn has_successor(&self, run: &Run) -> bool {
        let Ok(newest) = self.session.newest_plugin() else {
            return false;
        };
        if !self.accepts_options(&*newest) || Arc::ptr_eq(&newest, &run.plugin) {
            return false;
        }
        if run.stop_level() == StopLevel::None {
            tracing::info!(
                "{}: {} {} takes over as soon as the machine is quiet",
                self.session.name(),
                newest.name(),
                newest.description().version
            );
        }
        true
    }

    /// Waits, but not past an order to stop or a new plugin.
    async fn pause(&mut self, duration: Duration) {
        tokio::select! {
            () = self.clock.timer(self.clock.now() + duration) => {}
            _ = self.stop_level.changed() => {}
            () = self.plugin_changes.next() => {}
        }
    }

    /// Starts a run, and watches over it until it ends or is given up.
    async fn run(&mut self, plugin: Arc<dyn Plugin>) -> Ending {
        let session = self.session.clone();
        let (run, mut returned) = match self.spawn_run(plugin) {
            Ok(spawned) => spawned,
            Err(error) => return Ending::NotReady(error),
        };
        let mut escalation: Option<Escalation> = None;
        let mut was_hung = false;
        loop {
            let timer = match escalation {
                Some(next) => next,
                None => Escalation {
                    deadline: self.clock.now() + HANG_CHECK_INTERVAL,
                    level: StopLevel::None,
                },
            };
            let mut level = tokio::select! {
                ending = &mut returned => return self.conclude(&run, ending.ok()),
                _ = self.stop_level.changed() => *self.stop_level.borrow(),
                () = self.plugin_changes.next() => StopLevel::None,
                () = self.clock.timer(timer.deadline) => timer.level,
            };
            if level > StopLevel::None && level >= run.stop_level() {
                escalation = Escalation::after(level, run.stop_grace(), self.clock.now());
            }
            // This comes after the escalation, since a newer plugin waits for as long as it takes.
            if self.has_successor(&run) {
                level = level.max(StopLevel::WhenQuiet);
            }

            let hang = run.hang();
            if let Some(hang) = &hang
                && !was_hung
            {
                tracing::error!("{}: {hang}", session.name());
                session.calls.fail_all(hang);
            }
            was_hung = hang.is_some();

            if level > StopLevel::None {
                run.escalate_to(if was_hung { StopLevel::Revoked } else { level });
                session.waker.wake();
            }
            if run.stop_level() == StopLevel::Revoked {
                tracing::warn!(
                    "{}: the plugin does not stop, and is left behind",
                    session.name()
                );
                session.calls.fail_current(&Error::new(
                    ErrorKind::Timeout,
                    "the plugin does not respond",
                ));
                return Ending::AsAsked;
            }
        }
    }

    /// The plugin's thread has ended, with no word if it has panicked.
    fn conclude(&self, run: &Run, ending: Option<Ending>) -> Ending {
        if run.stop_level() == StopLevel::None {
            return ending.unwrap_or_else(|| Ending::Failed(Error::other("its thread is gone")));
        }
        self.session
            .calls
            .fail_current(&Error::other("the session was stopped"));
        Ending::AsAsked
    }

    fn spawn_run(&self, plugin: Arc<dyn Plugin>) -> Result<(Arc<Run>, oneshot::Receiver<Ending>)> {
        let options = self.session.config.options_for(&*plugin)?;
        let run = Run::new(plugin, options, self.clock.clone());
        let (sender, returned) = oneshot::channel();
        let session = self.session.clone();
        let thread_run = run.clone();
        base::spawn(self.session.name(), move || {
            // Nobody waits for a thread that was left behind.
            let _ = sender.send(run_plugin(session, &thread_run));
        })?;
        Ok((run, returned))
    }
}

/// The body of the plugin's thread. Even the checks before a run touch disks, so they are here.
fn run_plugin(session: Arc<Session>, run: &Arc<Run>) -> Ending {
    let prepared = boundary::contain(|| {
        session.check_drives_and_root(&*run.plugin)?;
        // If that took very long, the link may belong to another run by now.
        run.check(StopLevel::Revoked)?;
        session.set_up_link(&*run.plugin, &run.options)
    });
    if let Err(error) = prepared {
        return Ending::NotReady(error);
    }
    *session.phase.lock() = Phase::Running(run.clone());
    run.enter_plugin();
    match run.plugin.run(services::host(session, run.clone())) {
        Ok(()) => Ending::Failed(Error::other("the plugin stopped")),
        Err(error) => Ending::Failed(error),
    }
}
