//! Reading a request's body within the limits of bytes and time.

use axum::extract::{FromRequest, Request};
use axum::http::header::CONTENT_TYPE;
use http_body::Body as _;
use http_body_util::BodyExt;
use tokio::time::{Instant, timeout_at};

use super::app::App;
use crate::Warning;
use crate::api::json::{self, Json};
use crate::api::{Limits, Problem};
use crate::io::upload;
use crate::server::dispatch::{SMALL_BODY, Share, stalled_at};

/// A whole body: JSON whatever its declared type, or a form; either may be compressed with gzip.
pub(super) struct Posted {
    bytes: Vec<u8>,
    /// Between the parts, if it is a form.
    boundary: Option<String>,
    limits: Limits,
    pub deadline: Instant,
    _share: Share,
}

impl Posted {
    /// Reads a body that has no samples, and frees it.
    pub fn read<T>(self, interpret: impl FnOnce(Json<'_>) -> crate::Result<T>) -> Result<T, Problem> {
        self.read_as(upload::Request::Other, interpret).map(|(value, _)| value)
    }

    /// Reads the body, and frees it. Also gives the warnings about its files.
    pub fn read_as<T>(
        self,
        request: upload::Request,
        interpret: impl FnOnce(Json<'_>) -> crate::Result<T>,
    ) -> Result<(T, Vec<Warning>), Problem> {
        let (bytes, warnings) = upload::into_json(self.bytes, self.boundary.as_deref(), request, &self.limits)?;
        Ok((json::read(&bytes, interpret)?, warnings))
    }
}

impl FromRequest<App> for Posted {
    type Rejection = Problem;

    async fn from_request(request: Request, App { service, stall_timeout }: &App) -> Result<Self, Problem> {
        let start = Instant::now();
        let deadline = service.deadline();
        let boundary = request.headers().get(CONTENT_TYPE).and_then(|value| upload::boundary(value.to_str().ok()?));
        let mut body = request.into_body();
        let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        let mut share = service.hold_body(declared)?;
        // A small body is read even so, since leaving it would cost the client its connection.
        if declared > SMALL_BODY {
            service.check_queue_room()?;
        }
        let mut bytes = Vec::with_capacity(declared);
        while !body.is_end_stream() {
            let next = timeout_at(stalled_at(start, bytes.len(), *stall_timeout), body.frame());
            let frame = match service.within(deadline, next).await? {
                Ok(Some(Ok(frame))) => frame,
                Ok(None) => break,
                Ok(Some(Err(_))) => return Err(broken(bytes.len())),
                Err(_) => return Err(stalled(bytes.len())),
            };
            if let Some(data) = frame.data_ref() {
                service.grow_body(&mut share, bytes.len() + data.len())?;
                bytes.extend_from_slice(data);
            }
        }
        Ok(Self { bytes, boundary, limits: *service.limits(), deadline, _share: share })
    }
}

fn broken(received: usize) -> Problem {
    let detail = format!("the body broke off after {received} bytes; check its Content-Length or its chunks");
    Problem::incomplete(detail)
}

fn stalled(received: usize) -> Problem {
    let detail = format!("the body stalled after {received} bytes (--stall-timeout); check its Content-Length");
    Problem::stalled(detail)
}
