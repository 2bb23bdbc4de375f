//! Routes that tell how the service is. None of them waits in the queue.

use axum::extract::State;
use axum::response::Response;

use crate::api::{Info, Problem, json};
use crate::server::http::app::App;
use crate::server::http::reply::{JSON, reply};

/// Describe this service
#[utoipa::path(
    get,
    path = "/v1/info",
    responses((status = OK, description = "The version, instruction set, workers, limits and detectors.", body = Info))
)]
pub(in crate::server::http) async fn info(State(app): State<App>) -> Response {
    reply(JSON, json::to_vec(&app.service.info()))
}

/// Check that the process lives
#[utoipa::path(get, path = "/healthz", responses((status = OK, description = "It does.", body = str)))]
pub(in crate::server::http) async fn healthz() -> &'static str {
    "ok\n"
}

/// Check that the service wants requests
///
/// Fails from the moment that a shutdown begins, while requests are still served.
#[utoipa::path(get, path = "/readyz", responses((status = OK, description = "It does.", body = str)))]
pub(in crate::server::http) async fn readyz(State(app): State<App>) -> Result<&'static str, Problem> {
    if app.service.is_draining() {
        return Err(Problem::shutting_down("the service is shutting down; use another replica"));
    }
    Ok("ready\n")
}

/// Read the metrics
#[utoipa::path(get, path = "/metrics", responses((status = OK, description = "Prometheus's text format.", body = str)))]
pub(in crate::server::http) async fn metrics(State(app): State<App>) -> Response {
    reply("text/plain; version=0.0.4; charset=utf-8", app.service.render_metrics())
}
