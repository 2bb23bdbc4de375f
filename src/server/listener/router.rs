//! The routes of both transports as one router, behind the checks that they share.

use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;
use tokio_util::sync::CancellationToken;

use super::settings::Settings;
use super::{admission, exchange};
use crate::server::dispatch::Service;
use crate::server::grpc::Grpc;
use crate::server::http::app::App;
use crate::server::http::router as http;

pub(super) fn router(service: &Arc<Service>, settings: Settings, closing: CancellationToken) -> Router {
    let grpc = Grpc { service: Arc::clone(service), stall_timeout: settings.stall_timeout, closing };
    let guarded = http::guarded()
        .merge(grpc.guarded())
        .method_not_allowed_fallback(http::wrong_method)
        .route_layer(from_fn_with_state(Arc::clone(service), admission::admit));
    let open = http::open().merge(grpc.open()).method_not_allowed_fallback(http::wrong_method);
    guarded
        .merge(open)
        .fallback(http::not_found)
        .layer(from_fn_with_state(Arc::clone(service), exchange::observe))
        .with_state(App { service: Arc::clone(service), stall_timeout: settings.stall_timeout })
}
