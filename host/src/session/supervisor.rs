//! Keeps a session's plugin running. It never waits on the plugin without a deadline.

use super::run::{Demand, Run};
use super::{Phase, Session, services};
use crate::base;
use crate::plugins::{Changes, Plugin};
use retrohost_plugin_api::{Error, ErrorKind, Result, boundary};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep, sleep_until};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(30);
/// A missing root is no fault of the plugin's, so this pause does not grow.
const ROOT_RETRY: Duration = Duration::from_secs(1);
const HANG_CHECK: Duration = Duration::from_secs(1);

/// How long an ending session is given at each level of urgency, before the next.
fn escalation(demand: Demand, stop_grace: Duration) -> Option<(Duration, Demand)> {
    match demand {
        Demand::WhenQuiet => Some((Duration::from_secs(5), Demand::AtNextWait)),
        Demand::AtNextWait if stop_grace.is_zero() => {
            Some((Duration::from_millis(400), Demand::Now))
        }
        Demand::AtNextWait => Some((Duration::from_millis(400), Demand::Leaving)),
        Demand::Leaving => Some((stop_grace, Demand::Now)),
        Demand::Now => Some((Duration::from_millis(500), Demand::Revoked)),
        Demand::CarryOn | Demand::Revoked => None,
    }
}

struct Supervisor {
    session: Arc<Session>,
    ending: watch::Receiver<Demand>,
    plugins: Changes,
}

impl Session {
    /// Runs the session, under the present tokio runtime, until it is told to end.
    pub fn start(self: &Arc<Self>) {
        let (ending, plugins) = (self.ending.subscribe(), self.environment.plugins.changes());
        tokio::spawn(
            Supervisor {
                session: self.clone(),
                ending,
                plugins,
            }
            .supervise(),
        );
    }

    /// Has the session end between two exchanges or, if `patient`, once its machine is quiet.
    pub fn end(&self, patient: bool) {
        let demand = if patient {
            Demand::WhenQuiet
        } else {
            Demand::AtNextWait
        };
        self.ending
            .send_modify(|present| *present = demand.max(*present));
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

    /// Blocks until a session that was told to end has let go of its link and disks; false if it has not.
    pub fn await_end(&self, patience: Duration) -> bool {
        self.ended.sleep(patience).is_err()
    }

    fn enter(&self, phase: Phase, why: &Error) {
        *self.phase.lock() = phase;
        self.calls.fail_all(why);
    }
}

impl Supervisor {
    async fn supervise(mut self) {
        let session = self.session.clone();
        let (mut latest, mut pause) = (None, FIRST_PAUSE);
        while *self.ending.borrow() == Demand::CarryOn {
            // A library that is deleted stays loaded, and goes on serving.
            let plugin = session.environment.plugins.get(&session.config.protocol);
            let before = latest.take();
            let plugin = match plugin.or_else(|error| before.clone().ok_or(error)) {
                Ok(plugin) => latest.insert(self.choose(before, plugin)).clone(),
                Err(error) => {
                    session.enter(Phase::Waiting(error.clone()), &error);
                    self.pause(MAX_PAUSE).await;
                    continue;
                }
            };
            let began = Instant::now();
            match self.run(plugin).await {
                Ending::Asked => pause = FIRST_PAUSE,
                Ending::NotReady(error) => {
                    session.warn_once(&error);
                    session.enter(Phase::Failed(error.clone()), &error);
                    self.pause(ROOT_RETRY).await;
                }
                Ending::Failed(error) => {
                    pause = if began.elapsed() > MAX_PAUSE {
                        FIRST_PAUSE
                    } else {
                        pause
                    };
                    tracing::error!("{}: {error}; restarting in {pause:?}", session.name());
                    session.health.lock().note_failure(&error);
                    session.enter(Phase::Failed(error.clone()), &error);
                    self.pause(pause).await;
                    pause = MAX_PAUSE.min(pause * 2);
                }
            }
        }
        session.enter(Phase::Stopped, &Error::other("the session has ended"));
        tokio::task::spawn_blocking(move || {
            drop(
                session
                    .links
                    .try_lock_for(Duration::from_millis(100))
                    .and_then(|mut links| links.take()),
            );
            session.drives.close();
            session.ended.cancel();
        });
    }

    fn choose(&self, before: Option<Arc<Plugin>>, newest: Arc<Plugin>) -> Arc<Plugin> {
        match before.filter(|before| !Arc::ptr_eq(before, &newest)) {
            Some(before) if !self.suits(&newest) => return before,
            Some(_) => {
                tracing::info!(
                    "{}: the new {} plugin has taken over",
                    self.session.name(),
                    newest.name()
                )
            }
            None => {}
        }
        newest
    }

    /// A new version that refuses the session's options must not end a session that works.
    fn suits(&self, newest: &Plugin) -> bool {
        let problem = self.session.options_for(newest).err().map(|error| {
            format!(
                "the new {} plugin waits until `options` suit it: {error}",
                newest.name()
            )
        });
        if std::mem::replace(&mut self.session.health.lock().unsuited, problem.clone()) != problem {
            problem
                .iter()
                .for_each(|problem| tracing::warn!("{}: {problem}", self.session.name()));
        }
        problem.is_none()
    }

    /// Waits, but not past an order to end or a new plugin.
    async fn pause(&mut self, duration: Duration) {
        tokio::select! {
            () = sleep(duration) => {}
            _ = self.ending.changed() => {}
            () = self.plugins.next() => {}
        }
    }

    async fn run(&mut self, plugin: Arc<Plugin>) -> Ending {
        let session = self.session.clone();
        let (run, mut returned) = match self.launch(plugin) {
            Ok(launched) => launched,
            Err(error) => return Ending::NotReady(error),
        };
        let (mut escalate, mut was_hung) = (None, false);
        loop {
            let next_check = escalate.map_or(Instant::now() + HANG_CHECK, |(at, _)| at);
            let mut demand = Demand::CarryOn;
            tokio::select! {
                ending = &mut returned => {
                    if run.demand() == Demand::CarryOn {
                        return ending.unwrap_or_else(|_| Ending::Failed(Error::other("its thread is gone")));
                    }
                    session.calls.fail_current(&Error::other("the session was stopped"));
                    return Ending::Asked;
                }
                _ = self.ending.changed() => demand = *self.ending.borrow(),
                () = self.plugins.next() => {}
                () = sleep_until(next_check) => demand = escalate.map_or(demand, |(_, demand)| demand),
            }
            if demand > Demand::CarryOn && demand >= run.demand() {
                let next_step = escalation(demand, run.stop_grace());
                escalate = next_step.map(|(delay, next)| (Instant::now() + delay, next));
            }
            if self.has_successor(&run) {
                demand = demand.max(Demand::WhenQuiet);
            }
            let hang = run.hang();
            if let Some(hang) = hang.as_ref().filter(|_| !was_hung) {
                tracing::error!("{}: {hang}", session.name());
                session.calls.fail_all(hang);
            }
            was_hung = hang.is_some();
            if demand > Demand::CarryOn {
                run.raise(if was_hung { Demand::Revoked } else { demand });
                session.waker.wake();
            }
            if run.demand() == Demand::Revoked {
                tracing::warn!(
                    "{}: the plugin does not stop, and is left behind",
                    session.name()
                );
                session.calls.fail_current(&Error::new(
                    ErrorKind::Timeout,
                    "the plugin does not respond",
                ));
                return Ending::Asked;
            }
        }
    }

    fn has_successor(&self, run: &Run) -> bool {
        let newest = self
            .session
            .environment
            .plugins
            .get(&self.session.config.protocol)
            .ok();
        let successor =
            newest.filter(|newest| self.suits(newest) && !Arc::ptr_eq(newest, &run.plugin));
        if let Some(newest) = successor
            .as_ref()
            .filter(|_| run.demand() == Demand::CarryOn)
        {
            let (name, version) = (newest.name(), &newest.description.version);
            tracing::info!(
                "{}: {name} {version} takes over as soon as the machine is quiet",
                self.session.name()
            );
        }
        successor.is_some()
    }

    /// Starts the plugin's thread. Even the checks before it touch disks, so they run there.
    fn launch(&self, plugin: Arc<Plugin>) -> Result<(Arc<Run>, oneshot::Receiver<Ending>)> {
        let (session, options) = (self.session.clone(), self.session.options_for(&plugin)?);
        let (run, (tell, returned)) = (Run::new(plugin, options), oneshot::channel());
        let own = run.clone();
        base::spawn(self.session.name(), move || {
            if let Err(error) = boundary::contain(|| {
                session.prepare(&own.plugin, &own.options, &|| own.check(Demand::Revoked))
            }) {
                return tell.send(Ending::NotReady(error)).is_ok();
            }
            *session.phase.lock() = Phase::Running(own.clone());
            own.enter_plugin();
            let entry = own.plugin.entry.run();
            let error = boundary::result(entry(services::host(session, own))).err();
            tell.send(Ending::Failed(
                error.unwrap_or_else(|| Error::other("the plugin stopped")),
            ))
            .is_ok()
        })?;
        Ok((run, returned))
    }
}

enum Ending {
    /// It was stopped, or has made way for a newer plugin.
    Asked,
    NotReady(Error),
    Failed(Error),
}
