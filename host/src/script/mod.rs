//! Lua automation. Each script has a Lua state and a thread of its own, and is reloaded when saved.
//!
//! A [`Script`] is what outlives reloads: its queue of events, its stored state and its errors. Each
//! load of it is a [`Version`], which an [`Engine`] runs. [`Scripts`] keeps a folder of them current.

mod api;
mod convert;
mod cron;
mod engine;
mod folder;
mod inbox;
mod lifecycle;
mod once;
mod sandbox;
mod state;
mod triggers;
mod version;

pub use folder::{Scripts, check_syntax};
pub use lifecycle::ScriptStatus;

use crate::operations::Operations;
use parking_lot::Mutex;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// The largest script or module.
pub const MAX_SOURCE_SIZE: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq)]
pub struct ScriptSettings {
    /// The programs that `exec` may start.
    pub exec: Vec<String>,
    /// Processor time that a script may use without waiting for anything.
    pub cpu_limit: Duration,
    pub memory_limit: u64,
}

impl Default for ScriptSettings {
    fn default() -> Self {
        Self {
            exec: Vec::new(),
            cpu_limit: Duration::from_secs(5),
            memory_limit: 64 << 20,
        }
    }
}

/// What all scripts share.
struct Services {
    operations: Arc<Operations>,
    settings: Mutex<ScriptSettings>,
    /// Where the scripts are; `require` looks in its `lib`.
    folder: Option<PathBuf>,
    state_folder: PathBuf,
}
