//! Snapshots and history. Neither ever overwrites a file.

use super::{Params, PathParam, SiteState};
use crate::backup::Keep;
use crate::base::task::Task;
use crate::operations::UserPath;
use crate::web::reply::{Reply, json_job};
use axum::extract::State;
use serde::Deserialize;
use std::path::PathBuf;

/// The page shows a run of writes as one entry, so this is days of use.
const MAX_STATES: usize = 5000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BackupName {
    name: Option<String>,
}

pub async fn backups(State(site): SiteState, Params(which): Params<BackupName>) -> Reply {
    json_job(move |_| site.operations.list_backups(which.name.as_deref())).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BackUp {
    name: String,
    paths: Vec<PathBuf>,
}

pub async fn back_up(State(site): SiteState, Params(backup): Params<BackUp>) -> Reply {
    let paths: Vec<_> = backup.paths.into_iter().map(UserPath::from_page).collect();
    json_job(move |cancel| {
        let task = &mut Task::unobserved(cancel);
        site.operations
            .back_up(&backup.name, &paths, Keep::default(), task)
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Restore {
    name: String,
    snapshot: Option<String>,
    to: PathBuf,
}

pub async fn restore(State(site): SiteState, Params(restore): Params<Restore>) -> Reply {
    let Restore { name, snapshot, to } = restore;
    let to = UserPath::from_page(to);
    json_job(move |cancel| {
        let task = &mut Task::unobserved(cancel);
        site.operations
            .restore(&name, snapshot.as_deref(), &to, task)
    })
    .await
}

pub async fn histories(State(site): SiteState) -> Reply {
    json_job(move |_| {
        let files = site.operations.files_with_history()?;
        Ok(files
            .iter()
            .map(|path| path.display().to_string())
            .collect::<Vec<_>>())
    })
    .await
}

pub async fn history(State(site): SiteState, Params(file): Params<PathParam>) -> Reply {
    json_job(move |_| site.operations.newest_states(&file.path(), MAX_STATES)).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rewind {
    path: PathBuf,
    to: String,
    out: PathBuf,
}

pub async fn rewind(State(site): SiteState, Params(rewind): Params<Rewind>) -> Reply {
    let path = UserPath::from_page(rewind.path);
    let out = UserPath::from_page(rewind.out);
    json_job(move |cancel| site.operations.rewind(&path, &rewind.to, &out, cancel)).await
}
