//! The OpenAPI description, generated from the handlers and their types.

use std::sync::LazyLock;

use axum::response::Response;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{HttpAuthScheme, HttpBuilder, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Ref, ResponseBuilder};
use utoipa::{OpenApi, ToSchema};

use super::problem::{self, ProblemReply};
use super::reply::{JSON, reply};
use super::routes::{detect, receive, status, study};
use crate::api::Fault;

#[derive(OpenApi)]
#[openapi(
    info(description = "A CDMA multiuser detector that needs no noise level. A `multipart/form-data` body has a \
        part for each field: a file of samples or numbers, or a value as a flag would take it. Any other body is read \
        as JSON whatever its `Content-Type`, in UTF-8 or UTF-16. Both may be compressed with gzip. \
        `1`, `1.0` and `1e0` are the same number, an optional field that is `null` \
        is absent, and no request depends on an earlier one. Replies carry `X-Request-Id`, and those that took work \
        carry `Server-Timing`."),
    paths(
        detect::detect,
        receive::receive,
        study::simulate,
        study::theory,
        study::generate,
        receive::generate_capture,
        study::codes,
        status::info,
        status::healthz,
        status::readyz,
        status::metrics,
        openapi,
        docs
    ),
    components(schemas(ProblemReply))
)]
struct Routes;

const FAULTS: [(Fault, &str); 8] = [
    (
        Fault::Malformed,
        "The body is not JSON (`invalid_json`) or a form (`invalid_form`), or broke off (`incomplete_body`).",
    ),
    (Fault::Unauthorized, "The service has an API key, and it was not given (`unauthorized`)."),
    (Fault::Stalled, "The body stopped coming (`body_stalled`)."),
    (Fault::TooLarge, "Past one of the limits that `/v1/info` states (`too_large`)."),
    (
        Fault::Invalid,
        "A field is wrong: `missing_field`, `unknown_field`, `invalid_value`, `shape_mismatch`, or a more \
         particular code.",
    ),
    (Fault::Internal, "A bug in despread (`internal_error`)."),
    (
        Fault::Unavailable,
        "Try again after `Retry-After` seconds, or on another replica: `queue_full`, `too_many_bytes`, \
         `too_many_connections`, `too_many_simulations` or `shutting_down`.",
    ),
    (Fault::Deadline, "The deadline passed (`deadline_exceeded`)."),
];

const KEY_SCHEME: &str = "api_key";

static DESCRIPTION: LazyLock<utoipa::openapi::OpenApi> = LazyLock::new(|| {
    let mut description = Routes::openapi();
    let scheme = HttpBuilder::new().scheme(HttpAuthScheme::Bearer).description(Some("Needed if `--api-key` is set."));
    description
        .components
        .get_or_insert_default()
        .add_security_scheme(KEY_SCHEME, SecurityScheme::Http(scheme.build()));
    for (path, item) in &mut description.paths.paths {
        let posted = item.post.is_some();
        let Some(operation) = item.post.as_mut().or(item.get.as_mut()) else { continue };
        let guarded = path.starts_with("/v1/");
        operation.tags = None;
        if guarded {
            let key = SecurityRequirement::new(KEY_SCHEME, [""; 0]);
            operation.security = Some(vec![SecurityRequirement::default(), key]);
        }
        add_problems(operation, |fault| match fault {
            Fault::Unauthorized => guarded,
            Fault::Unavailable => guarded || path == "/readyz",
            _ => posted,
        });
    }
    description
});

fn add_problems(operation: &mut Operation, possible: impl Fn(Fault) -> bool) {
    for (fault, description) in FAULTS.into_iter().filter(|&(fault, _)| possible(fault)) {
        let content = Content::new(Some(Ref::from_schema_name(ProblemReply::name())));
        let response = ResponseBuilder::new().description(description).content(problem::MEDIA_TYPE, content);
        operation.responses.responses.insert(problem::status(fault).as_str().into(), response.into());
    }
}

pub(super) fn paths() -> impl Iterator<Item = &'static str> {
    DESCRIPTION.paths.paths.keys().map(String::as_str)
}

/// Read this description
#[utoipa::path(get, path = "/openapi.json", responses((status = OK, description = "OpenAPI 3.1.", body = Object)))]
pub(super) async fn openapi() -> Response {
    static TEXT: LazyLock<String> = LazyLock::new(|| DESCRIPTION.to_pretty_json().expect("keys are text") + "\n");
    reply(JSON, TEXT.as_str())
}

/// Read this description as a page
#[utoipa::path(
    get,
    path = "/docs",
    responses((status = OK, description = "A page that works offline.", body = str, content_type = "text/html"))
)]
pub(super) async fn docs(request: axum::http::request::Parts) -> Response {
    super::docs::show(&request, || serde_json::json!(*DESCRIPTION))
}
