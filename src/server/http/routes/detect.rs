//! The main job.

use axum::extract::State;
use axum::response::Response;
use serde_json::Value;

use super::timing::Timing;
use crate::api::detect::{DetectInput, DetectRequest};
use crate::api::detection::{self, DetectReply};
use crate::api::{Problem, codes};
use crate::io::upload::Request;
use crate::server::dispatch::Job;
use crate::server::http::FIRST_REQUEST;
use crate::server::http::app::App;
use crate::server::http::body::Posted;

/// Detect every user's bits
///
/// The model is y = (1/√N) Σ gain × code × symbol + noise, summed over the users. Bit 0 is +1 and bit 1 is −1. What
/// may be wrong with the result comes with it as `warnings`.
#[utoipa::path(
    post,
    path = "/v1/detect",
    request_body(content = DetectRequest, examples(
        ("Two users" = (value = json!(serde_json::from_str::<Value>(FIRST_REQUEST).ok()))),
        ("A family of codes, raw samples and bits only" = (value = json!({
            "codes": {"family": "walsh", "chips": 4, "users": 2},
            "signal": {"dtype": "rf32_le", "data": "zczMPWZmZj/NzMy9zcyMPw=="},
            "detector": "auto",
            "outputs": ["bits"]
        }))),
        ("Packed codes, priors and known symbols" = (value = json!({
            "codes": {"packed": "AFA=", "users": 2, "chips": 4},
            "signal": [[0.1, 0.9, -0.1, 1.1], [1.1, 0.1, 0.9, -0.1]],
            "priors": [0.5, 0],
            "sent": [[1, -1], [1, 1]],
            "outputs": ["llr", "extrinsic"]
        }))),
        ("QPSK with complex gains" = (value = json!({
            "codes": {"bits": [[0, 0, 0, 0], [0, 1, 0, 1]]},
            "signal": {"re": [0.7, 0.0, 0.7, 0.0], "im": [0.0, 0.7, 0.0, 0.7]},
            "modulation": "qpsk",
            "gains": {"re": [1, 0], "im": [0, -1]}
        })))
    )),
    responses((status = OK, description = "One result for each frame.", body = DetectReply))
)]
pub(in crate::server::http) async fn detect(State(app): State<App>, posted: Posted) -> Result<Response, Problem> {
    app.service.run(posted.deadline, |job| answer(job, posted)).await
}

fn answer(job: &Job, posted: Posted) -> Result<Response, Problem> {
    let mut timing = Timing::after_queue(job.queued);
    let limits = job.limits();
    let ((codes, DetectInput { signal, options, outputs }), file_warnings) =
        posted.read_as(Request::Frames, |json| {
            let request: DetectRequest<'_> = json.parse("")?;
            let codes = job.codes(request.codes.text().as_bytes(), || codes::read(request.codes, limits))?;
            request.validate(&codes, limits).map(|input| (codes, input))
        })?;
    timing.end("parse");
    let mut detection = job.detect(&codes, &signal, &options)?;
    detection.warnings.extend(file_warnings);
    timing.end("compute");
    drop((signal, options));
    Ok(timing.reply(job.hold_reply(detection::encode(&detection, outputs, limits)?)))
}
