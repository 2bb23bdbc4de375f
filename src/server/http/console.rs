//! The console: a page that uses the API as any client does, and a route that draws its figures.

use axum::Router;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde::Deserialize;

use super::app::App;
use super::body::Posted;
use super::reply::reply;
use crate::api::{Limits, Problem};
use crate::plot::{self, Against, Sheet};
use crate::server::dispatch::Job;
use crate::simulate::Report;
use crate::{Error, Result};

/// Trusted Types with no policy allowed: the browser refuses to turn any string into markup or script.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($media_type:literal: $($name:literal)+,)+) => {
        &[$($((concat!("/console/", $name), $media_type, include_str!(concat!("../../../web/", $name))),)+)+]
    };
}

/// The path, media type and text of all that the page loads.
const FILES: &[(&str, &str, &str)] = files! {
    "image/svg+xml": "icon.svg",
    "text/css; charset=utf-8": "layout.css" "controls.css" "reception.css" "results.css",
    "text/javascript; charset=utf-8":
        "api.js" "bits.js" "chart.js" "detect.js" "detection.js" "dom.js" "export.js" "files.js" "form.js" "format.js"
        "main.js" "readouts.js" "receive.js" "reception.js" "report.js" "request.js" "scenario.js" "simulate.js"
        "transmissions.js",
};
const PAGE: (&str, &str, &str) = ("/", "text/html; charset=utf-8", include_str!("../../../web/index.html"));

/// The files hold no secret, and are open so that the page can ask for the API key.
pub(super) fn files() -> Router<App> {
    FILES.iter().chain([&PAGE]).fold(Router::new(), |router, &(path, media_type, text)| {
        // Never from a cache, which after an upgrade would mix the scripts of two releases.
        let headers = [(CONTENT_SECURITY_POLICY, POLICY), (CACHE_CONTROL, "no-cache")];
        router.route(path, get(async move || (headers, reply(media_type, text))))
    })
}

#[derive(Deserialize)]
pub(super) struct Layout {
    against: Option<Against>,
    #[serde(default)]
    narrow: bool,
}

/// Draws a simulation's report. The route serves the console alone, and is no part of the API.
pub(super) async fn plot(
    State(app): State<App>,
    layout: Result<Query<Layout>, QueryRejection>,
    posted: Posted,
) -> Result<Response, Problem> {
    let Query(Layout { against, narrow }) = layout.map_err(|rejection| Error::value("", rejection.body_text()))?;
    let deadline = posted.deadline;
    let work = move |job: &Job| {
        let report: Report = posted.read(|json| serde_json::from_str(json.text()).map_err(no_report))?;
        check_size(&report, job.limits())?;
        let svg = plot::simulation(&report, against, if narrow { Sheet::Narrow } else { Sheet::Wide })?;
        Ok(([(CONTENT_SECURITY_POLICY, POLICY)], reply("image/svg+xml", job.hold_reply(svg.into()))).into_response())
    };
    app.service.run(deadline, work).await
}

fn no_report(error: serde_json::Error) -> Error {
    Error::value("", format!("the body is no reply of /v1/simulate: {error}"))
}

/// Drawing cannot be cancelled, and each line of theory runs every iteration at a hundred noise levels.
fn check_size(report: &Report, limits: &Limits) -> Result<()> {
    const ITERATIONS: usize = 1000;
    const MARKER_BYTES: f64 = 1000.0;
    let outcomes = || report.points.iter().flat_map(|point| &point.results);
    let iterations = outcomes().map(|it| it.iterations.len()).chain(report.conditions.iterations).max().unwrap_or(0);
    if iterations > ITERATIONS {
        let detail =
            format!("{iterations} iterations are past the {ITERATIONS} drawn here; use despread simulate --plot");
        return Err(Error::too_large("iterations", detail));
    }
    limits.check_reply("points", MARKER_BYTES * outcomes().count() as f64, "plot fewer points")
}
