//! The whole process, as `retrohost status` and the page show it.

use super::{Finding, Operations};
use crate::plugins::RefusedPlugin;
use crate::session::SessionStatus;
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Weak};

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub home: String,
    pub backups: String,
    pub sessions: Vec<SessionStatus>,
    pub scripts: Vec<ScriptStatus>,
    /// Why the configuration on disk is not the one in force.
    pub config_error: Option<String>,
    pub refused_plugins: Vec<RefusedPlugin>,
    pub web: Option<WebStatus>,
    /// A daemon of 0.1.0 sends none.
    #[serde(default)]
    pub health: Vec<Finding>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ScriptState {
    Starting,
    Running,
    /// The saved file is broken, and the version before it runs on.
    Outdated,
    Failed,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ScriptStatus {
    pub name: String,
    pub state: ScriptState,
    /// Why the saved file did not load, or else the running version's latest error.
    pub error: Option<String>,
    /// That error, unless the handler that raised it has succeeded since.
    #[serde(skip)]
    pub standing_error: Option<String>,
    /// Events that did not fit its queue.
    pub dropped_events: u64,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct WebStatus {
    pub address: Option<String>,
    /// Why it is not served.
    pub error: Option<String>,
}

/// Knows the parts that are built on the operations: scripts, the page and the configuration.
pub trait StatusSource: Send + Sync {
    fn complete(&self, status: &mut Status);
}

impl Operations {
    /// It is asked for as long as it lives.
    pub fn set_status_source<S: StatusSource + 'static>(&self, source: &Arc<S>) {
        *self.status_source.lock() = Some(Arc::downgrade(source) as Weak<dyn StatusSource>);
    }

    pub fn status(&self) -> Status {
        let mut status = Status {
            version: env!("CARGO_PKG_VERSION").into(),
            home: self.home.path().display().to_string(),
            backups: self.backups_folder().display().to_string(),
            sessions: self.session_statuses(),
            scripts: Vec::new(),
            config_error: None,
            refused_plugins: self.environment.plugins.refused(),
            web: None,
            health: Vec::new(),
        };
        let source = self.status_source.lock().as_ref().and_then(Weak::upgrade);
        if let Some(source) = source {
            source.complete(&mut status);
        }
        status.health = self.findings(&status);
        status
    }
}
