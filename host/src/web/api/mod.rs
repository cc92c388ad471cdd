//! The routes under `/api`, which `docs/web.md` lists.

mod access;
mod files;
mod machines;
mod past;
mod transfer;

use super::Site;
use super::reply::Refusal;
use crate::operations::UserPath;
use axum::extract::{FromRequest, Request, State};
use axum::http::{Method, StatusCode};
use axum::routing::{get, post};
use axum::{Json, Router, extract};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

const MAX_REQUEST_SIZE: usize = 64 << 10;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

type SiteState = State<Arc<Site>>;

pub fn routes() -> Router<Arc<Site>> {
    Router::new()
        .route("/login", post(access::sign_in).delete(access::sign_out))
        .route("/status", get(machines::status))
        .route("/plugins", get(machines::plugins))
        .route("/log", get(machines::log))
        .route("/mount", post(machines::mount))
        .route("/eject", post(machines::eject))
        .route("/call", post(machines::call))
        .route("/folder", get(files::list).post(files::create_folder))
        .route(
            "/file",
            get(transfer::download)
                .put(transfer::upload)
                .delete(files::remove),
        )
        .route("/image", get(files::look_inside).post(files::create_image))
        .route("/image/file", get(transfer::download_from_image))
        .route("/backups", get(past::backups).post(past::back_up))
        .route("/restore", post(past::restore))
        .route("/histories", get(past::histories))
        .route("/history", get(past::history))
        .route("/rewind", post(past::rewind))
        .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "there is no such route"))
        .method_not_allowed_fallback(async || {
            Refusal::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "this route takes another method; see the manual's list",
            )
        })
        .layer(extract::DefaultBodyLimit::max(MAX_REQUEST_SIZE))
}

/// A request's arguments: the JSON body of a POST, and otherwise its query.
struct Params<T>(T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Params<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Result<Self, Refusal> {
        if request.method() != Method::POST {
            return query(&request).map(Self);
        }
        match tokio::time::timeout(REQUEST_TIMEOUT, Json::from_request(request, state)).await {
            Ok(Ok(Json(given))) => Ok(Self(given)),
            Ok(Err(rejection)) => Err(Refusal::new(rejection.status(), rejection.body_text())),
            Err(_) => Err(Refusal::new(
                StatusCode::REQUEST_TIMEOUT,
                "the request stopped short",
            )),
        }
    }
}

fn query<T: DeserializeOwned>(request: &Request) -> Result<T, Refusal> {
    let given = extract::Query::try_from_uri(request.uri());
    given
        .map(|given| given.0)
        .map_err(|rejection| Refusal::new(rejection.status(), rejection.body_text()))
}

/// A file or folder, as scripts name it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PathParam {
    #[serde(default)]
    path: PathBuf,
}

impl PathParam {
    fn path(self) -> UserPath {
        UserPath::from_page(self.path)
    }
}
