//! The limits of scripts.

use std::time::Duration;

/// The largest script or module.
pub const MAX_SOURCE_SIZE: u64 = 1 << 20;

/// `[scripts]` in the configuration.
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
