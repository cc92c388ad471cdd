//! Sessions, their drives and their plugins.

use super::{Params, SiteState};
use crate::base::log;
use crate::base::task::{Report, Task};
use crate::operations::{Status, UserPath};
use crate::web::reply::{Reply, json_job, json_response};
use axum::extract::State;
use retrohost_plugin_api::Error;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::path::PathBuf;
use std::sync::atomic::Ordering;

#[derive(Serialize)]
struct StatusForPage {
    #[serde(flatten)]
    status: Status,
    page: PageStatus,
}

#[derive(Serialize)]
struct PageStatus {
    changes: u32,
    has_password: bool,
    max_upload: u64,
    notice: Option<String>,
    latest_backup: Option<Value>,
}

/// The page asks four times a second, so this takes no thread of its own.
pub async fn status(State(site): SiteState) -> Reply {
    let look = move || {
        let status = site.operations.status();
        let settings = site.settings.lock().clone();
        let page = PageStatus {
            changes: site.changes.load(Ordering::Relaxed),
            has_password: site.logins.are_needed(),
            max_upload: settings.max_upload,
            notice: settings.notice,
            latest_backup: site
                .latest_backup
                .lock()
                .as_ref()
                .map(|event| event.to_json()),
        };
        json_response(&StatusForPage { status, page })
    };
    let response = tokio::task::spawn_blocking(look).await;
    Ok(response.map_err(|panic| Error::other(panic.to_string()))?)
}

pub async fn plugins(State(site): SiteState) -> Reply {
    json_job(move |_| Ok(site.operations.plugins().plugins)).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Since {
    #[serde(default)]
    after: u64,
}

pub async fn log(Params(Since { after }): Params<Since>) -> Reply {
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

pub async fn mount(State(site): SiteState, Params(mount): Params<Mount>) -> Reply {
    let Mount {
        session,
        drive,
        file,
        read_only,
    } = mount;
    let image = UserPath::from_page(file);
    json_job(move |cancel| {
        site.operations
            .mount(&session, drive, &image, read_only, cancel)
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Eject {
    session: String,
    drive: u8,
}

pub async fn eject(State(site): SiteState, Params(eject): Params<Eject>) -> Reply {
    json_job(move |cancel| site.operations.eject(&eject.session, eject.drive, cancel)).await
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
pub async fn call(State(site): SiteState, Params(call): Params<Call>) -> Reply {
    let Call {
        session,
        method,
        arguments,
    } = call;
    json_job(move |cancel| {
        site.operations.require_no_code_in_root(&session)?;
        let mut has_asked = false;
        let mut refuse_questions = |report| {
            if let Report::Question(_) = report {
                has_asked = true;
                cancel.cancel();
            }
        };
        let task = &mut Task::new(cancel, &mut refuse_questions);
        let answer = site
            .operations
            .call(&session, &method, &arguments, &Map::new(), task);
        if has_asked {
            return Err(Error::other(format!(
                "it asks before it goes on; run `retrohost call {session} {method}` in a terminal"
            )));
        }
        answer
    })
    .await
}
