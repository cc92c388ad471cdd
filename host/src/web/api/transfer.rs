//! Uploads and downloads, a piece at a time.

use super::{Given, Named, Shared, query};
use crate::operations::Image;
use crate::store::Upload;
use crate::web::reply::{Refusal, Reply, detach, outcome, work};
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use bytesize::ByteSize;
use http_body_util::{BodyExt, Channel};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::Deserialize;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio::runtime::Handle;

const PIECE: u64 = 64 << 10;
const RECEIVE_TIMEOUT: Duration = Duration::from_secs(30);
/// What an upload leaves free, so that machines can still write.
const KEEP_FREE: u64 = 64 << 20;

pub async fn download(State(site): Shared, Given(Named { path }): Given<Named>) -> Reply {
    let name = path.clone();
    let capture = outcome(move |_| {
        site.operations
            .locate(&path)
            .and_then(|file| file.root.capture(&file.path))
    })
    .await?;
    attachment(&name, capture.metadata().len(), capture)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InImage {
    path: PathBuf,
    file: String,
}

pub async fn download_from_image(
    State(site): Shared,
    Given(InImage { path, file }): Given<InImage>,
) -> Reply {
    let name = PathBuf::from(&file);
    let (size, contents) = outcome(move |_| {
        let image = Image::at(
            &site.operations.environment.plugins,
            &site.operations.locate(&path)?,
        )?;
        let contents = image.open(&file, &site.operations.home.state())?;
        Ok((contents.metadata()?.len(), contents))
    })
    .await?;
    attachment(&name, size, contents)
}

/// Never a type that a browser would show or run.
fn attachment(path: &Path, size: u64, mut source: impl Read + Send + 'static) -> Reply {
    let (runtime, (mut sender, body)) = (Handle::current(), Channel::<Bytes, io::Error>::new(1));
    detach(move || {
        // A piece goes only after the next read, since the last one says whether the file held still.
        let mut held = Vec::new();
        loop {
            let mut piece = Vec::new();
            match source.by_ref().take(PIECE).read_to_end(&mut piece) {
                Ok(count)
                    if runtime
                        .block_on(sender.send_data(std::mem::replace(&mut held, piece).into()))
                        .is_ok()
                        && count > 0 => {}
                Ok(_) => return,
                Err(error) => return sender.abort(error),
            }
        }
    })?;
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
pub async fn upload(State(site): Shared, request: Request) -> Reply {
    let (Destination { path, replace }, body) = (query(&request)?, request.into_body());
    let size = body
        .size_hint()
        .exact()
        .ok_or_else(|| Refusal::new(StatusCode::LENGTH_REQUIRED, "state the file's length"))?;
    let (limit, runtime) = (site.settings.lock().max_upload, Handle::current());
    if size > limit {
        let message = format!(
            "uploads are limited to {}; raise `max_upload` in [web]",
            ByteSize(limit)
        );
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message));
    }
    work(move |_| {
        let file = site.locate_to_change(&path)?;
        let upload = if replace {
            file.root.stage(&file.path)
        } else {
            file.stage_new()
        }?;
        receive(&runtime, body, size, &upload)?;
        upload
            .commit(replace)
            .inspect(|()| tracing::info!("received {}", path.display()))
    })
    .await
}

fn receive(runtime: &Handle, mut body: Body, size: u64, upload: &Upload) -> Result<()> {
    let mut done = 0;
    while done < size {
        let space = rustix::fs::fstatvfs(upload.file()).map_err(io::Error::from)?;
        if space.f_blocks > 0
            && space.f_bavail.saturating_mul(space.f_frsize)
                < (size - done).saturating_add(KEEP_FREE)
        {
            let message = format!(
                "it would leave less than {} free; make room first",
                ByteSize(KEEP_FREE)
            );
            return Err(Error::new(ErrorKind::Full, message));
        }
        let frame =
            runtime.block_on(async { tokio::time::timeout(RECEIVE_TIMEOUT, body.frame()).await });
        let piece = frame
            .ok()
            .flatten()
            .and_then(|frame| frame.ok()?.into_data().ok());
        let piece = piece
            .ok_or_else(|| Error::other("the upload stopped short, so nothing was changed"))?;
        upload.write_at(done, &piece)?;
        done += piece.len() as u64;
    }
    Ok(())
}
