//! The page's own files.

use axum::Router;
use axum::http::header;
use axum::routing::get;

struct Asset {
    path: &'static str,
    content_type: &'static str,
    text: &'static str,
}

macro_rules! asset {
    ($name:literal, $content_type:literal) => {
        Asset {
            path: concat!("/", $name),
            content_type: concat!($content_type, "; charset=utf-8"),
            text: include_str!(concat!("page/", $name)),
        }
    };
}

static ASSETS: &[Asset] = &[
    Asset {
        path: "/",
        ..asset!("index.html", "text/html")
    },
    asset!("style.css", "text/css"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("api.js", "text/javascript"),
    asset!("dialogs.js", "text/javascript"),
    asset!("dom.js", "text/javascript"),
    asset!("files.js", "text/javascript"),
    asset!("log.js", "text/javascript"),
    asset!("machines.js", "text/javascript"),
    asset!("main.js", "text/javascript"),
    asset!("scripts.js", "text/javascript"),
    asset!("timeline.js", "text/javascript"),
];

/// Whether `path` is one of them. They hold nothing of the user's, and are needed to sign in.
pub fn is_asset(path: &str) -> bool {
    ASSETS.iter().any(|asset| asset.path == path)
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let mut router = Router::new();
    for asset in ASSETS {
        let reply = async || ([(header::CONTENT_TYPE, asset.content_type)], asset.text);
        router = router.route(asset.path, get(reply));
    }
    router
}
