//! Small pieces that every other layer uses.

pub mod cancel;
pub mod clock;
pub mod copy;
pub mod disk;
pub mod event;
pub mod home;
pub mod json;
pub mod log;
pub mod owner;
pub mod staged;
pub mod state;
pub mod sync;
pub mod task;
pub mod text;
pub mod time;
pub mod troubles;
pub mod watch;

use retrohost_plugin_api::{Context, Result};
use std::thread::JoinHandle;

/// Starts a thread. Its name prefixes what it logs.
pub fn spawn<T: Send + 'static>(
    name: &str,
    body: impl FnOnce() -> T + Send + 'static,
) -> Result<JoinHandle<T>> {
    std::thread::Builder::new()
        .name(text::printable(name))
        .spawn(body)
        .about("cannot start a thread")
}

/// Lets every machine's thread go before the calling one. This cannot be undone.
pub fn yield_to_machines() {
    sync::mark_thread_as_background();
    // Failing to be polite harms nothing.
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 15);
}
