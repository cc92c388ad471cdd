//! Time, and sleeping.

use crate::Result;
use crate::abi::HostBox;
use crate::boundary::{nanos, result, system_time, unix_nanos};
use std::rc::Rc;
use std::time::{Duration, SystemTime};

/// Time as the host keeps it. Under the test kit it is virtual, so tests never wait.
#[derive(Clone)]
pub struct Clock(Rc<HostBox>);

impl Clock {
    pub(super) fn new(raw: Rc<HostBox>) -> Self {
        Self(raw)
    }

    /// Time since some start, on a clock that never jumps.
    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(result(self.0.elapsed()).unwrap_or_default())
    }

    /// The time of day.
    pub fn now(&self) -> SystemTime {
        system_time(result(self.0.now()).unwrap_or_default())
    }

    /// Seconds by which the host's local time is ahead of UTC at `time`.
    pub fn utc_offset(&self, time: SystemTime) -> i32 {
        result(self.0.utc_offset(unix_nanos(time))).unwrap_or_default()
    }

    /// Waits. Input that arrives meanwhile is kept.
    pub fn sleep(&self, duration: Duration) -> Result<()> {
        result(self.0.sleep(nanos(duration)))
    }
}
