//! Sessions, their drives and their plugins.

use super::{Given, Shared};
use crate::base::log;
use crate::session::Report;
use crate::web::reply::{Reply, json_response, work};
use axum::extract::State;
use retrohost_plugin_api::Error;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use std::path::PathBuf;
use std::sync::atomic::Ordering;

/// The page asks four times a second, so this takes no thread of its own.
pub async fn status(State(site): Shared) -> Reply {
    let look = move || {
        let (mut status, settings) = ((site.status)(), site.settings.lock().clone());
        status["page"] = json!({
            "changes": site.changes.load(Ordering::Relaxed),
            "has_password": site.logins.are_needed(),
            "max_upload": settings.max_upload,
            "notice": settings.notice,
            "latest_backup": site.latest_backup.lock().clone().map(|event| event.to_json()),
        });
        json_response(&status)
    };
    Ok(tokio::task::spawn_blocking(look)
        .await
        .map_err(|error| Error::other(error.to_string()))?)
}

pub async fn plugins(State(site): Shared) -> Reply {
    work(move |_| {
        Ok(site
            .operations
            .environment
            .plugins
            .all()
            .iter()
            .map(|plugin| plugin.to_json())
            .collect::<Value>())
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Since {
    #[serde(default)]
    after: u64,
}

pub async fn log(Given(Since { after }): Given<Since>) -> Reply {
    Ok(json_response(&log::recent(after)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mount {
    session: String,
    drive: u8,
    file: PathBuf,
    #[serde(default)]
    read_only: bool,
}

pub async fn mount(
    State(site): Shared,
    Given(Mount {
        session,
        drive,
        file,
        read_only,
    }): Given<Mount>,
) -> Reply {
    work(move |cancel| {
        let machine = site.operations.sessions.get(&session)?;
        machine.root.require_no_code("".as_ref())?;
        site.operations
            .mount(&session, drive, &[file], read_only, cancel)
            .map(|()| machine.drives.status())
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Eject {
    session: String,
    drive: u8,
}

pub async fn eject(State(site): Shared, Given(Eject { session, drive }): Given<Eject>) -> Reply {
    work(move |cancel| {
        let session = site.operations.sessions.get(&session)?;
        session
            .change_disk(drive, None, cancel)
            .map(|()| session.drives.status())
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Call {
    session: String,
    method: String,
    #[serde(default)]
    arguments: Vec<Value>,
}

/// A method that asks first tells what to do at the machine, step by step. That needs a terminal.
pub async fn call(
    State(site): Shared,
    Given(Call {
        session,
        method,
        arguments,
    }): Given<Call>,
) -> Reply {
    work(move |cancel| {
        let (machine, mut has_asked) = (site.operations.sessions.get(&session)?, false);
        machine.root.require_no_code("".as_ref())?;
        let answer = machine.call(&method, &arguments, &Map::new(), cancel, &mut |report| {
            if let Report::Question(_) = report {
                has_asked = true;
                cancel.cancel();
            }
        });
        if has_asked {
            Err(Error::other(format!(
                "it asks before it goes on; run `retrohost call {session} {method}` in a terminal"
            )))
        } else {
            answer
        }
    })
    .await
}
