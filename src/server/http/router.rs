//! Which handler answers which path.

use axum::Router;
use axum::http::{Method, Uri};
use axum::routing::{get, post};

use super::app::App;
use super::routes::{detect, receive, status, study};
use super::{console, docs, openapi};
use crate::api::{Fault, Problem};
use crate::choice::{nearest, quoted};

/// The routes that need the API key, if there is one.
pub(crate) fn guarded() -> Router<App> {
    Router::new()
        .route("/v1/detect", post(detect::detect))
        .route("/v1/receive", post(receive::receive))
        .route("/v1/simulate", post(study::simulate))
        .route("/v1/theory", post(study::theory))
        .route("/v1/generate", post(study::generate))
        .route("/v1/generate/capture", post(receive::generate_capture))
        .route("/v1/codes", post(study::codes))
        .route("/v1/info", get(status::info))
        .route("/console/plot", post(console::plot))
}

/// The routes that anyone may call.
pub(crate) fn open() -> Router<App> {
    console::files()
        .route("/healthz", get(status::healthz))
        .route("/readyz", get(status::readyz))
        .route("/metrics", get(status::metrics))
        .route("/openapi.json", get(openapi::openapi))
        .route("/docs", get(openapi::docs))
        .route("/docs.css", get(docs::style))
}

pub(crate) async fn not_found(uri: Uri) -> Problem {
    let paths: Vec<&str> = openapi::paths().collect();
    let meant = paths.iter().copied().find(|path| uri.path().len() > 1 && path.ends_with(uri.path()));
    let fix = match meant.or_else(|| nearest(uri.path(), &paths)) {
        Some(path) => format!("did you mean {path}?"),
        None => "the routes are listed at /docs".into(),
    };
    Problem::new(Fault::NotFound, "not_found", format!("there is no route {}; {fix}", quoted(uri.path())))
}

pub(crate) async fn wrong_method(method: Method, uri: Uri) -> Problem {
    let detail =
        format!("{} does not take {}; the Allow header names what it takes", uri.path(), quoted(method.as_str()));
    Problem::new(Fault::WrongMethod, "method_not_allowed", detail)
}
