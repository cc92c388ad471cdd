//! From blocking work to a response. None of that work runs on tokio's thread.

use crate::base;
use crate::base::cancel::Cancel;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use retrohost_plugin_api::{Error, ErrorKind, Result, boundary};
use serde::Serialize;
use serde_json::json;
use tokio::sync::{Semaphore, oneshot};

const MAX_JOBS: usize = 16;

static SEATS: Semaphore = Semaphore::const_new(MAX_JOBS);

pub type Reply = Result<Response, Refusal>;

pub struct Refusal(StatusCode, String);

impl Refusal {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self(status, message.into())
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Invalid | ErrorKind::NotAFile | ErrorKind::NotAFolder => {
                StatusCode::BAD_REQUEST
            }
            ErrorKind::Denied | ErrorKind::OutsideRoot => StatusCode::FORBIDDEN,
            ErrorKind::NotFound => StatusCode::NOT_FOUND,
            ErrorKind::Exists | ErrorKind::Busy | ErrorKind::NotEmpty => StatusCode::CONFLICT,
            ErrorKind::Full => StatusCode::INSUFFICIENT_STORAGE,
            _ => StatusCode::UNPROCESSABLE_ENTITY,
        };
        Self(status, error.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, json_response(&json!({ "error": self.1 }))).into_response()
    }
}

struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Runs `job` on a thread that gives way to the machines.
pub fn detach(job: impl FnOnce() + Send + 'static) -> Result<(), Refusal> {
    let busy = |_| {
        Refusal::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("{MAX_JOBS} jobs are running already; try again later"),
        )
    };
    let seat = SEATS.try_acquire().map_err(busy)?;
    base::spawn("web", move || {
        base::yield_to_machines();
        job();
        drop(seat);
    })?;
    Ok(())
}

/// The result of a detached job, which is cancelled if the client goes away.
pub async fn outcome<T: Send + 'static>(
    job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
) -> Result<T, Refusal> {
    let ((tell, told), waiting) = (oneshot::channel(), CancelOnDrop(Cancel::default()));
    let cancel = waiting.0.clone();
    detach(move || drop(tell.send(boundary::contain(|| job(&cancel)))))?;
    Ok(told
        .await
        .map_err(|_| Error::other("the job has vanished"))??)
}

/// As [`outcome`], in JSON.
pub async fn work<T: Serialize>(job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static) -> Reply {
    outcome(|cancel| Ok(json_response(&job(cancel)?))).await
}

pub fn json_response(value: &impl Serialize) -> Response {
    match base::json::to_vec(value) {
        Ok(body) => ([(header::CONTENT_TYPE, "application/json")], body).into_response(),
        Err(error) => Refusal::from(Error::from(error)).into_response(),
    }
}
