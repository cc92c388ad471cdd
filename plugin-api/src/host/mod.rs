//! The safe face of what the daemon lends to a plugin.

mod checkpoint;
mod clock;
mod events;
mod file;
mod link;
mod store;

pub use checkpoint::Checkpoint;
pub use clock::Clock;
pub use events::{Events, Transfer};
pub use file::{File, FileId, Metadata, Staged};
pub use link::{Link, LinkKind};
pub use store::{Access, Entry, Store, Tie};

use crate::abi::{HostBox, wake};
use crate::boundary::{nanos, outcome, result};
use crate::{Result, Values};
use serde::Deserialize;
use serde_json::Value;
use std::rc::Rc;
use std::time::Duration;

/// However much input is buffered, the host gets a turn this often, for calls and stops.
const HOST_TURN_INTERVAL: Duration = Duration::from_millis(100);
/// A plugin that leaves its input alone this many times in a row is waiting for more.
const MAX_IDLE_SERVES: u32 = 8;

/// Everything that a session can reach.
#[non_exhaustive]
pub struct Host {
    /// The line or connection to the machine.
    pub link: Link,
    /// The only folder that the machine may reach. What is replaced or removed here stays in the
    /// history.
    pub root: Store,
    /// A private folder for this session, outside the root, that outlives restarts.
    pub state: Store,
    /// The numbered drives.
    pub drives: Drives,
    /// Time, and sleeping.
    pub clock: Clock,
    /// Events, transfers and status.
    pub events: Events,
    /// The declared options, checked and with their defaults.
    pub options: Values,
    raw: Rc<HostBox>,
    alarm: Option<Duration>,
    last_host_turn: Duration,
    last_progress: (u64, usize),
    idle_serves: u32,
}

impl Host {
    pub(crate) fn new(raw: HostBox) -> Result<Self> {
        let raw = Rc::new(raw);
        Ok(Self {
            link: Link::new(result(raw.link())?)?,
            root: Store::new(result(raw.root())?),
            state: Store::new(result(raw.state())?),
            drives: Drives(raw.clone()),
            clock: Clock::new(raw.clone()),
            events: Events::new(raw.clone()),
            options: serde_json::from_str(&result(raw.options())?)?,
            raw,
            alarm: None,
            last_host_turn: Duration::ZERO,
            last_progress: (0, 0),
            idle_serves: 0,
        })
    }

    /// Has [`Protocol::alarm`](crate::Protocol::alarm) run once, between exchanges, after `delay`.
    /// This replaces an alarm that is already set; `None` clears it.
    pub fn set_alarm(&mut self, delay: Option<Duration>) {
        self.alarm = delay.map(|delay| self.clock.elapsed().saturating_add(delay));
    }

    /// Listens on a second TCP port, `port_offset` above the link's. The newest connection wins,
    /// and input there does not wake the session. Call [`Link::connect`] before each use.
    pub fn side_link(&self, port_offset: u16) -> Result<Link> {
        Link::new(result(self.raw.side_link(port_offset))?)
    }

    /// Says that the machine is at work, as any use of a file does. An edited configuration or a
    /// newer plugin waits for it to be quiet. Since 1.1.
    pub fn mark_busy(&self) -> Result<()> {
        result(self.raw.mark_busy())
    }

    /// Whether the caller has given up on the present call.
    pub fn call_cancelled(&self) -> bool {
        result(self.raw.call_cancelled()).unwrap_or(true)
    }

    /// Shows `text` to whoever made the present call and, if that is a person at a terminal, waits
    /// for a go-ahead. A refusal is an error of kind `Cancelled`.
    pub fn confirm(&self, text: &str) -> Result<()> {
        result(self.raw.confirm(text.into()))
    }

    /// Idles until there is something to do, and says what; see [`wake`].
    pub(crate) fn wait(&mut self) -> Result<u32> {
        let timeout = self
            .alarm
            .map_or(Duration::MAX, |at| at.saturating_sub(self.clock.elapsed()));
        let reason = if timeout.is_zero() {
            wake::TIMEOUT
        } else if !self.has_input_to_serve() {
            self.wait_in_host(timeout)?
        } else if self.clock.elapsed() < self.last_host_turn + HOST_TURN_INTERVAL {
            wake::INPUT
        } else {
            match self.wait_in_host(Duration::ZERO)? {
                wake::TIMEOUT => wake::INPUT,
                other => other,
            }
        };
        if reason == wake::TIMEOUT {
            self.alarm = None;
        }
        Ok(reason)
    }

    /// Whether input is buffered that the plugin has not already declined to read.
    fn has_input_to_serve(&mut self) -> bool {
        let progress = self.link.progress();
        if progress == self.last_progress {
            self.idle_serves = self.idle_serves.saturating_add(1);
        } else {
            self.idle_serves = 0;
        }
        self.last_progress = progress;
        !self.link.buffered().is_empty() && self.idle_serves < MAX_IDLE_SERVES
    }

    fn wait_in_host(&mut self, timeout: Duration) -> Result<u32> {
        let reason = result(self.raw.wait(nanos(timeout)))?;
        self.last_host_turn = self.clock.elapsed();
        if matches!(reason, wake::CONNECTED | wake::DISCONNECTED) {
            // Half a request from one connection must never be completed by the next.
            self.link.consume(usize::MAX);
        }
        Ok(reason)
    }

    pub(crate) fn take_call(&self) -> Result<Call> {
        Ok(serde_json::from_str(&result(self.raw.take_call())?)?)
    }

    pub(crate) fn finish_call(&self, answer: Result<Value>) -> Result<()> {
        result(
            self.raw
                .finish_call(outcome(answer.map(|value| value.to_string().into()))),
        )
    }
}

/// A request from the command line or a script.
#[derive(Deserialize)]
#[non_exhaustive]
pub struct Call {
    /// One of the declared methods.
    pub method: String,
    /// Its arguments, by their declared names.
    pub arguments: Values,
    /// The session's options, with any that the caller set for this call.
    pub options: Values,
}

/// The numbered drives. Users change disks at any time, so ask again for each request.
pub struct Drives(Rc<HostBox>);

impl Drives {
    /// The numbers of the drives that hold a disk.
    pub fn mounted(&self) -> Result<Vec<u8>> {
        Ok(result(self.0.mounted_drives())?.into_vec())
    }

    /// Whether the user has given a drive an image, even one that is missing now. Since 1.1.
    pub fn is_assigned(&self, number: u8) -> Result<bool> {
        result(self.0.drive_is_assigned(number))
    }

    /// The disk that is in a drive now. The handle stays with that disk if it is changed.
    pub fn disk(&self, number: u8) -> Result<File> {
        result(self.0.drive(number)).map(File::new)
    }
}
