//! `status`.

use super::output::{self, cell, count, say, size, table};
use super::{Context, health};
use crate::control::Request;
use crate::drives::DriveStatus;
use crate::operations::Status;
use crate::session::SessionStatus;
use retrohost_plugin_api::Result;
use serde::Serialize;

pub fn show(context: &Context) -> Result<()> {
    let status = context.ask(&Request::Status)?;
    context.show(&status, print);
    Ok(())
}

/// A state, by the word that JSON has for it.
fn word(state: impl Serialize) -> String {
    cell(&serde_json::to_value(state).unwrap_or_default())
}

pub fn describe_drives(drives: &[DriveStatus]) -> String {
    let mut described = Vec::new();
    for drive in drives {
        let note = if drive.error.is_some() {
            " (unavailable)"
        } else if drive.read_only {
            ",ro"
        } else {
            ""
        };
        described.push(format!("{}={}{note}", drive.drive, drive.file));
    }
    described.join(" ")
}

pub fn print(status: &Status) {
    let row = |session: &SessionStatus| {
        [
            session.name.clone(),
            session.protocol.clone(),
            word(session.state),
            session.link.clone(),
            describe_drives(&session.drives),
        ]
    };
    table(
        &["SESSION", "PROTOCOL", "STATE", "LINK", "DRIVES"],
        status.sessions.iter().map(row),
    );
    if status.sessions.is_empty() {
        say("There are no sessions; add one to the configuration.");
    }
    if !status.scripts.is_empty() {
        say("");
        let rows = status
            .scripts
            .iter()
            .map(|script| [script.name.clone(), word(script.state)]);
        table(&["SCRIPT", "STATE"], rows);
    }
    let notes = notes(status);
    if !notes.is_empty() {
        say("");
    }
    for note in notes {
        say(&note);
    }
}

fn notes(status: &Status) -> Vec<String> {
    let mut notes = Vec::new();
    for session in &status.sessions {
        for note in notes_on(session) {
            notes.push(format!("{}: {note}", session.name));
        }
    }
    notes.extend(
        status
            .scripts
            .iter()
            .filter_map(|script| script.error.clone()),
    );
    for refused in &status.refused_plugins {
        notes.push(format!("{}: {}", refused.path, refused.error));
    }
    let web = status.web.clone().unwrap_or_default();
    if let Some(error) = web.error {
        notes.push(error);
    }
    if let Some(error) = &status.config_error {
        notes.push(format!("{error} (the previous configuration is in force)"));
    }
    // What is wrong with scripts and copies has been said above.
    let is_told = |about: &str| about.starts_with("script ") || about.starts_with("copy of ");
    for finding in &status.health {
        if finding.is_problem() && !is_told(&finding.about) {
            notes.push(health::line(finding));
        }
    }
    if let Some(address) = web.address {
        notes.push(format!("The web page is at http://{address}/"));
    }
    notes
}

fn notes_on(session: &SessionStatus) -> Vec<String> {
    let mut notes: Vec<String> = session.error.iter().chain(&session.hint).cloned().collect();
    for drive in &session.drives {
        if let Some(error) = &drive.error {
            notes.push(format!("drive {}: {error}", drive.drive));
        }
    }
    if let Some(failure) = &session.last_failure
        && session.error.is_none()
    {
        let times = count(session.restarts, "time");
        notes.push(format!("restarted {times}, last after: {failure}"));
    }
    if let Some(suspect) = &session.suspect {
        notes.push(suspect.to_string());
    }
    if let Some(transfer) = &session.transfer {
        let amount = match transfer.total {
            Some(total) => format!("{} of {}", size(transfer.done), size(total)),
            None => size(transfer.done),
        };
        notes.push(format!("transferring {}: {amount}", transfer.path));
    }
    for (key, value) in &session.details {
        let text = match value.as_object() {
            Some(members) => output::pairs(members),
            None => cell(value),
        };
        notes.push(format!("{key}: {text}"));
    }
    notes
}
