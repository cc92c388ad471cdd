//! Loads a library in a process of its own first. Its code runs while it loads, under the loader's
//! lock, so a hang or crash there would take the daemon with it.

use super::{NativePlugin, loader};
use retrohost_plugin_api::{Context, Error, Result};
use std::fs::File;
use std::os::fd::AsFd;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// Holds the plugin's name in the trial's process, whose standard input is the library.
const VARIABLE: &str = "RETROHOST_TRY_PLUGIN";
const TRIAL_TIMEOUT: Duration = Duration::from_secs(5);

/// Fails only for a hang or a crash. Whatever else is wrong, loading it here tells better.
pub fn run(copy: &File, name: &str) -> Result<()> {
    let mut command = Command::new("/proc/self/exe");
    command
        .env(VARIABLE, name)
        .stdin(copy.try_clone()?)
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let mut child = command.spawn().about("cannot try it out")?;

    let give_up = Instant::now() + TRIAL_TIMEOUT;
    while child.try_wait()?.is_none() {
        if Instant::now() > give_up {
            child.kill()?;
            child.wait()?;
            return Err(Error::other("it hangs while it loads; tell its author"));
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    if child.wait()?.success() {
        Ok(())
    } else {
        Err(Error::other(
            "it crashes while it loads; copy it again, or tell its author",
        ))
    }
}

/// True if this process is a trial, which is then over.
pub fn perform_if_asked() -> bool {
    let Ok(name) = std::env::var(VARIABLE) else {
        return false;
    };
    if let Ok(copy) = std::io::stdin().as_fd().try_clone_to_owned()
        && let Ok(entry) = loader::load(copy.into(), &name)
    {
        drop(NativePlugin::new(entry, None));
    }
    true
}
