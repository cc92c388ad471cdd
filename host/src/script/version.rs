//! What other threads can know of, and ask of, one load of a script.

use crate::base::cancel::Cancel;
use parking_lot::{Condvar, Mutex, MutexGuard};
use rustix::process::Pid;
use std::collections::HashSet;
use std::time::{Duration, Instant};

/// The error of a version that [is stuck](Version::is_stuck).
pub const STUCK: &str = "it is stuck where it cannot be stopped, as in a pattern with many `.-`, \
    and has been cut off; correct and save it";

/// How long a new version waits for the old one's handler, unless that is making a backup.
const HANDOVER_TIMEOUT: Duration = Duration::from_millis(200);

/// A replaced version may go on for this long, and in any case for this many waits.
const MAX_TIME_AFTER_RETIREMENT: Duration = Duration::from_secs(10);
const MAX_WAITS_AFTER_RETIREMENT: u32 = 10;

#[derive(Default)]
pub struct VersionActivity {
    pub retired_at: Option<Instant>,
    pub in_handler: bool,
    pub in_backup: bool,
    /// How many backups it has finished.
    pub backups: u64,
    /// The waits and long jobs that it has begun since it was retired.
    waits_after_retirement: u32,
    /// The thread, and its processor time when it last showed that it can be stopped; none outside
    /// Lua.
    pub last_tick: Option<(Pid, Duration)>,
    /// The events that it has handlers for.
    pub events: HashSet<String>,
    has_ended: bool,
}

#[derive(Default)]
pub struct Version {
    /// Stops it wherever it is, and revokes its access to everything.
    pub cancel: Cancel,
    activity: Mutex<VersionActivity>,
    changed: Condvar,
}

impl Version {
    pub fn activity(&self) -> MutexGuard<'_, VersionActivity> {
        self.activity.lock()
    }

    pub fn update(&self, change: impl FnOnce(&mut VersionActivity)) {
        change(&mut self.activity.lock());
        self.changed.notify_all();
    }

    /// Lets it finish the handler that it is in, and start no other.
    pub fn retire(&self) {
        self.update(|activity| {
            activity.retired_at.get_or_insert_with(Instant::now);
        });
    }

    pub fn stop(&self) {
        self.retire();
        self.cancel.cancel();
    }

    /// The events that it has handlers for.
    pub fn events(&self) -> HashSet<String> {
        self.activity().events.clone()
    }

    /// The last thing that its thread does.
    pub fn mark_ended(&self) {
        self.update(|activity| {
            activity.has_ended = true;
            activity.in_handler = false;
            activity.in_backup = false;
        });
    }

    pub fn has_ended(&self) -> bool {
        self.activity().has_ended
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

    /// Counts a wait or a long job. True once a replaced version has to be taken for an endless
    /// loop.
    pub fn count_wait_after_retirement(&self) -> bool {
        let mut activity = self.activity();
        let Some(retired_at) = activity.retired_at else {
            return false;
        };
        activity.waits_after_retirement += 1;
        activity.waits_after_retirement > MAX_WAITS_AFTER_RETIREMENT
            && retired_at.elapsed() > MAX_TIME_AFTER_RETIREMENT
    }

    /// Waits for the backup that it is making, if any, but not for the next.
    pub fn await_backup(&self) {
        let mut activity = self.activity();
        let finished = activity.backups;
        self.changed.wait_while(&mut activity, |activity| {
            activity.in_backup && activity.backups == finished
        });
    }

    /// Waits for a retired version's handler: briefly, or else for as long as it is backing up.
    pub fn await_handover(&self) {
        self.changed.wait_while_for(
            &mut self.activity(),
            |activity| activity.in_handler,
            HANDOVER_TIMEOUT,
        );
        self.await_backup();
    }

    /// Waits for its thread to end, but not past `deadline`.
    pub fn await_end(&self, deadline: Instant) {
        self.changed.wait_while_until(
            &mut self.activity(),
            |activity| !activity.has_ended,
            deadline,
        );
    }

    /// Whether it is in code that no hook can interrupt, such as a hopeless pattern match.
    pub fn is_stuck(&self, cpu_limit: Duration) -> bool {
        let Some((thread, ticked)) = self.activity().last_tick else {
            return false;
        };
        let is_far_past = cpu_time_of(thread)
            .is_some_and(|used| used > ticked + cpu_limit + Duration::from_secs(1));
        is_far_past && self.activity().last_tick == Some((thread, ticked))
    }
}

fn cpu_time_of(thread: Pid) -> Option<Duration> {
    let stat = std::fs::read_to_string(format!("/proc/self/task/{}/stat", thread.as_raw_nonzero()))
        .ok()?;
    // User and system time, in hundredths, are the 12th and 13th fields after the name.
    let (_, after_name) = stat.rsplit_once(") ")?;
    let times = after_name.split(' ').skip(11).take(2);
    let hundredths: u64 = times.filter_map(|field| field.parse::<u64>().ok()).sum();
    Some(Duration::from_millis(hundredths * 10))
}
