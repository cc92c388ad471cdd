//! What every request passes first: it is meant for this computer, comes from our own page, and has
//! signed in.
//!
//! Only the page's own files and signing in are exempt, so a new route is protected from the start.

use super::reply::Refusal;
use super::{Site, assets};
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use std::net::IpAddr;
use std::sync::Arc;

pub const COOKIE: &str = "retrohost";
/// Home networks' endings, which nobody outside can own.
const LOCAL_DOMAINS: [&str; 5] = ["", ".local", ".lan", ".home.arpa", ".internal"];
const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub async fn check(State(site): State<Arc<Site>>, request: Request, next: Next) -> Response {
    let mut response = match authorize(&site, request.uri().path(), request.headers()) {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in HEADERS {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

fn authorize(site: &Site, path: &str, headers: &HeaderMap) -> Result<(), Refusal> {
    let text = |name| {
        headers
            .get(name)
            .map(|value| value.to_str().unwrap_or_default())
    };
    let host = text("host").unwrap_or_default();
    // Another site can make its own name lead here, and its page then counts as ours.
    if !host
        .parse::<Authority>()
        .is_ok_and(|host| is_our_name(site, &host.host().to_ascii_lowercase()))
    {
        let advice = "this computer does not go by that name; use its address, or add the name to `names` in [web]";
        return Err(Refusal::new(StatusCode::MISDIRECTED_REQUEST, advice));
    }
    if assets::is_asset(path) {
        return Ok(());
    }
    // Programs send neither header.
    let is_our_origin = |origin: &str| {
        origin
            .split_once("://")
            .is_some_and(|(_, from)| from.eq_ignore_ascii_case(host))
    };
    if !text("origin").is_none_or(is_our_origin)
        || !matches!(text("sec-fetch-site"), None | Some("same-origin" | "none"))
    {
        return Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "only retrohost's own page may ask this",
        ));
    }
    if path == "/api/login" || site.logins.is_signed_in(tokens(headers)) {
        return Ok(());
    }
    Err(Refusal::new(StatusCode::UNAUTHORIZED, "sign in first"))
}

fn is_our_name(site: &Site, name: &str) -> bool {
    let name = name.trim_end_matches('.');
    let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    if name == "localhost"
        || is_address
        || site
            .settings
            .lock()
            .names
            .iter()
            .any(|listed| listed == name)
    {
        return true;
    }
    let node_name = rustix::system::uname()
        .nodename()
        .to_string_lossy()
        .to_ascii_lowercase();
    let host_name = node_name.split('.').next().unwrap_or_default();
    let is_local_name = name
        .strip_prefix(host_name)
        .is_some_and(|domain| LOCAL_DOMAINS.contains(&domain));
    // Any neighbour can answer for a local name, so these count only behind a password.
    is_local_name && site.logins.are_needed()
}

pub fn tokens(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    let cookies = headers
        .get_all(header::COOKIE)
        .iter()
        .flat_map(|line| line.to_str().unwrap_or_default().split(';'));
    cookies.filter_map(|cookie| cookie.trim().strip_prefix(COOKIE)?.strip_prefix('='))
}
