//! Snapshots and history. Neither ever overwrites a file.

use super::{Given, Named, Shared};
use crate::backup::Keep;
use crate::base::time;
use crate::history::Timeline;
use crate::operations::{choice_to_json, point_to_json};
use crate::web::Site;
use crate::web::reply::{Reply, work};
use axum::extract::State;
use retrohost_plugin_api::Result;
use serde::Deserialize;
use serde_json::Value;
use std::path::{Path, PathBuf};

/// The page shows a run of writes as one entry, so this is days of use.
const MAX_POINTS: usize = 5000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Which {
    name: Option<String>,
}

pub async fn backups(State(site): Shared, Given(Which { name }): Given<Which>) -> Reply {
    work(move |_| site.operations.backups.list(name.as_deref())).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BackUp {
    name: String,
    paths: Vec<PathBuf>,
}

pub async fn back_up(State(site): Shared, Given(BackUp { name, paths }): Given<BackUp>) -> Reply {
    work(move |cancel| {
        site.operations
            .back_up(&name, &paths, Keep::default(), cancel, &mut |_, _| {})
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

pub async fn restore(
    State(site): Shared,
    Given(Restore { name, snapshot, to }): Given<Restore>,
) -> Reply {
    work(move |cancel| {
        site.operations.backups.restore(
            &name,
            snapshot.as_deref(),
            &site.locate_to_change(&to)?,
            cancel,
            &mut |_, _| {},
        )
    })
    .await
}

/// The history is shared with `serve`, whose files are out of the page's reach.
pub async fn histories(State(site): Shared) -> Reply {
    work(move |_| {
        let known = site.operations.environment.storage.history.known_files()?;
        let labels = known
            .iter()
            .filter_map(|path| site.operations.locate(path).ok())
            .map(|found| found.label());
        Ok(labels
            .map(|label| label.display().to_string())
            .collect::<Vec<_>>())
    })
    .await
}

fn real_path(site: &Site, path: &Path) -> Result<PathBuf> {
    let found = site.operations.locate(path)?;
    Ok(found.root.locate(&found.path)?.absolute)
}

pub async fn history(State(site): Shared, Given(Named { path }): Given<Named>) -> Reply {
    work(move |_| {
        let history = &site.operations.environment.storage.history;
        let points = Timeline::newest(
            history,
            &site.operations.backups,
            &real_path(&site, &path)?,
            MAX_POINTS,
        )?;
        Ok(points.iter().map(point_to_json).collect::<Value>())
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rewind {
    path: PathBuf,
    to: String,
    out: PathBuf,
}

pub async fn rewind(State(site): Shared, Given(Rewind { path, to, out }): Given<Rewind>) -> Reply {
    work(move |_| {
        let history = &site.operations.environment.storage.history;
        let timeline =
            Timeline::load(history, &site.operations.backups, &real_path(&site, &path)?)?;
        let upload = site.locate_to_change(&out)?.stage_new()?;
        let choice = timeline.point_at(time::parse_moment(&to, &time::local(time::now()))?)?;
        timeline.rebuild(choice.point, upload.file())?;
        upload.commit(false)?;
        Ok(choice_to_json(&choice))
    })
    .await
}
