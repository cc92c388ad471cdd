//! Folders, and what is inside images.

use super::{Params, PathParam, SiteState};
use crate::operations::{FileInfo, ImageInfo, UserPath};
use crate::web::reply::{Reply, json_job};
use axum::extract::State;
use retrohost_plugin_api::ImageEntry;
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

impl From<FileInfo> for FolderEntry {
    fn from(file: FileInfo) -> Self {
        Self {
            name: file
                .path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
            folder: file.is_folder,
            size: file.size,
            modified: file.modified,
        }
    }
}

pub async fn list(State(site): SiteState, Params(folder): Params<PathParam>) -> Reply {
    json_job(move |_| {
        let folder = folder.path();
        let files = site.operations.list_folder(&folder)?;
        Ok(files.map(FolderEntry::from).collect::<Vec<_>>())
    })
    .await
}

pub async fn create_folder(State(site): SiteState, Params(folder): Params<PathParam>) -> Reply {
    json_job(move |_| site.operations.create_folder(&folder.path())).await
}

pub async fn remove(State(site): SiteState, Params(file): Params<PathParam>) -> Reply {
    json_job(move |_| {
        let path = file.path();
        site.operations.remove(&path)?;
        tracing::info!("removed {path}");
        Ok(())
    })
    .await
}

#[derive(Serialize)]
struct ImageContents {
    entries: Vec<ImageEntry>,
    info: ImageInfo,
}

pub async fn look_inside(State(site): SiteState, Params(image): Params<PathParam>) -> Reply {
    json_job(move |_| {
        let mut image = site.operations.open_image(&image.path())?;
        Ok(ImageContents {
            entries: image.list()?,
            info: image.info,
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

pub async fn create_image(State(site): SiteState, Params(image): Params<NewImage>) -> Reply {
    json_job(move |_| {
        let path = UserPath::from_page(image.path);
        site.operations
            .create_image(&path, &image.format, &image.options)?;
        Ok(())
    })
    .await
}
