//! Folders, and what is inside images.

use super::{Given, Named, Shared};
use crate::base::disk::Stamp;
use crate::operations::Image;
use crate::web::reply::{Reply, work};
use axum::extract::State;
use retrohost_plugin_api::{Error, ErrorKind};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::path::PathBuf;

#[derive(Serialize)]
struct FolderEntry {
    name: String,
    folder: bool,
    size: u64,
    /// Unix seconds.
    modified: i64,
}

pub async fn list(State(site): Shared, Given(Named { path }): Given<Named>) -> Reply {
    work(move |_| {
        let folder = site.operations.locate(&path)?;
        let entries = site
            .operations
            .entries(&folder)?
            .map(|(entry, metadata)| FolderEntry {
                name: entry
                    .path
                    .file_name()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into(),
                folder: metadata.is_dir(),
                size: if metadata.is_dir() { 0 } else { metadata.len() },
                modified: Stamp::of(&metadata).modified.div_euclid(1_000_000_000),
            });
        Ok(entries.collect::<Vec<_>>())
    })
    .await
}

pub async fn create_folder(State(site): Shared, Given(Named { path }): Given<Named>) -> Reply {
    work(move |_| {
        site.locate_to_change(&path)
            .and_then(|folder| folder.root.create_folder(&folder.path))
    })
    .await
}

pub async fn remove(State(site): Shared, Given(Named { path }): Given<Named>) -> Reply {
    work(move |_| {
        let found = site.locate_to_change(&path)?;
        if found.root.metadata(&found.path)?.permissions().readonly() {
            return Err(Error::new(
                ErrorKind::Denied,
                "it is write-protected; `chmod u+w` allows deleting it",
            ));
        }
        found
            .remove()
            .inspect(|()| tracing::info!("removed {}", path.display()))
    })
    .await
}

#[derive(Serialize)]
struct Inside {
    info: Map<String, Value>,
    entries: Vec<retrohost_plugin_api::ImageEntry>,
}

pub async fn look_inside(State(site): Shared, Given(Named { path }): Given<Named>) -> Reply {
    work(move |_| {
        let image = Image::at(
            &site.operations.environment.plugins,
            &site.operations.locate(&path)?,
        )?;
        Ok(Inside {
            entries: image.list()?,
            info: image.facts,
        })
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewImage {
    path: PathBuf,
    format: String,
    #[serde(default)]
    options: Map<String, Value>,
}

pub async fn create_image(
    State(site): Shared,
    Given(NewImage {
        path,
        format,
        options,
    }): Given<NewImage>,
) -> Reply {
    work(move |_| {
        Image::create(
            &site.operations.environment.plugins,
            &site.locate_to_change(&path)?,
            &format,
            &options,
        )
    })
    .await
}
