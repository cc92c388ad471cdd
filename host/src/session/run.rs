//! One run of a plugin, from its start to its return.

use crate::base::clock::SharedClock;
use crate::plugins::Plugin;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, ErrorKind, Result, Values};
use serde_json::{Map, Value};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A plugin that has not used the host for this long is hung.
const HUNG_AFTER: Duration = Duration::from_secs(5);

/// A sleeping USB disk takes up to 20 s to spin up, and the kernel gives a command 30 s.
const DISK_HUNG_AFTER: Duration = Duration::from_secs(60);

/// The most time that a plugin can ask for to leave its machine in order.
pub const MAX_STOP_GRACE: Duration = Duration::from_secs(5);

/// When a run is to end. It only ever grows more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StopLevel {
    None,
    /// Once the machine has no file open and has left its disks alone.
    WhenQuiet,
    /// Between two exchanges.
    AtNextWait,
    /// As before, and a call is cancelled. This lasts for the plugin's stop grace.
    Grace,
    /// At any wait. Files can still be written, so that the plugin can tidy up.
    Now,
    /// The thread has been given up on, and may touch nothing more.
    Revoked,
}

/// What the plugin's thread is state.
#[derive(Clone, Copy)]
enum State {
    OwnCode { since: Instant },
    FileOperation { since: Instant },
    Waiting,
}

pub struct RunActivity {
    pub stop_level: StopLevel,
    state: State,
    /// The plugin has finished starting, and has waited for its machine at least once.
    pub has_waited: bool,
    pub open_files: usize,
    pub files_used: Option<Instant>,
}

pub struct Run {
    pub plugin: Arc<dyn Plugin>,
    pub options: Values,
    clock: SharedClock,
    pub activity: Mutex<RunActivity>,
    /// What the plugin shows in the status.
    pub details: Mutex<Map<String, Value>>,
}

impl Run {
    pub fn new(plugin: Arc<dyn Plugin>, options: Values, clock: SharedClock) -> Arc<Self> {
        let activity = RunActivity {
            stop_level: StopLevel::None,
            // A run begins with a look at its root.
            state: State::FileOperation { since: clock.now() },
            has_waited: false,
            open_files: 0,
            files_used: None,
        };
        Arc::new(Self {
            plugin,
            options,
            clock,
            activity: Mutex::new(activity),
            details: Mutex::default(),
        })
    }

    pub fn stop_grace(&self) -> Duration {
        Duration::from_millis(self.plugin.description().stop_grace_ms).min(MAX_STOP_GRACE)
    }

    pub fn stop_level(&self) -> StopLevel {
        self.activity.lock().stop_level
    }

    pub fn escalate_to(&self, level: StopLevel) {
        let mut activity = self.activity.lock();
        activity.stop_level = activity.stop_level.max(level);
    }

    /// Fails once the run is to stop at least as urgently as `level`.
    pub fn check(&self, level: StopLevel) -> Result<()> {
        if self.stop_level() >= level {
            Err(stopped())
        } else {
            Ok(())
        }
    }

    /// Runs one of the host's waits. However long that takes, it is not a hang.
    pub fn waiting<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.activity.lock().state = State::Waiting;
        let result = wait();
        self.enter_plugin();
        result
    }

    /// Notes that the plugin's own code runs from now on.
    pub fn enter_plugin(&self) {
        self.activity.lock().state = State::OwnCode {
            since: self.clock.now(),
        };
    }

    /// Admits and runs a file operation. Its time is the disk's, and not the plugin's.
    pub fn use_files<T>(&self, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut activity = self.activity.lock();
        if activity.stop_level == StopLevel::Revoked {
            return Err(stopped());
        }
        let now = self.clock.now();
        activity.state = State::FileOperation { since: now };
        activity.files_used = Some(now);
        drop(activity);
        let result = operation();
        self.enter_plugin();
        result
    }

    /// An error if the plugin, or its disk, has not been heard from for too long.
    pub fn hang(&self) -> Option<Error> {
        let message = match self.activity.lock().state {
            State::OwnCode { since } if self.clock.since(since) >= HUNG_AFTER => format!(
                "the {} plugin has hung for over {HUNG_AFTER:?}; drop in a corrected plugin or restart retrohost",
                self.plugin.name()
            ),
            State::FileOperation { since } if self.clock.since(since) >= DISK_HUNG_AFTER => {
                format!(
                    "the session's disk has hung for over {DISK_HUNG_AFTER:?}; check its cable, power or network"
                )
            }
            _ => return None,
        };
        Some(Error::new(ErrorKind::Timeout, message))
    }
}

pub fn stopped() -> Error {
    Error::new(ErrorKind::Stopped, "the session is stopping")
}
