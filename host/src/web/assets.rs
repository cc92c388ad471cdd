//! The page's own files.

use axum::Router;
use axum::http::header;
use axum::routing::get;

macro_rules! assets {
    ($($kind:literal: $($name:literal)*),*) => {
        [$($((concat!("/", $name), concat!($kind, "; charset=utf-8"), include_str!(concat!("page/", $name)))),*),*]
    };
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let assets = assets! {
        "text/html": "index.html",
        "text/css": "style.css",
        "image/svg+xml": "icon.svg",
        "text/javascript": "main.js" "api.js" "dom.js" "dialogs.js" "machines.js" "files.js" "timeline.js" "scripts.js" "log.js"
    };
    assets
        .into_iter()
        .fold(Router::new(), |router, (path, kind, text)| {
            router.route(
                path.trim_end_matches("index.html"),
                get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }),
            )
        })
}
