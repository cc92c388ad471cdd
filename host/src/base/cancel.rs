//! Asking blocking work to give up.

use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::sync::Arc;
use std::time::Duration;

/// A flag that stays raised. Clones share it.
#[derive(Clone, Default)]
pub struct Cancel(Arc<Flag>);

#[derive(Default)]
struct Flag {
    is_raised: Mutex<bool>,
    raised: Condvar,
}

impl Cancel {
    pub fn cancel(&self) {
        *self.0.is_raised.lock() = true;
        self.0.raised.notify_all();
    }

    pub fn is_cancelled(&self) -> bool {
        *self.0.is_raised.lock()
    }

    pub fn check(&self) -> Result<()> {
        if self.is_cancelled() {
            Err(cancelled())
        } else {
            Ok(())
        }
    }

    /// Waits for `duration`, or fails as soon as the flag is raised.
    pub fn sleep(&self, duration: Duration) -> Result<()> {
        self.0
            .raised
            .wait_while_for(&mut self.0.is_raised.lock(), |raised| !*raised, duration);
        self.check()
    }
}

pub fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "cancelled")
}
