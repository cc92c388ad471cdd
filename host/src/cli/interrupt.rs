//! Ctrl-C, for commands that end by themselves.

use crate::base::cancel::{self, Cancel};
use retrohost_plugin_api::{Error, Result};
use tokio::signal::unix::{SignalKind, signal};

/// The first Ctrl-C asks `work` to give up in good order, and the second does not wait. A terminal
/// that closes only ever asks, since it may say so twice.
pub fn run_interruptibly(
    cancel: &Cancel,
    work: impl FnOnce() -> Result<()> + Send + 'static,
) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_name("main")
        .build()?;
    let outcome = runtime.block_on(async {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hang_up = if is_ignored(libc::SIGHUP) { None } else { Some(signal(SignalKind::hangup())?) };
        // A write past `ulimit -f` must fail like any other, and not end the process.
        let _file_size = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
        let mut work = tokio::task::spawn_blocking(work);
        loop {
            let is_insistent = tokio::select! {
                joined = &mut work => return joined.map_err(|panic| Error::other(panic.to_string()))?,
                _ = interrupt.recv() => true,
                _ = terminate.recv() => true,
                Some(()) = async { hang_up.as_mut()?.recv().await } => false,
            };
            if is_insistent && cancel.is_cancelled() {
                return Err(cancel::cancelled());
            }
            cancel.cancel();
        }
    });
    runtime.shutdown_background();
    outcome
}

/// Whether we were started with a signal ignored, as `nohup` does with SIGHUP.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|digits| u64::from_str_radix(digits.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (signal - 1)) != 0)
}
