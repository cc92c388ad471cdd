//! A plugin's events and status. Their JSON is parsed here, once, for the log, `status` and
//! callers.

use super::context::Context;
use crate::base::event::{Event, FILE_RENAMED, TRANSFER_PROGRESS};
use crate::base::json;
use crate::base::task::{Progress, Report};
use crate::session::run::StopLevel;
use crate::session::status::{SuspectCopy, Transfer};
use retrohost_plugin_api::boundary::parse_report;
use retrohost_plugin_api::path::normalize;
use retrohost_plugin_api::{Error, Result};
use serde_json::{Value, json};
use std::path::Path;

const MAX_STATUS_KEYS: usize = 256;

fn text_field<'a>(event: &'a Event, key: &str) -> &'a str {
    event
        .fields
        .get(key)
        .and_then(Value::as_str)
        .unwrap_or_default()
}

fn log(event: &Event, path: &Path) {
    let path = path.display();
    match event.name.as_str() {
        "file.received" => tracing::info!("received {path}"),
        "file.sent" => tracing::info!("sent {path}"),
        "file.removed" => tracing::info!("removed {path}"),
        "transfer.failed" => tracing::warn!(
            "the transfer of {path} failed: {}",
            text_field(event, "error")
        ),
        "transfer.suspect" => tracing::warn!(
            "the copy of {path} may be bad: {}",
            text_field(event, "reason")
        ),
        _ => {}
    }
}

impl Context {
    /// `path` is empty, or in the root.
    pub fn emit(&self, name: &str, path: &Path, fields: &str) -> Result<()> {
        self.run.check(StopLevel::Revoked)?;
        let public_name = self.run.plugin.description().event_name(name)?;
        let mut event = Event::new(&public_name, parse_report(fields)?);
        event
            .fields
            .insert("session".into(), self.session.name().into());
        // A disk that is a folder can be the root itself.
        if !path.as_os_str().is_empty() || name == "drive.idle" {
            let label = self.session.root.label(&normalize(path)?);
            event.path = Some(if label.as_os_str().is_empty() {
                ".".into()
            } else {
                label
            });
        }
        log(&event, path);
        self.track_transfer(&event);
        // This is how a plugin speaks to whoever called it.
        match event.fields.get("message") {
            Some(Value::String(text)) => self.report(Report::Note(text.clone())),
            Some(other) => self.report(Report::Note(other.to_string())),
            None => {}
        }
        self.session.environment.bus.publish(event);
        Ok(())
    }

    /// Both paths are in the root.
    pub fn announce_rename(&self, from: &Path, to: &Path) -> Result<()> {
        let root = &self.session.root;
        let from = json::path(&root.label(&normalize(from)?));
        let fields = json!({ "session": self.session.name(), "from": from });
        let event = Event::new(FILE_RENAMED, fields).at(root.label(&normalize(to)?));
        self.session.environment.bus.publish(event);
        Ok(())
    }

    fn track_transfer(&self, event: &Event) {
        let health = &self.session.health;
        match event.name.as_str() {
            TRANSFER_PROGRESS => {
                let transfer = Transfer::from_event(event);
                self.report(Report::Progress(Progress {
                    subject: transfer.path.clone(),
                    done: transfer.done,
                    total: transfer.total,
                }));
                let is_complete = Some(transfer.done) == transfer.total;
                health
                    .lock()
                    .note_progress((!is_complete).then_some(transfer));
            }
            "transfer.suspect" => {
                let suspect = SuspectCopy::from_event(event);
                self.report(Report::Note(format!("warning: {suspect}")));
                health.lock().note_suspect(suspect);
            }
            "transfer.failed" => health.lock().note_end(None),
            "file.received" | "file.sent" => health.lock().note_end(event.path.as_deref()),
            _ => {}
        }
    }

    fn report(&self, report: Report) {
        if let Some(call) = self.call() {
            call.report(report);
        }
    }

    pub fn set_status(&self, key: &str, json: &str) -> Result<()> {
        let value = parse_report(json)?;
        let mut details = self.run.details.lock();
        details.remove(key);
        if details.len() == MAX_STATUS_KEYS {
            return Err(Error::invalid(format!(
                "a status holds at most {MAX_STATUS_KEYS} keys"
            )));
        }
        if !value.is_null() {
            details.insert(key.into(), value);
        }
        Ok(())
    }
}
