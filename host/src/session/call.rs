//! Calls on their way from a command or script to a plugin's thread, and back.

use super::{Phase, Session};
use crate::base::cancel::{self, Cancel};
use crate::base::event::Event;
use parking_lot::{Condvar, Mutex, MutexGuard};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde_json::{Map, Value, json};
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

const MAX_WAITING: usize = 32;
const MAX_REPORTS: usize = 64;
/// How long a plugin is given to leave its machine ready for the next call.
const TIME_TO_CANCEL: Duration = Duration::from_secs(10);
const CANCEL_CHECK: Duration = Duration::from_millis(50);

pub struct Call {
    pub request: String,
    pub cancel: Cancel,
    progress: Mutex<Progress>,
    changed: Condvar,
}

/// What a caller hears before the answer.
pub enum Report {
    Event(Event),
    /// The plugin goes on once this has been heard, unless the call is cancelled by then.
    Question(String),
}

#[derive(Default)]
struct Progress {
    reports: VecDeque<Report>,
    is_asking: bool,
    answer: Option<Result<Value>>,
}

impl Call {
    /// Passes something on to the caller. A slow caller misses the oldest.
    pub fn report(&self, report: Report) {
        let mut progress = self.progress.lock();
        progress.is_asking = matches!(report, Report::Question(_));
        if progress.reports.len() == MAX_REPORTS {
            progress.reports.pop_front();
        }
        progress.reports.push_back(report);
        self.changed.notify_one();
    }

    pub fn is_asking(&self) -> bool {
        self.progress.lock().is_asking
    }

    pub fn answer(&self, answer: Result<Value>) {
        self.progress.lock().answer.get_or_insert(answer);
        self.changed.notify_one();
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
        // Cancelled too, so that a plugin that comes round does not carry on with nobody listening.
        self.current
            .lock()
            .take()
            .inspect(|call| call.cancel.cancel())
            .inspect(|call| call.answer(Err(why.clone())));
    }

    pub fn fail_all(&self, why: &Error) {
        self.fail_current(why);
        self.waiting
            .lock()
            .drain(..)
            .for_each(|call| call.answer(Err(why.clone())));
    }

    /// False if the plugin has already taken it.
    fn withdraw(&self, call: &Arc<Call>) -> bool {
        let mut waiting = self.waiting.lock();
        waiting
            .iter()
            .position(|other| Arc::ptr_eq(other, call))
            .and_then(|at| waiting.remove(at))
            .is_some()
    }
}

impl Session {
    /// Calls a method of the plugin and blocks until it has answered. `options` apply to this call
    /// alone, and `report` gets the events that it raises.
    pub fn call(
        &self,
        method: &str,
        arguments: &[Value],
        options: &Map<String, Value>,
        cancel: &Cancel,
        report: &mut dyn FnMut(&Report),
    ) -> Result<Value> {
        let call = self.enqueue(self.request(method, arguments, options)?)?;
        let (mut progress, mut give_up) = (call.progress.lock(), None);
        loop {
            if let Some(next) = progress.reports.pop_front() {
                MutexGuard::unlocked(&mut progress, || report(&next));
                if matches!(next, Report::Question(_)) && !cancel.is_cancelled() {
                    progress.is_asking = false;
                    self.waker.wake();
                }
            } else if let Some(answer) = progress.answer.take() {
                // Only what `request` refuses is the caller's mistake.
                return answer.map_err(|error| {
                    if error.is(ErrorKind::Invalid) {
                        Error::other(error.to_string())
                    } else {
                        error
                    }
                });
            } else {
                call.changed.wait_for(&mut progress, CANCEL_CHECK);
            }
            if cancel.is_cancelled() {
                call.cancel.cancel();
                self.waker.wake();
                let is_late =
                    Instant::now() > *give_up.get_or_insert(Instant::now() + TIME_TO_CANCEL);
                if is_late || MutexGuard::unlocked(&mut progress, || self.calls.withdraw(&call)) {
                    return Err(cancel::cancelled());
                }
            }
        }
    }

    fn request(
        &self,
        method: &str,
        arguments: &[Value],
        options: &Map<String, Value>,
    ) -> Result<String> {
        let plugin = self.plugin()?;
        let arguments = plugin.description.find_method(method)?.bind(arguments)?;
        if let Some(name) = options
            .keys()
            .find(|name| crate::plugins::LINE_OPTIONS.contains(&name.as_str()))
        {
            return Err(Error::invalid(format!(
                "`{name}` belongs to the session's link; set it in the configuration"
            )));
        }
        let given = self.config.options.iter().chain(options);
        let options = retrohost_plugin_api::Values::check(
            "option",
            &plugin.description.all_options(),
            given,
        )?;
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
            return Err(Error::other(format!(
                "session {} is not running: {error}",
                self.name()
            )));
        }
        let mut waiting = self.calls.waiting.lock();
        if waiting.len() == MAX_WAITING {
            return Err(Error::new(
                ErrorKind::Busy,
                format!("{MAX_WAITING} calls are waiting already; try again later"),
            ));
        }
        let call = Arc::new(Call {
            request,
            cancel: Cancel::default(),
            progress: Mutex::default(),
            changed: Condvar::new(),
        });
        waiting.push_back(call.clone());
        self.waker.wake();
        Ok(call)
    }
}
