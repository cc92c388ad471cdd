//! From blocking work to a response. None of that work runs on tokio's thread.

use crate::base;
use crate::base::cancel::Cancel;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use retrohost_plugin_api::{Error, ErrorKind, Result, boundary};
use serde::Serialize;
use tokio::sync::{Semaphore, oneshot};

const MAX_JOBS: usize = 16;

static JOB_PERMITS: Semaphore = Semaphore::const_new(MAX_JOBS);

pub type Reply = Result<Response, Refusal>;

/// A request that has failed. Its body is this, as JSON.
#[derive(Serialize)]
pub struct Refusal {
    #[serde(skip)]
    status: StatusCode,
    error: String,
    kind: &'static str,
}

impl Refusal {
    /// For a request that has not got as far as an operation.
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        let kind = match status {
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN | StatusCode::MISDIRECTED_REQUEST => {
                ErrorKind::Denied
            }
            StatusCode::NOT_FOUND => ErrorKind::NotFound,
            StatusCode::REQUEST_TIMEOUT => ErrorKind::Timeout,
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => ErrorKind::Busy,
            _ => ErrorKind::Invalid,
        };
        Self {
            status,
            error: message.into(),
            kind: kind.name(),
        }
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
        Self {
            status,
            error: error.to_string(),
            kind: error.kind().name(),
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.status, json_response(&self)).into_response()
    }
}

struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Runs `job` on a thread that gives way to the machines.
pub fn spawn_job(job: impl FnOnce() + Send + 'static) -> Result<(), Refusal> {
    let busy = |_| {
        Refusal::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("{MAX_JOBS} jobs are running already; try again later"),
        )
    };
    let permit = JOB_PERMITS.try_acquire().map_err(busy)?;
    base::spawn("web", move || {
        base::yield_to_machines();
        job();
        drop(permit);
    })?;
    Ok(())
}

/// The result of a job, which is cancelled if the client goes away.
pub async fn run_job<T: Send + 'static>(
    job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
) -> Result<T, Refusal> {
    let (sender, receiver) = oneshot::channel();
    let cancel = Cancel::default();
    let _cancel_on_drop = CancelOnDrop(cancel.clone());
    spawn_job(move || {
        // The client may have gone.
        let _ = sender.send(boundary::contain(|| job(&cancel)));
    })?;
    let outcome = receiver
        .await
        .map_err(|_| Error::other("the job has vanished"))?;
    Ok(outcome?)
}

/// As [`run_job`], with the result as a response in JSON.
pub async fn json_job<T: Serialize>(
    job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
) -> Reply {
    run_job(|cancel| Ok(json_response(&job(cancel)?))).await
}

pub fn json_response(value: &impl Serialize) -> Response {
    match base::json::to_vec(value) {
        Ok(body) => ([(header::CONTENT_TYPE, "application/json")], body).into_response(),
        Err(error) => Refusal::from(Error::from(error)).into_response(),
    }
}
