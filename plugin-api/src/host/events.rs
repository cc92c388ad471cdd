//! Events, status, and reports on transfers.

use super::Clock;
use crate::Result;
use crate::abi::HostBox;
use crate::boundary::{path_bytes, result};
use serde_json::{Value, json};
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);

/// Tells scripts and users what happens. Nothing here blocks.
#[derive(Clone)]
pub struct Events(Rc<HostBox>);

#[expect(
    clippy::needless_pass_by_value,
    reason = "these signatures are released"
)]
impl Events {
    pub(super) fn new(raw: Rc<HostBox>) -> Self {
        Self(raw)
    }

    /// Raises a declared event. `fields` is a JSON object.
    pub fn emit(&self, name: &str, fields: Value) -> Result<()> {
        self.emit_about(name, "", fields)
    }

    /// Raises a declared or [standard](crate::STANDARD_EVENTS) event about a file in the root.
    /// Scripts get its `path` in a form that they can pass on.
    pub fn emit_about(&self, name: &str, path: impl AsRef<Path>, fields: Value) -> Result<()> {
        result(self.0.emit(
            name.into(),
            path_bytes(path.as_ref()),
            fields.to_string().as_str().into(),
        ))
    }

    /// Shows `value` under `key` in the session's status. `Value::Null` removes it.
    pub fn set_status(&self, key: &str, value: Value) -> Result<()> {
        result(
            self.0
                .set_status(key.into(), value.to_string().as_str().into()),
        )
    }

    /// Begins to report on the transfer of a file in the root, of `total` bytes if that is known.
    pub fn transfer(&self, path: impl Into<PathBuf>, total: Option<u64>) -> Transfer {
        let mut transfer = Transfer {
            events: self.clone(),
            path: path.into(),
            done: 0,
            total,
            reported: Duration::ZERO,
            open: true,
        };
        transfer.report();
        transfer
    }
}

/// A transfer under way. It feeds progress bars, and ends in exactly one event: dropping it
/// unfinished raises `transfer.failed`.
pub struct Transfer {
    events: Events,
    path: PathBuf,
    done: u64,
    total: Option<u64>,
    reported: Duration,
    open: bool,
}

impl Transfer {
    /// Notes that `done` bytes have moved in all. Call it freely: events are spaced out.
    pub fn progress(&mut self, done: u64) {
        let completed = Some(done) == self.total && done != self.done;
        self.done = done;
        if completed || self.now() >= self.reported + PROGRESS_INTERVAL {
            self.report();
        }
    }

    /// Warns that the copy may be bad, whatever the machine reports.
    pub fn suspect(&self, reason: impl Display) {
        self.emit("transfer.suspect", json!({ "reason": reason.to_string() }));
    }

    /// The file has arrived whole.
    pub fn received(mut self) {
        self.end("file.received", json!({ "size": self.size() }));
    }

    /// The file has left whole.
    pub fn sent(mut self) {
        self.end("file.sent", json!({ "size": self.size() }));
    }

    /// The transfer has failed.
    pub fn failed(mut self, error: impl Display) {
        self.end("transfer.failed", json!({ "error": error.to_string() }));
    }

    /// The work is over, and was not one file's arrival or departure.
    pub fn finished(mut self) {
        self.open = false;
    }

    fn size(&self) -> u64 {
        if self.done == 0 {
            self.total.unwrap_or(0)
        } else {
            self.done
        }
    }

    fn now(&self) -> Duration {
        Clock::new(self.events.0.clone()).elapsed()
    }

    fn report(&mut self) {
        self.reported = self.now();
        self.emit(
            "transfer.progress",
            json!({ "done": self.done, "total": self.total }),
        );
    }

    fn end(&mut self, event: &str, fields: Value) {
        self.open = false;
        self.emit(event, fields);
    }

    fn emit(&self, event: &str, fields: Value) {
        // A transfer does not fail because its report did.
        if let Err(error) = self.events.emit_about(event, &self.path, fields) {
            tracing::debug!("{event} was not raised: {error}");
        }
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        if self.open {
            self.emit("transfer.failed", json!({ "error": "it was broken off" }));
        }
    }
}
