//! What the services of one run share, and the waits that can end it.

use crate::base::cancel;
use crate::base::task::Report;
use crate::link::{Interrupt, Notice, deadline_in, earliest, has_passed};
use crate::session::call::Call;
use crate::session::run::{self, Run, StopLevel};
use crate::session::{Links, Session};
use retrohost_plugin_api::abi::wake;
use retrohost_plugin_api::boundary::MAX_REPORT_SIZE;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde_json::Value;
use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A machine that has left its files alone for this long is between two jobs.
const QUIET: Duration = Duration::from_secs(1);
const QUIET_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// The machine is not served while a question is open.
const CONFIRM_TIMEOUT: Duration = Duration::from_secs(600);

pub struct Context {
    pub session: Arc<Session>,
    pub run: Arc<Run>,
    pub began: Instant,
    /// The call that the plugin is working on.
    call: RefCell<Option<Arc<Call>>>,
    /// A cancelled call ends one wait only, so that the plugin can then tidy up on the link.
    has_reported_cancel: Cell<bool>,
}

impl Context {
    pub(in crate::session) fn new(session: Arc<Session>, run: Arc<Run>) -> Self {
        Self {
            session,
            run,
            began: Instant::now(),
            call: RefCell::default(),
            has_reported_cancel: Cell::default(),
        }
    }

    pub fn call(&self) -> Option<Arc<Call>> {
        self.call.borrow().clone()
    }

    pub fn is_call_cancelled(&self) -> bool {
        match &*self.call.borrow() {
            Some(call) => call.cancel.is_cancelled() || self.run.stop_level() >= StopLevel::Grace,
            None => false,
        }
    }

    /// Fails if a wait has to end now.
    fn check_interruption(&self) -> Result<()> {
        self.run.check(StopLevel::Now)?;
        if self.is_call_cancelled() && !self.has_reported_cancel.get() {
            self.has_reported_cancel.set(true);
            return Err(cancel::cancelled());
        }
        Ok(())
    }

    pub(in crate::session) fn with_links<T>(
        &self,
        body: impl FnOnce(&mut Links, &Interrupt<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run.check(StopLevel::Revoked)?;
        let interrupt = Interrupt {
            waker: &self.session.waker,
            check: &|| self.check_interruption(),
        };
        self.run.waiting(|| {
            let mut links = self.session.links.lock();
            body(links.as_mut().ok_or_else(run::stopped)?, &interrupt)
        })
    }

    fn is_machine_quiet(&self) -> bool {
        let clock = &self.session.environment.clock;
        let disk_quiet = Duration::from_millis(self.run.plugin.description().disk_change_quiet_ms);
        let activity = self.run.activity.lock();
        activity.open_files == 0
            && activity
                .files_used
                .is_none_or(|used| clock.since(used) >= QUIET)
            && self.session.drives.unused_for() >= QUIET.max(disk_quiet)
    }

    /// The plugin's wait between two exchanges, which is where a run ends in good order.
    pub fn wait(&self, timeout: Duration) -> Result<u32> {
        self.run.activity.lock().has_waited = true;
        let deadline = deadline_in(timeout);
        self.with_links(|Links { main, sides }, interrupt| {
            loop {
                let mut wake_at = deadline;
                match self.run.stop_level() {
                    StopLevel::None => {}
                    StopLevel::WhenQuiet if !self.is_machine_quiet() => {
                        wake_at = earliest(deadline, Some(Instant::now() + QUIET_CHECK_INTERVAL));
                    }
                    _ => return Err(run::stopped()),
                }
                match main.take_notice() {
                    Some(Notice::Connected) => return Ok(wake::CONNECTED),
                    Some(Notice::Disconnected) => return Ok(wake::DISCONNECTED),
                    None => {}
                }
                if let Some(call) = self.session.calls.advance() {
                    self.call.replace(Some(call));
                    self.has_reported_cancel.set(false);
                    return Ok(wake::CALL);
                }
                if main.await_input(sides, interrupt.waker, wake_at) {
                    return Ok(wake::INPUT);
                }
                if has_passed(deadline) {
                    return Ok(wake::TIMEOUT);
                }
            }
        })
    }

    pub fn sleep(&self, duration: Duration) -> Result<()> {
        let deadline = deadline_in(duration);
        self.run.waiting(|| {
            loop {
                self.check_interruption()?;
                if has_passed(deadline) {
                    return Ok(());
                }
                self.session.waker.sleep(deadline);
            }
        })
    }

    /// Asks the caller, and waits until that has agreed or cancelled.
    pub fn confirm(&self, text: &str) -> Result<()> {
        let Some(call) = self.call() else {
            return Err(Error::invalid("a question needs a call"));
        };
        if text.len() > MAX_REPORT_SIZE {
            return Err(Error::invalid(format!(
                "a question holds at most {MAX_REPORT_SIZE} bytes"
            )));
        }
        call.report(Report::Question(text.into()));
        let deadline = deadline_in(CONFIRM_TIMEOUT);
        self.run.waiting(|| {
            loop {
                self.check_interruption()?;
                call.cancel.check()?;
                if !call.is_asking() {
                    return Ok(());
                }
                if has_passed(deadline) {
                    return Err(Error::other(
                        "no go-ahead came for ten minutes; run the command again",
                    ));
                }
                self.session.waker.sleep(deadline);
            }
        })
    }

    pub fn finish_call(&self, answer: Result<Value>) -> Result<()> {
        let Some(call) = self.call.take() else {
            return Err(Error::invalid("no call is under way"));
        };
        self.session.health.lock().transfer = None;
        call.answer(match answer {
            // The caller did not ask for this, and should learn who did.
            Err(error) if error.is(ErrorKind::Cancelled) && !call.cancel.is_cancelled() => {
                Err(Error::new(
                    ErrorKind::Stopped,
                    format!("the session was stopped: {error}"),
                ))
            }
            answer => answer,
        });
        Ok(())
    }
}
