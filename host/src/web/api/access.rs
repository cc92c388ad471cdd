//! Signing in and out.

use super::{Params, SiteState};
use crate::web::guard::{COOKIE, tokens};
use crate::web::logins::{Attempt, LOGIN_LIFETIME};
use crate::web::reply::{Refusal, Reply, run_job};
use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};

#[derive(serde::Deserialize)]
pub struct Login {
    password: String,
}

fn with_cookie(token: &str, seconds: u64) -> Response {
    let cookie =
        format!("{COOKIE}={token}; Path=/api; Max-Age={seconds}; HttpOnly; SameSite=Strict");
    ([(header::SET_COOKIE, cookie)], Json(())).into_response()
}

pub async fn sign_in(State(site): SiteState, Params(Login { password }): Params<Login>) -> Reply {
    match run_job(move |_| site.logins.sign_in(&password)).await? {
        Attempt::Token(token) => Ok(with_cookie(&token, LOGIN_LIFETIME.as_secs())),
        Attempt::TooSoon => Err(Refusal::new(
            StatusCode::TOO_MANY_REQUESTS,
            "another try is under way; wait a second",
        )),
        Attempt::Wrong => {
            tracing::warn!("somebody gave the web page a wrong password");
            Err(Refusal::new(
                StatusCode::FORBIDDEN,
                "that is not the password; `retrohost password` sets a new one",
            ))
        }
    }
}

pub async fn sign_out(State(site): SiteState, headers: HeaderMap) -> Response {
    for token in tokens(&headers) {
        site.logins.sign_out(token);
    }
    with_cookie("", 0)
}
