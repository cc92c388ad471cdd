//! Asking blocking work to give up.

use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::sync::Arc;
use std::time::Duration;

/// A flag that stays raised. Clones share it.
#[derive(Clone, Default)]
pub struct Cancel(Arc<(Mutex<bool>, Condvar)>);

impl Cancel {
    pub fn cancel(&self) {
        *self.0.0.lock() = true;
        self.0.1.notify_all();
    }

    pub fn is_cancelled(&self) -> bool {
        *self.0.0.lock()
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
            .1
            .wait_while_for(&mut self.0.0.lock(), |raised| !*raised, duration);
        self.check()
    }
}

pub fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "cancelled")
}
