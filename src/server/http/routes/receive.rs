//! Raw captures.

use axum::extract::State;
use axum::response::Response;
use serde_json::Value;

use super::timing::Timing;
use crate::api::receive::{CaptureReply, CaptureRequest, ReceiveReply, ReceiveRequest};
use crate::api::{Problem, codes, json};
use crate::io::upload::Request;
use crate::server::dispatch::Job;
use crate::server::http::app::App;
use crate::server::http::body::Posted;

/// Find who is on the air in a raw capture, and their bits
///
/// Each user has its own delay, chip clock, carrier, power and echoes, and may come and go. None of those need be
/// given, nor the noise level. `/v1/generate/capture` makes a request to try.
#[utoipa::path(
    post,
    path = "/v1/receive",
    request_body(content = ReceiveRequest, examples(("Two codes, and samples of noise" = (value = json!({
        "codes": {"family": "gold", "degree": 3, "users": 2},
        "signal": [0.3, -0.1, 0.4, -0.6, 0.2, 0.1, -0.3, 0.5, -0.2, 0.0, 0.1, -0.4, 0.6, -0.1, 0.2, -0.5],
        "samples_per_chip": 2
    }))))),
    responses((status = OK, description = "Every transmission that was found.", body = ReceiveReply))
)]
pub(in crate::server::http) async fn receive(State(app): State<App>, posted: Posted) -> Result<Response, Problem> {
    app.service.run(posted.deadline, |job| answer(job, posted)).await
}

fn answer(job: &Job, posted: Posted) -> Result<Response, Problem> {
    let mut timing = Timing::after_queue(job.queued);
    let ((codes, options, signal), file_warnings) = posted.read_as(Request::Capture, |json| {
        let request: ReceiveRequest<'_> = json.parse("")?;
        let described = request.codes()?;
        let codes = job.codes(described.text().as_bytes(), || codes::read(described, job.limits()))?;
        Ok((codes, request.options()?, request.signal()?))
    })?;
    timing.end("parse");
    let mut reception = job.receive(&codes, &signal, &options)?;
    reception.warnings.extend(file_warnings);
    timing.end("compute");
    drop(signal);
    Ok(timing.reply(job.hold_reply(json::to_vec(&ReceiveReply::new(&reception, &options.outputs)))))
}

/// Make a raw capture whose truth is known
///
/// The reply's `request` is a valid request for `/v1/receive`. The noise has a variance of 1.
#[utoipa::path(
    post,
    path = "/v1/generate/capture",
    request_body(content = CaptureRequest, examples(("Four users among eight Gold codes" = (value = json!({
        "codes": {"family": "gold", "degree": 5, "users": 8}, "active": 4, "symbols": 40, "seed": 1
    }))))),
    responses((status = OK, description = "The capture, and what was sent in it.", body = CaptureReply))
)]
pub(in crate::server::http) async fn generate_capture(
    State(app): State<App>,
    posted: Posted,
) -> Result<Response, Problem> {
    app.service.run(posted.deadline, |job| transmit(job, posted)).await
}

fn transmit(job: &Job, posted: Posted) -> Result<Response, Problem> {
    let mut timing = Timing::after_queue(job.queued);
    let (scene, described, seed) = posted.read(|json| {
        let request: CaptureRequest<'_> = json.parse("")?;
        let described = request.codes()?;
        // The description is repeated in the reply, by way of a tree that is many times its size.
        job.limits().check_memory("codes", 32.0 * described.text().len() as f64, "name a family, or pack the codes")?;
        let scene = request.scene(codes::read(described, job.limits())?)?;
        Ok((scene, serde_json::from_str::<Value>(described.text()).unwrap_or_default(), request.seed()))
    })?;
    timing.end("parse");
    let reply = CaptureReply::new(&scene, described, seed, job.limits(), &job.control)?;
    timing.end("compute");
    Ok(timing.reply(job.hold_reply(json::to_vec(&reply))))
}
