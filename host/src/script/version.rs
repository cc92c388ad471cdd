//! What other threads can know of, and ask of, one load of a script.

use crate::base::cancel::Cancel;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::HashSet;
use std::time::{Duration, Instant};

/// How long a new version waits for the old one's handler, unless that is making a backup.
const HANDOVER: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Activity {
    pub retired_at: Option<Instant>,
    pub in_handler: bool,
    pub in_backup: bool,
    /// When the interpreter last showed that it can be stopped; none outside Lua.
    pub last_tick: Option<Instant>,
    /// The events that it has handlers for.
    pub events: HashSet<String>,
    pub has_ended: bool,
}

#[derive(Default)]
pub struct Version {
    /// Stops it wherever it is, and revokes its access to everything.
    pub cancel: Cancel,
    activity: Mutex<Activity>,
    changed: Condvar,
}

impl Version {
    pub fn activity(&self) -> MutexGuard<'_, Activity> {
        self.activity.lock()
    }

    pub fn update(&self, change: impl FnOnce(&mut Activity)) {
        change(&mut self.activity.lock());
        self.changed.notify_all();
    }

    /// Lets it finish the handler that it is in, and start no other.
    pub fn retire(&self) {
        self.update(|activity| _ = activity.retired_at.get_or_insert_with(Instant::now));
    }

    pub fn stop(&self) {
        self.retire();
        self.cancel.cancel();
    }

    pub fn is_retired(&self) -> bool {
        self.activity().retired_at.is_some()
    }

    /// False if it has been retired.
    pub fn begin_handler(&self) -> bool {
        let mut activity = self.activity();
        activity.in_handler = activity.retired_at.is_none();
        activity.in_handler
    }

    pub fn await_backup(&self) {
        self.changed.wait_while(&mut self.activity(), |activity| activity.in_backup);
    }

    /// Waits for a retired version's handler: briefly, or else for as long as it is backing up.
    pub fn await_handover(&self) {
        let mut activity = self.activity();
        while self.changed.wait_while_for(&mut activity, |activity| activity.in_handler, HANDOVER).timed_out()
            && activity.in_backup
        {
            self.changed.wait_while(&mut activity, |activity| activity.in_backup);
        }
    }

    /// False if its thread is still there at `deadline`.
    pub fn await_end(&self, deadline: Instant) -> bool {
        !self
            .changed
            .wait_while_until(&mut self.activity(), |activity| !activity.has_ended, deadline)
            .timed_out()
    }

    /// Whether it is in code that no hook can interrupt, such as a hopeless pattern match.
    pub fn is_stuck(&self, cpu_limit: Duration) -> bool {
        self.activity().last_tick.is_some_and(|tick| tick.elapsed() > cpu_limit)
    }
}
