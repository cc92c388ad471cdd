//! A script's queue of events. It belongs to the script and not to a version, so a reload loses none.

use super::version::Version;
use crate::base::event::{Event, Listener};
use parking_lot::{Condvar, Mutex};
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

/// The room for scripts' events, in events and in bytes. The host's own have as much again, so
/// that no script can crowd them out.
pub const CAPACITY: usize = 4096;
const CAPACITY_BYTES: usize = 4 << 20;

/// Whether a handler registered for `pattern` gets the event `name`.
pub fn matches(pattern: &str, name: &str) -> bool {
    pattern == name || (pattern == "*" && name != "transfer.progress")
}

fn is_among(event: &Event, patterns: &HashSet<String>) -> bool {
    patterns.contains(&event.name) || (patterns.contains("*") && matches("*", &event.name))
}

#[derive(Default)]
struct Queue {
    events: VecDeque<Arc<Event>>,
    weight: usize,
    /// The events that some version has a handler for.
    wanted: HashSet<String>,
    /// Set while a version loads, since what that one wants is not known yet.
    wants_all: bool,
    dropped: u64,
}

#[derive(Default)]
pub struct Inbox {
    queue: Mutex<Queue>,
    arrived: Condvar,
}

impl Listener for Inbox {
    fn hear(&self, event: &Arc<Event>) {
        let mut queue = self.queue.lock();
        let is_wanted = is_among(event, &queue.wanted);
        if !is_wanted && !queue.wants_all {
            return;
        }
        // Progress is news only until the next report.
        let is_dispensable = !is_wanted || event.name == "transfer.progress";
        let halves = if is_dispensable {
            1
        } else if event.is_from_script {
            2
        } else {
            4
        };
        if queue.events.len() < CAPACITY / 2 * halves && queue.weight < CAPACITY_BYTES / 2 * halves
        {
            queue.weight += event.weight();
            queue.events.push_back(event.clone());
            self.arrived.notify_all();
        } else if !is_dispensable {
            queue.dropped += 1;
        }
    }
}

impl Inbox {
    pub fn want(&self, name: &str) {
        self.queue.lock().wanted.insert(name.into());
    }

    pub fn want_all(&self) {
        self.queue.lock().wants_all = true;
    }

    /// Narrows the queue to `names`, which is none if no version runs.
    pub fn want_only(&self, names: HashSet<String>) {
        let mut queue = self.queue.lock();
        queue.events.retain(|event| is_among(event, &names));
        queue.weight = queue.events.iter().map(|event| event.weight()).sum();
        (queue.wanted, queue.wants_all) = (names, false);
    }

    /// The next event that `version` has a handler for; none at `deadline`, or once it has been
    /// retired. The others stay, for a version that is loading.
    pub fn take(&self, version: &Version, deadline: Instant) -> Option<Arc<Event>> {
        let first = |queue: &Queue| {
            let activity = version.activity();
            queue
                .events
                .iter()
                .position(|event| is_among(event, &activity.events))
        };
        let mut queue = self.queue.lock();
        self.arrived.wait_while_until(
            &mut queue,
            |queue| first(queue).is_none() && !version.is_retired(),
            deadline,
        );
        let at = first(&queue).filter(|_| version.begin_handler())?;
        let event = queue.events.remove(at)?;
        queue.weight -= event.weight();
        Some(event)
    }

    /// Has waiting versions look again at whether they are retired.
    pub fn wake(&self) {
        let _queue = self.queue.lock();
        self.arrived.notify_all();
    }

    pub fn is_empty(&self) -> bool {
        self.queue.lock().events.is_empty()
    }

    /// How many events have not fitted, in all.
    pub fn dropped(&self) -> u64 {
        self.queue.lock().dropped
    }
}
