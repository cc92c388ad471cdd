//! Signing in and out.

use super::{Given, Shared};
use crate::web::guard::{COOKIE, tokens};
use crate::web::logins::{Attempt, LIFE};
use crate::web::reply::{Refusal, Reply, outcome};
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

pub async fn sign_in(State(site): Shared, Given(Login { password }): Given<Login>) -> Reply {
    match outcome(move |_| site.logins.sign_in(&password)).await? {
        Attempt::Token(token) => Ok(with_cookie(&token, LIFE.as_secs())),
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

pub async fn sign_out(State(site): Shared, headers: HeaderMap) -> Response {
    tokens(&headers).for_each(|token| site.logins.sign_out(token));
    with_cookie("", 0)
}
