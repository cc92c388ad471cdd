//! Time, as far as a Pi without a battery can know it.

use crate::base::{state, time};
use parking_lot::Mutex;
use retrohost_plugin_api::Result;
use std::path::{Path, PathBuf};
use std::time::Instant;

pub type BootId = [u8; 36];

/// In nanoseconds. The history keeps times to the microsecond, so this is the step from one to the
/// next.
pub const MICROSECOND: i64 = 1000;

/// The running time is stored when it has gone on by so many milliseconds.
const SAVE_INTERVAL: u64 = 10 * 60 * 1000;

/// A time as the history keeps it: rounded down to the microsecond, and not before 1970.
pub fn to_label(unix_nanos: i64) -> i64 {
    unix_nanos.max(0) / MICROSECOND * MICROSECOND
}

/// What the operating system says. Tests put their own in its place.
pub struct System {
    pub boot: BootId,
    /// Nanoseconds since 1970, perhaps far off.
    pub wall_clock: Box<dyn Fn() -> i64 + Send + Sync>,
}

impl Default for System {
    fn default() -> Self {
        let text = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Self {
            boot: text.first_chunk().copied().unwrap_or([0; 36]),
            wall_clock: Box::new(time::now),
        }
    }
}

pub struct Clock {
    system: System,
    file: PathBuf,
    running: Mutex<RunningTime>,
}

struct RunningTime {
    since: Instant,
    /// The value at `since`.
    start: u64,
    saved: u64,
}

impl Clock {
    /// `file` keeps the running time. Losing it only makes the history seem younger for a while.
    pub fn new(system: System, file: PathBuf) -> Self {
        let saved = state::load(&file).unwrap_or(0);
        Self {
            system,
            file,
            running: Mutex::new(RunningTime {
                since: Instant::now(),
                start: saved,
                saved,
            }),
        }
    }

    pub fn boot(&self) -> BootId {
        self.system.boot
    }

    /// The wall clock, to the microsecond. It labels states, and decides nothing alone.
    pub fn label(&self) -> i64 {
        to_label((self.system.wall_clock)())
    }

    /// For how many milliseconds retrohost has run in this home. No clock setting changes that.
    pub fn running_time(&self) -> u64 {
        let running = self.running.lock();
        running
            .start
            .saturating_add(running.since.elapsed().as_millis() as u64)
    }

    /// Catches up with a running time that is on record.
    pub fn advance_to(&self, recorded: u64) {
        let behind = recorded.saturating_sub(self.running_time());
        self.running.lock().start += behind;
    }

    pub fn save_if_due(&self) -> Result<()> {
        let now = self.running_time();
        let is_due = now.saturating_sub(self.running.lock().saved) >= SAVE_INTERVAL;
        if is_due && self.file.parent().is_some_and(Path::is_dir) {
            state::save(&self.file, &now)?;
            self.running.lock().saved = now;
        }
        Ok(())
    }
}
