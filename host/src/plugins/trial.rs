//! Loads a library in a process of its own first. Its code runs while it loads, under the loader's
//! lock, so a hang or crash there would take the daemon with it.

use super::{Plugin, library};
use retrohost_plugin_api::{Context, Error, Result};
use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// Holds the plugin's name in the trial's process, which reads the library from standard input.
const VARIABLE: &str = "RETROHOST_TRY_PLUGIN";
const PATIENCE: Duration = Duration::from_secs(5);

/// Fails only for a hang or a crash. Whatever else is wrong, loading it here tells better.
pub fn run(bytes: &[u8], name: &str) -> Result<()> {
    let mut command = Command::new("/proc/self/exe");
    command.env(VARIABLE, name).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    let mut child = command.spawn().about("cannot try it out")?;
    // A child that has died shows in its status.
    let _ = child.stdin.take().map(|mut input| input.write_all(bytes));
    let give_up = Instant::now() + PATIENCE;
    while child.try_wait()?.is_none() {
        if Instant::now() > give_up {
            child.kill().and_then(|()| child.wait())?;
            return Err(Error::other("it hangs while it loads; tell its author"));
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    if child.wait()?.success() {
        Ok(())
    } else {
        Err(Error::other("it crashes while it loads; copy it again, or tell its author"))
    }
}

/// True if this process is a trial, which is then over.
pub fn perform_if_asked() -> bool {
    let (Ok(name), mut bytes) = (std::env::var(VARIABLE), Vec::new()) else { return false };
    if std::io::stdin().read_to_end(&mut bytes).is_ok() {
        drop(library::load(&bytes, &name).and_then(|entry| Plugin::new(entry, None)));
    }
    true
}
