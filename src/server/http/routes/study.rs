//! Simulation, theory, test signals and codes.

use std::convert::Infallible;

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{ACCEPT, CACHE_CONTROL};
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::timing::Timing;
use crate::api::codes::CodesForm;
use crate::api::detect::DetectRequest;
use crate::api::study::{CodesReply, GenerateRequest, SimulateRequest, TheoryRequest};
use crate::api::{self, Problem, json};
use crate::io::upload;
use crate::server::dispatch::{Job, Run};
use crate::server::http::app::App;
use crate::server::http::body::Posted;
use crate::server::http::problem::ProblemReply;
use crate::server::http::reply::reply;
use crate::simulate::Report;
use crate::theory::{Prediction, predict};

const NDJSON: &str = "application/x-ndjson";

/// Simulate error rates
///
/// With `Accept: application/x-ndjson` the running results come twice a second, one JSON object a line. Closing the
/// connection cancels the work.
#[utoipa::path(
    post,
    path = "/v1/simulate",
    request_body(content = SimulateRequest, examples(
        ("A sweep" = (value = json!({
            "chips": 64, "users": 32, "ebn0_db": [2, 4, 6], "detectors": ["neirotti-saad", "lmmse"],
            "trials": 1000, "target_errors": 200, "seed": 1
        }))),
        ("The paper's experiment, in brief" = (value = json!({
            "chips": 2000, "users": 500, "noise_variance": 0.25, "assumed_noise_variance": 0.01,
            "detectors": ["neirotti-saad", "kabashima"], "iterations": 10, "trials": 20, "seed": 1
        })))
    )),
    responses((status = OK, description = "Error rates with their intervals, and the theory where one applies.",
        content((Report = "application/json"), (SimulationLine = "application/x-ndjson"))))
)]
pub(in crate::server::http) async fn simulate(
    State(app): State<App>,
    headers: HeaderMap,
    posted: Posted,
) -> Result<Response, Problem> {
    let deadline = posted.deadline;
    let read = |job: &Job| posted.read(|json| json.parse::<SimulateRequest<'_>>("")?.validate(job.limits()));
    let mut run = app.service.simulate(deadline, read).await?;
    let mut accepted = headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok());
    if accepted.any(|types| types.to_ascii_lowercase().contains(NDJSON)) {
        return Ok(stream(app, run));
    }
    let mut timing = Timing::after_queue(run.queued);
    while !run.tick().await? {}
    timing.end("compute");
    Ok(timing.reply(app.service.hold_reply(run.report(|report| json::to_vec(&report)).await?)))
}

/// One line of a streamed simulation: `progress` any number of times, then `result` or `error`.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum SimulationLine<'a> {
    Progress(Report),
    Result(Report),
    Error(ProblemReply<'a>),
}

impl SimulationLine<'_> {
    fn encode(&self) -> Vec<u8> {
        let mut line = json::to_vec(self);
        line.push(b'\n');
        line
    }
}

fn stream(app: App, run: Run) -> Response {
    let lines = futures_util::stream::unfold(Some((app, run)), |running| async {
        let (app, mut run) = running?;
        let (line, more) = next_line(&mut run).await.unwrap_or_else(|problem| {
            tracing::info!(code = problem.code, "a streamed simulation ended early");
            (SimulationLine::Error((&problem).into()).encode(), false)
        });
        Some((Ok::<_, Infallible>(app.service.hold_reply(line)), more.then_some((app, run))))
    });
    let unbuffered = [(CACHE_CONTROL, "no-cache"), (HeaderName::from_static("x-accel-buffering"), "no")];
    (unbuffered, reply(NDJSON, Body::from_stream(lines))).into_response()
}

/// A line, and whether more follow.
async fn next_line(run: &mut Run) -> Result<(Vec<u8>, bool), Problem> {
    let finished = run.tick().await?;
    let line = if finished { SimulationLine::Result } else { SimulationLine::Progress };
    Ok((run.report(move |report| line(report).encode()).await?, !finished))
}

/// Predict error rates
///
/// Density evolution and closed forms, in the limit of many users and chips. A value that does not exist is absent.
#[utoipa::path(
    post,
    path = "/v1/theory",
    request_body(content = TheoryRequest, examples(
        ("The paper's setting" = (value = json!({"load": 0.25, "noise_variance": 0.25, "iterations": 10})))
    )),
    responses((status = OK, description = "The error rate of each kind of detector.", body = Prediction))
)]
pub(in crate::server::http) async fn theory(State(app): State<App>, posted: Posted) -> Result<Response, Problem> {
    let deadline = posted.deadline;
    let work = |job: &Job| {
        let mut timing = Timing::after_queue(job.queued);
        let request: TheoryRequest = posted.read(|json| json.parse(""))?;
        timing.end("parse");
        let prediction = predict(&request.into())?;
        timing.end("compute");
        let reply = json::to_vec(&prediction);
        job.limits().check_reply("iterations", reply.len() as f64, "ask for fewer iterations")?;
        Ok(timing.reply(job.hold_reply(reply)))
    };
    app.service.run(deadline, work).await
}

/// Make a test signal
///
/// The reply can be posted to `/v1/detect` as it is.
#[utoipa::path(
    post,
    path = "/v1/generate",
    request_body(content = GenerateRequest, examples(
        ("Real BPSK" = (value = json!({"chips": 16, "users": 4, "ebn0_db": 8, "frames": 2, "seed": 1}))),
        ("A radio channel" = (value = json!({
            "codes": {"family": "gold", "degree": 5, "users": 4}, "ebn0_db": 10, "modulation": "qpsk",
            "random_phases": true, "power_spread_db": 10, "blind": true, "frames": 40, "seed": 1
        })))
    )),
    responses((status = OK, description = "Codes, signal and the symbols sent.", body = DetectRequest,
        headers(("Despread-Seed" = u64, description = "The seed that makes this signal again."))))
)]
pub(in crate::server::http) async fn generate(State(app): State<App>, posted: Posted) -> Result<Response, Problem> {
    let deadline = posted.deadline;
    let work = |job: &Job| {
        let mut timing = Timing::after_queue(job.queued);
        let generator = posted.read(|json| json.parse::<GenerateRequest<'_>>("")?.validate(job.limits()))?;
        timing.end("parse");
        let generated = generator.run(&job.control)?;
        timing.end("compute");
        let mut response = timing.reply(job.hold_reply(json::to_vec(&generated)));
        response.headers_mut().insert("despread-seed", HeaderValue::from(generator.seed()));
        Ok(response)
    };
    app.service.run(deadline, work).await
}

/// Write codes out in full
///
/// The body is any form that `codes` takes elsewhere.
#[utoipa::path(
    post,
    path = "/v1/codes",
    request_body(content = CodesForm, examples(
        ("Gold codes" = (value = json!({"family": "gold", "degree": 5, "users": 3}))),
        ("GPS satellites" = (value = json!({"family": "gps-ca", "prns": [1, 7]}))),
        ("Random codes" = (value = json!({"family": "random", "users": 4, "chips": 16, "seed": 1})))
    )),
    responses((status = OK, description = "One row of chips for each user.", body = CodesReply))
)]
pub(in crate::server::http) async fn codes(State(app): State<App>, posted: Posted) -> Result<Response, Problem> {
    let deadline = posted.deadline;
    let work = |job: &Job| {
        let mut timing = Timing::after_queue(job.queued);
        let (codes, _) = posted.read_as(upload::Request::Codes, |json| api::codes::read_to_list(json, job.limits()))?;
        timing.end("compute");
        Ok(timing.reply(job.hold_reply(CodesReply::encode(&codes, job.limits())?)))
    };
    app.service.run(deadline, work).await
}
