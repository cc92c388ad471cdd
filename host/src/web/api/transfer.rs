//! Uploads and downloads, a piece at a time.

use super::{Params, PathParam, SiteState, query};
use crate::operations::{NewFile, UserPath};
use crate::web::reply::{Refusal, Reply, json_job, run_job, spawn_job};
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use bytesize::ByteSize;
use http_body_util::channel::Sender;
use http_body_util::{BodyExt, Channel};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::Deserialize;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio::runtime::Handle;

const PIECE_SIZE: u64 = 64 << 10;
const RECEIVE_TIMEOUT: Duration = Duration::from_secs(30);
/// What an upload leaves free, so that machines can still write.
const KEEP_FREE: u64 = 64 << 20;

pub async fn download(State(site): SiteState, Params(file): Params<PathParam>) -> Reply {
    let name = file.path.clone();
    let capture = run_job(move |_| site.operations.capture_file(&file.path())).await?;
    attachment(&name, capture.metadata().len(), capture)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InImage {
    path: PathBuf,
    file: String,
}

pub async fn download_from_image(State(site): SiteState, Params(wanted): Params<InImage>) -> Reply {
    let name = PathBuf::from(&wanted.file);
    let (size, contents) = run_job(move |_| {
        let mut image = site
            .operations
            .open_image(&UserPath::from_page(wanted.path))?;
        let contents = image.read(&wanted.file)?;
        Ok((contents.metadata()?.len(), contents))
    })
    .await?;
    attachment(&name, size, contents)
}

fn send(runtime: &Handle, mut source: impl Read, mut sender: Sender<Bytes, io::Error>) {
    // A piece goes only after the next read, since the last one says whether the file held still.
    let mut held = Vec::new();
    loop {
        let mut next = Vec::new();
        if let Err(error) = source.by_ref().take(PIECE_SIZE).read_to_end(&mut next) {
            sender.abort(error);
            return;
        }
        let is_client_gone = runtime.block_on(sender.send_data(held.into())).is_err();
        if is_client_gone || next.is_empty() {
            return;
        }
        held = next;
    }
}

/// Never a type that a browser would show or run.
fn attachment(path: &Path, size: u64, source: impl Read + Send + 'static) -> Reply {
    let runtime = Handle::current();
    let (sender, body) = Channel::new(1);
    spawn_job(move || send(&runtime, source, sender))?;
    let name = percent_encode(
        path.file_name().unwrap_or_default().as_encoded_bytes(),
        NON_ALPHANUMERIC,
    );
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::CONTENT_LENGTH, size.to_string()),
        (
            header::CONTENT_DISPOSITION,
            format!("attachment; filename*=UTF-8''{name}"),
        ),
    ];
    Ok((headers, Body::new(body)).into_response())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Destination {
    path: PathBuf,
    #[serde(default)]
    replace: bool,
}

/// The length must be stated, so that a file is refused before it has filled the disk.
pub async fn upload(State(site): SiteState, request: Request) -> Reply {
    let Destination { path, replace } = query(&request)?;
    let body = request.into_body();
    let Some(size) = body.size_hint().exact() else {
        return Err(Refusal::new(
            StatusCode::LENGTH_REQUIRED,
            "state the file's length",
        ));
    };
    let limit = site.settings.lock().max_upload;
    if size > limit {
        let message = format!(
            "uploads are limited to {}; raise `max_upload` in [web]",
            ByteSize(limit)
        );
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message));
    }
    let runtime = Handle::current();
    json_job(move |_| {
        let path = UserPath::from_page(path);
        let file = site.operations.begin_file(&path, replace)?;
        receive(&runtime, body, size, &file)?;
        file.commit()?;
        tracing::info!("received {path}");
        Ok(())
    })
    .await
}

fn receive(runtime: &Handle, mut body: Body, size: u64, file: &NewFile<'_>) -> Result<()> {
    let mut done = 0;
    while done < size {
        if let Some(free) = file.free_space()?
            && free < (size - done).saturating_add(KEEP_FREE)
        {
            let message = format!(
                "it would leave less than {} free; make room first",
                ByteSize(KEEP_FREE)
            );
            return Err(Error::new(ErrorKind::Full, message));
        }
        let Some(piece) = runtime.block_on(next_piece(&mut body)) else {
            return Err(Error::other(
                "the upload stopped short, so nothing was changed",
            ));
        };
        file.write_at(done, &piece)?;
        done += piece.len() as u64;
    }
    Ok(())
}

/// None if the client has gone, or has fallen silent.
async fn next_piece(body: &mut Body) -> Option<Bytes> {
    let Ok(Some(Ok(frame))) = tokio::time::timeout(RECEIVE_TIMEOUT, body.frame()).await else {
        return None;
    };
    frame.into_data().ok()
}
