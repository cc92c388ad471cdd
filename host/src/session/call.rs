//! Calls on their way from a command or script to a plugin's thread, and back.

use super::{Phase, Session};
use crate::base::cancel::{self, Cancel};
use crate::base::task::{Report, Task};
use crate::plugins::LINE_OPTIONS;
use parking_lot::{Condvar, Mutex, MutexGuard};
use retrohost_plugin_api::{Error, ErrorKind, Result, Values};
use serde_json::{Map, Value, json};
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

const MAX_WAITING_CALLS: usize = 32;
const MAX_QUEUED_REPORTS: usize = 64;
/// How long a plugin is given to leave its machine ready for the next call.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(10);
const CANCEL_CHECK_INTERVAL: Duration = Duration::from_millis(50);

pub struct Call {
    /// The JSON that the plugin gets.
    pub request: String,
    pub cancel: Cancel,
    outbox: Mutex<Outbox>,
    outbox_changed: Condvar,
}

/// What the plugin has left for the caller.
#[derive(Default)]
struct Outbox {
    reports: VecDeque<Report>,
    is_asking: bool,
    answer: Option<Result<Value>>,
}

impl Call {
    /// Passes something on to the caller. A slow caller misses the oldest.
    pub fn report(&self, report: Report) {
        let mut outbox = self.outbox.lock();
        outbox.is_asking = matches!(report, Report::Question(_));
        if outbox.reports.len() == MAX_QUEUED_REPORTS {
            outbox.reports.pop_front();
        }
        outbox.reports.push_back(report);
        self.outbox_changed.notify_one();
    }

    pub fn is_asking(&self) -> bool {
        self.outbox.lock().is_asking
    }

    /// Only the first answer counts.
    pub fn answer(&self, answer: Result<Value>) {
        self.outbox.lock().answer.get_or_insert(answer);
        self.outbox_changed.notify_one();
    }
}

#[derive(Default)]
pub struct Queue {
    waiting: Mutex<VecDeque<Arc<Call>>>,
    current: Mutex<Option<Arc<Call>>>,
}

impl Queue {
    /// Makes the next waiting call the current one.
    pub fn advance(&self) -> Option<Arc<Call>> {
        let call = self.waiting.lock().pop_front()?;
        *self.current.lock() = Some(call.clone());
        Some(call)
    }

    pub fn fail_current(&self, why: &Error) {
        if let Some(call) = self.current.lock().take() {
            // Cancelled too, so that a plugin that recovers does not carry on with nobody
            // listening.
            call.cancel.cancel();
            call.answer(Err(why.clone()));
        }
    }

    pub fn fail_all(&self, why: &Error) {
        self.fail_current(why);
        for call in self.waiting.lock().drain(..) {
            call.answer(Err(why.clone()));
        }
    }

    /// False if the plugin has already taken it.
    fn withdraw(&self, call: &Arc<Call>) -> bool {
        let mut waiting = self.waiting.lock();
        let count = waiting.len();
        waiting.retain(|other| !Arc::ptr_eq(other, call));
        waiting.len() < count
    }
}

impl Session {
    /// Calls a method of the plugin and blocks until it has answered. `options` apply to this call
    /// alone.
    pub fn call(
        &self,
        method: &str,
        arguments: &[Value],
        options: &Map<String, Value>,
        task: &mut Task<'_>,
    ) -> Result<Value> {
        let call = self.enqueue(self.check_request(method, arguments, options)?)?;
        match self.await_answer(&call, task) {
            // Only what was refused above is the caller's mistake.
            Err(error) if error.is(ErrorKind::Invalid) => Err(Error::other(error.to_string())),
            answer => answer,
        }
    }

    fn await_answer(&self, call: &Arc<Call>, task: &mut Task<'_>) -> Result<Value> {
        let mut outbox = call.outbox.lock();
        let mut cancelled_at = None;
        loop {
            if let Some(report) = outbox.reports.pop_front() {
                let is_question = matches!(report, Report::Question(_));
                MutexGuard::unlocked(&mut outbox, || task.report(report));
                if is_question && !task.cancel.is_cancelled() {
                    outbox.is_asking = false;
                    self.waker.wake();
                }
            } else if let Some(answer) = outbox.answer.take() {
                return answer;
            } else {
                call.outbox_changed
                    .wait_for(&mut outbox, CANCEL_CHECK_INTERVAL);
            }

            if task.cancel.is_cancelled() {
                call.cancel.cancel();
                self.waker.wake();
                let is_overdue =
                    cancelled_at.get_or_insert_with(Instant::now).elapsed() > CANCEL_TIMEOUT;
                if is_overdue || MutexGuard::unlocked(&mut outbox, || self.calls.withdraw(call)) {
                    return Err(cancel::cancelled());
                }
            }
        }
    }

    /// The request as JSON, if it suits what the plugin declares.
    fn check_request(
        &self,
        method: &str,
        arguments: &[Value],
        options: &Map<String, Value>,
    ) -> Result<String> {
        let plugin = self.plugin()?;
        let arguments = plugin.description().find_method(method)?.bind(arguments)?;
        if let Some(name) = options
            .keys()
            .find(|name| LINE_OPTIONS.contains(&name.as_str()))
        {
            return Err(Error::invalid(format!(
                "`{name}` belongs to the session's link; set it in the configuration"
            )));
        }
        let given = self.config.options.iter().chain(options);
        let options = Values::check("option", &plugin.description().all_options(), given)?;
        Ok(json!({ "method": method, "arguments": arguments, "options": options }).to_string())
    }

    fn enqueue(&self, request: String) -> Result<Arc<Call>> {
        // Held until the call is queued, so that a failure either shows here or fails the call.
        let phase = self.phase.lock();
        let obstacle = match &*phase {
            Phase::Starting(_) => None,
            Phase::Running(run) => run.hang(),
            Phase::Waiting(error) | Phase::Failed(error) => Some(error.clone()),
            Phase::Stopped => Some(Error::other("it has ended")),
        };
        if let Some(error) = obstacle {
            let message = format!("session {} is not running: {error}", self.name());
            return Err(Error::new(ErrorKind::Stopped, message));
        }
        let mut waiting = self.calls.waiting.lock();
        if waiting.len() == MAX_WAITING_CALLS {
            let message = format!("{MAX_WAITING_CALLS} calls are waiting already; try again later");
            return Err(Error::new(ErrorKind::Busy, message));
        }
        let call = Arc::new(Call {
            request,
            cancel: Cancel::default(),
            outbox: Mutex::default(),
            outbox_changed: Condvar::new(),
        });
        waiting.push_back(call.clone());
        self.waker.wake();
        Ok(call)
    }
}
