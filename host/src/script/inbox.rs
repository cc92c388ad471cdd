//! A script's queue of events. It belongs to the script and not to a version, so a reload loses none.

use super::version::Version;
use crate::base::event::{Event, Listener};
use parking_lot::{Condvar, Mutex};
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

pub const CAPACITY: usize = 4096;

#[derive(Default)]
struct Queue {
    events: VecDeque<Arc<Event>>,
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

impl Queue {
    fn wants(&self, event: &Event) -> bool {
        self.wanted.contains(&event.name) || (self.wanted.contains("*") && event.name != "transfer.progress")
    }
}

impl Listener for Inbox {
    fn hear(&self, event: &Arc<Event>) {
        let mut queue = self.queue.lock();
        let is_wanted = queue.wants(event);
        // Progress is news only until the next report, so it never takes the last of the room.
        let is_dispensable = !is_wanted || event.name == "transfer.progress";
        if !is_wanted && !queue.wants_all || is_dispensable && queue.events.len() >= CAPACITY / 2 {
            return;
        }
        if queue.events.len() < CAPACITY {
            queue.events.push_back(event.clone());
            self.arrived.notify_all();
        } else {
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
        (queue.wanted, queue.wants_all) = (names, false);
        let events = std::mem::take(&mut queue.events);
        queue.events = events.into_iter().filter(|event| queue.wants(event)).collect();
    }

    /// The next event for `version`; none at `deadline`, or once the version has been retired.
    pub fn take(&self, version: &Version, deadline: Instant) -> Option<Arc<Event>> {
        let mut queue = self.queue.lock();
        self.arrived.wait_while_until(
            &mut queue,
            |queue| queue.events.is_empty() && !version.is_retired(),
            deadline,
        );
        if queue.events.is_empty() || !version.begin_handler() { None } else { queue.events.pop_front() }
    }

    /// Has waiting versions look again at whether they are retired.
    pub fn wake(&self) {
        let _queue = self.queue.lock();
        self.arrived.notify_all();
    }

    /// How many events have not fitted, in all.
    pub fn dropped(&self) -> u64 {
        self.queue.lock().dropped
    }
}
