//! A session as `status` shows it.

use super::{Phase, Session};
use crate::drives::DriveStatus;
use retrohost_plugin_api::Error;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Clone, Serialize, Deserialize)]
pub struct SessionStatus {
    pub name: String,
    pub protocol: String,
    /// `starting`, `waiting`, `listening`, `connected`, `failed`, `hung` or `stopped`.
    pub state: String,
    pub drives: Vec<DriveStatus>,
    pub link: String,
    pub root: String,
    /// The root as scripts and events name it.
    pub folder: String,
    /// Of the plugin that is running.
    pub version: Option<String>,
    pub peer: Option<String>,
    /// Why it is not serving.
    pub error: Option<String>,
    /// What is amiss although it is serving.
    pub hint: Option<String>,
    pub restarts: u64,
    pub last_failure: Option<String>,
    /// The latest transfer that may have left a bad copy.
    pub suspect: Option<Value>,
    /// The transfer under way.
    pub transfer: Option<Value>,
    pub bytes_in: u64,
    pub bytes_out: u64,
    /// Whatever the plugin shows.
    pub details: Map<String, Value>,
}

/// What a session remembers across runs of its plugin.
#[derive(Default)]
pub struct Health {
    restarts: u64,
    last_failure: Option<String>,
    last_problem: Option<Error>,
    /// Why drives do not yet hold what the configuration says.
    pub put_off: Vec<String>,
    /// Why a newer plugin has not taken over.
    pub unsuited: Option<String>,
    pub suspect: Option<Value>,
    pub transfer: Option<Value>,
}

impl Health {
    pub fn note_failure(&mut self, error: &Error) {
        self.restarts += 1;
        self.last_failure = Some(error.to_string());
    }
}

impl Session {
    /// Logs why the session cannot serve, unless that is what it said last.
    pub fn warn_once(&self, problem: &Error) {
        if self
            .health
            .lock()
            .last_problem
            .replace(problem.clone())
            .as_ref()
            != Some(problem)
        {
            tracing::warn!("{}: {problem}", self.name());
        }
    }
    pub fn status(&self) -> SessionStatus {
        let (link, phase) = (self.monitor.state(), self.phase.lock().clone());
        let run = if let Phase::Running(run) = &phase {
            Some(run.clone())
        } else {
            None
        };
        let (state, error) = match (phase, run.as_ref().and_then(|run| run.hang())) {
            (_, Some(hang)) => ("hung", Some(hang.to_string())),
            (Phase::Waiting(error), _) => ("waiting", Some(error.to_string())),
            (Phase::Failed(error), _) => ("failed", Some(error.to_string())),
            (Phase::Stopped, _) => ("stopped", None),
            _ if link.peer.is_some() => ("connected", None),
            _ if link.listening => ("listening", None),
            _ if link.problem.is_some() => ("waiting", link.problem.clone()),
            _ => ("starting", None),
        };
        let (drives, health) = (self.drives.status(), self.health.lock());
        SessionStatus {
            name: self.name().into(),
            protocol: self.config.protocol.clone(),
            state: state.into(),
            drives,
            root: self.root.path().display().to_string(),
            folder: self.config.root_label.display().to_string(),
            version: run
                .as_ref()
                .map(|run| run.plugin.description.version.clone()),
            error,
            hint: link
                .warning
                .clone()
                .into_iter()
                .chain(link.hint(self.config.link.kind()))
                .chain(health.put_off.clone())
                .chain(health.unsuited.clone())
                .reduce(|a, b| format!("{a}; {b}")),
            link: link.address.unwrap_or_else(|| self.config.link.to_string()),
            peer: link.peer,
            restarts: health.restarts,
            last_failure: health.last_failure.clone(),
            suspect: health.suspect.clone(),
            transfer: health.transfer.clone(),
            bytes_in: link.received,
            bytes_out: link.sent,
            details: run
                .map(|run| run.details.lock().clone())
                .unwrap_or_default(),
        }
    }
}
