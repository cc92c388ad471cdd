//! A script's queue of events. It belongs to the script and not to a version, so a reload loses
//! none.

use super::version::Version;
use crate::base::event::{Event, FILE_CHANGE_EVENTS, Listener, TRANSFER_PROGRESS};
use parking_lot::{Condvar, Mutex};
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

/// The room for events that scripts have caused, in events and in bytes.
pub const CAPACITY: usize = 4096;
const CAPACITY_BYTES: usize = 4 << 20;

/// Whether a handler that is registered for `pattern` gets the event `name`.
pub fn matches(pattern: &str, name: &str) -> bool {
    pattern == name || (pattern == "*" && is_covered_by_wildcard(name))
}

/// Progress would flood a handler. And one that keeps a log file would be called by its own writes.
fn is_covered_by_wildcard(name: &str) -> bool {
    name != TRANSFER_PROGRESS && !FILE_CHANGE_EVENTS.contains(&name)
}

fn matches_any(patterns: &HashSet<String>, event: &Event) -> bool {
    patterns.contains(&event.name)
        || (patterns.contains("*") && is_covered_by_wildcard(&event.name))
}

/// The more an event matters, the fuller the queue may be when it is still let in.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Priority {
    /// Nobody misses it: it is progress, or no version is known to want it.
    Dispensable,
    FromScript,
    /// No script can crowd these out.
    FromHost,
}

impl Priority {
    fn share_of(self, capacity: usize) -> usize {
        match self {
            Self::Dispensable => capacity / 2,
            Self::FromScript => capacity,
            Self::FromHost => capacity * 2,
        }
    }
}

#[derive(Default)]
struct Queue {
    events: VecDeque<Arc<Event>>,
    /// Roughly the memory that those take.
    bytes: usize,
    /// The events that some version has a handler for.
    wanted: HashSet<String>,
    /// Set while a version loads, since what that one wants is not known yet.
    wants_all: bool,
    dropped: u64,
}

impl Queue {
    fn has_room_for(&self, priority: Priority) -> bool {
        self.events.len() < priority.share_of(CAPACITY)
            && self.bytes < priority.share_of(CAPACITY_BYTES)
    }

    /// Where the first event is that `version` has a handler for.
    fn position_for(&self, version: &Version) -> Option<usize> {
        let activity = version.activity();
        self.events
            .iter()
            .position(|event| matches_any(&activity.events, event))
    }
}

#[derive(Default)]
pub struct Inbox {
    queue: Mutex<Queue>,
    arrived: Condvar,
}

impl Listener for Inbox {
    fn on_event(&self, event: &Arc<Event>) {
        let mut queue = self.queue.lock();
        let is_wanted = matches_any(&queue.wanted, event);
        if !is_wanted && !queue.wants_all {
            return;
        }
        let priority = if !is_wanted || event.name == TRANSFER_PROGRESS {
            Priority::Dispensable
        } else if event.is_from_script {
            Priority::FromScript
        } else {
            Priority::FromHost
        };
        if queue.has_room_for(priority) {
            queue.bytes += event.memory_size();
            queue.events.push_back(event.clone());
            self.arrived.notify_all();
        } else if priority != Priority::Dispensable {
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

    /// Narrows the queue to `names`, which is empty if no version runs.
    pub fn want_only(&self, names: HashSet<String>) {
        let mut queue = self.queue.lock();
        queue.events.retain(|event| matches_any(&names, event));
        queue.bytes = queue.events.iter().map(|event| event.memory_size()).sum();
        queue.wanted = names;
        queue.wants_all = false;
    }

    /// The next event that `version` has a handler for; none at `deadline`, or once it has been
    /// retired. The others stay, for a version that is loading.
    pub fn take(&self, version: &Version, deadline: Instant) -> Option<Arc<Event>> {
        let mut queue = self.queue.lock();
        let has_to_wait =
            |queue: &mut Queue| queue.position_for(version).is_none() && !version.is_retired();
        self.arrived
            .wait_while_until(&mut queue, has_to_wait, deadline);
        let position = queue.position_for(version)?;
        if !version.begin_handler() {
            return None;
        }
        let event = queue.events.remove(position)?;
        queue.bytes -= event.memory_size();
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
