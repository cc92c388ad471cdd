//! The time by which sessions are supervised and disks are changed. Tests pass in their own.

use super::cancel::Cancel;
use retrohost_plugin_api::Result;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub type Timer = Pin<Box<dyn Future<Output = ()> + Send>>;
pub type SharedClock = Arc<dyn Clock>;

pub trait Clock: Send + Sync {
    fn now(&self) -> Instant;

    /// Blocks the thread, and fails as soon as `cancel` is raised.
    fn sleep(&self, duration: Duration, cancel: &Cancel) -> Result<()>;

    /// A future that is ready at `deadline`.
    fn timer(&self, deadline: Instant) -> Timer;

    fn since(&self, earlier: Instant) -> Duration {
        self.now().saturating_duration_since(earlier)
    }
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn sleep(&self, duration: Duration, cancel: &Cancel) -> Result<()> {
        cancel.sleep(duration)
    }

    fn timer(&self, deadline: Instant) -> Timer {
        Box::pin(tokio::time::sleep_until(deadline.into()))
    }
}

#[cfg(test)]
pub mod manual {
    use super::*;
    use parking_lot::Mutex;
    use tokio::sync::{oneshot, watch};

    type SleepHook = Box<dyn FnMut() + Send>;

    /// It moves only when a test advances it, or a thread sleeps on it.
    pub struct ManualClock {
        now: watch::Sender<Instant>,
        /// Each sender closes when its timer is dropped.
        timers: Mutex<Vec<(Instant, oneshot::Sender<()>)>>,
        after_sleep: Mutex<Option<SleepHook>>,
    }

    impl ManualClock {
        pub fn new() -> Arc<Self> {
            Arc::new(Self {
                now: watch::Sender::new(Instant::now()),
                timers: Mutex::default(),
                after_sleep: Mutex::default(),
            })
        }

        pub fn advance(&self, duration: Duration) {
            self.now.send_modify(|now| *now += duration);
        }

        /// How long it is until the next timer that something still waits for.
        pub fn next_timer(&self) -> Option<Duration> {
            let mut timers = self.timers.lock();
            timers.retain(|(deadline, waiter)| !waiter.is_closed() && *deadline > self.now());
            timers
                .iter()
                .map(|(deadline, _)| *deadline - self.now())
                .min()
        }

        /// Runs `hook` at the end of each sleep, for what other threads would do meanwhile.
        pub fn after_each_sleep(&self, hook: impl FnMut() + Send + 'static) {
            *self.after_sleep.lock() = Some(Box::new(hook));
        }
    }

    impl Clock for ManualClock {
        fn now(&self) -> Instant {
            *self.now.borrow()
        }

        fn sleep(&self, duration: Duration, cancel: &Cancel) -> Result<()> {
            cancel.check()?;
            self.advance(duration);
            if let Some(hook) = &mut *self.after_sleep.lock() {
                hook();
            }
            Ok(())
        }

        fn timer(&self, deadline: Instant) -> Timer {
            let (waiter, alive) = oneshot::channel();
            self.timers.lock().push((deadline, waiter));
            let mut now = self.now.subscribe();
            Box::pin(async move {
                let _alive = alive;
                let _ = now.wait_for(|now| *now >= deadline).await;
            })
        }
    }
}
