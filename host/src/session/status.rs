//! A session as `status` shows it.

use super::{Phase, Session};
use crate::base::event::Event;
use crate::drives::DriveStatus;
use retrohost_plugin_api::Error;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SessionState {
    Starting,
    /// For its plugin, its port or its machine.
    Waiting,
    Listening,
    Connected,
    /// It is tried again after a pause.
    Failed,
    Hung,
    Stopped,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SessionStatus {
    pub name: String,
    pub protocol: String,
    pub state: SessionState,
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
    pub suspect: Option<SuspectCopy>,
    /// The transfer under way.
    pub transfer: Option<Transfer>,
    pub bytes_in: u64,
    pub bytes_out: u64,
    /// Whatever the plugin shows.
    pub details: Map<String, Value>,
}

/// A `transfer.progress` event.
#[derive(Clone, Serialize, Deserialize)]
pub struct Transfer {
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub path: String,
    pub done: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total: Option<u64>,
    #[serde(flatten)]
    other_fields: Map<String, Value>,
}

/// A `transfer.suspect` event.
#[derive(Clone, Serialize, Deserialize)]
pub struct SuspectCopy {
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub path: String,
    #[serde(default)]
    pub reason: String,
    #[serde(flatten)]
    other_fields: Map<String, Value>,
}

/// Takes a field out of an event as text. A plugin can put any value there.
fn take_text(fields: &mut Map<String, Value>, key: &str) -> String {
    match fields.remove(key) {
        Some(Value::String(text)) => text,
        Some(other) => other.to_string(),
        None => String::new(),
    }
}

fn take_number(fields: &mut Map<String, Value>, key: &str) -> Option<u64> {
    fields.remove(key)?.as_u64()
}

impl Transfer {
    pub(super) fn from_event(event: &Event) -> Self {
        let mut fields = event.to_object();
        Self {
            path: take_text(&mut fields, "path"),
            done: take_number(&mut fields, "done").unwrap_or(0),
            total: take_number(&mut fields, "total"),
            other_fields: fields,
        }
    }
}

impl SuspectCopy {
    pub(super) fn from_event(event: &Event) -> Self {
        let mut fields = event.to_object();
        Self {
            path: take_text(&mut fields, "path"),
            reason: take_text(&mut fields, "reason"),
            other_fields: fields,
        }
    }
}

impl std::fmt::Display for SuspectCopy {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "the copy of {} may be bad: {}", self.path, self.reason)
    }
}

/// What a session remembers across runs of its plugin.
#[derive(Default)]
pub struct Health {
    restarts: u64,
    last_failure: Option<String>,
    last_warning: Option<Error>,
    /// Why drives do not yet hold what the configuration says.
    pub postponed_mounts: Vec<String>,
    /// Why a newer plugin has not taken over.
    pub postponed_upgrade: Option<String>,
    suspect: Option<SuspectCopy>,
    /// Whether the transfer that is suspect has yet to end.
    is_suspect_under_way: bool,
    pub transfer: Option<Transfer>,
    /// The file whose transfer has ended well, if no other has begun since.
    just_copied: Option<PathBuf>,
}

impl Health {
    pub fn note_progress(&mut self, transfer: Option<Transfer>) {
        self.transfer = transfer;
        self.just_copied = None;
    }

    /// A plugin can say so during a transfer, or after it.
    pub fn note_suspect(&mut self, suspect: SuspectCopy) {
        self.is_suspect_under_way = self.just_copied.as_deref() != Some(suspect.path.as_ref());
        self.suspect = Some(suspect);
    }

    /// `copied` is the file, unless the transfer has failed. A good copy replaces a suspect one.
    pub fn note_end(&mut self, copied: Option<&Path>) {
        if !std::mem::take(&mut self.is_suspect_under_way) {
            self.suspect
                .take_if(|suspect| copied == Some(suspect.path.as_ref()));
        }
        self.transfer = None;
        self.just_copied = copied.map(Into::into);
    }

    pub fn note_failure(&mut self, error: &Error) {
        self.restarts += 1;
        self.last_failure = Some(error.to_string());
    }
}

impl Session {
    /// Logs why the session cannot serve, unless that is what it said last.
    pub(super) fn warn_once(&self, problem: &Error) {
        let before = self.health.lock().last_warning.replace(problem.clone());
        if before.as_ref() != Some(problem) {
            tracing::warn!("{}: {problem}", self.name());
        }
    }

    pub fn status(&self) -> SessionStatus {
        let link = self.monitor.state();
        let phase = self.phase.lock().clone();
        let run = match &phase {
            Phase::Running(run) => Some(run.clone()),
            _ => None,
        };
        let hang = run.as_ref().and_then(|run| run.hang());
        let (state, error) = match (phase, hang) {
            (_, Some(hang)) => (SessionState::Hung, Some(hang.to_string())),
            (Phase::Waiting(error), _) => (SessionState::Waiting, Some(error.to_string())),
            (Phase::Failed(error), _) => (SessionState::Failed, Some(error.to_string())),
            (Phase::Stopped, _) => (SessionState::Stopped, None),
            _ if link.peer.is_some() => (SessionState::Connected, None),
            _ if link.listening => (SessionState::Listening, None),
            _ if link.problem.is_some() => (SessionState::Waiting, link.problem.clone()),
            _ => (SessionState::Starting, None),
        };
        let drives = self.drives.status();
        let health = self.health.lock();
        let link_hints = [link.warning.clone(), link.hint(self.config.link.kind())];
        let hints = link_hints
            .iter()
            .flatten()
            .chain(&health.postponed_mounts)
            .chain(&health.postponed_upgrade);
        SessionStatus {
            name: self.name().into(),
            protocol: self.config.protocol.clone(),
            state,
            drives,
            root: self.root.path().display().to_string(),
            folder: self.config.root_label.display().to_string(),
            version: run
                .as_ref()
                .map(|run| run.plugin.description().version.clone()),
            error,
            hint: hints
                .cloned()
                .reduce(|first, next| format!("{first}; {next}")),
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
