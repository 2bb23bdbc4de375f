//! The gRPC transport. Its methods are routes beside the HTTP ones, on the same port.

mod admission;
mod call;
mod decode;
mod encode;
mod framing;
mod health;
mod inbox;
mod inflate;
mod meter;
mod methods;
mod receive;
mod status;
mod stream;

#[allow(clippy::large_enum_variant)]
mod proto {
    tonic::include_proto!("despread.v1");
}

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::routing::post_service;
use tokio_util::sync::CancellationToken;
use tonic::server::NamedService;
use tonic_health::pb::health_server::HealthServer;

pub(crate) use self::call::Endless;
use self::call::Input;
use self::proto::despread_server::DespreadServer;
pub(crate) use self::status::{CODE, fault, is_call, refusal};
use crate::server::dispatch::Service;

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// What every method can reach.
#[derive(Clone)]
pub(crate) struct Grpc {
    pub service: Arc<Service>,
    pub stall_timeout: Duration,
    /// Cancelled when calls that would go on for ever are to end.
    pub closing: CancellationToken,
}

impl Grpc {
    /// The methods that need the API key, if there is one.
    pub fn guarded<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        // Sizes are checked as messages arrive, where the refusal can name the flag.
        let despread = DespreadServer::new(self.clone()).max_decoding_message_size(usize::MAX);
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let valid = "the descriptors were compiled with the crate";
        Router::new()
            .merge(self.route(despread.clone(), "Detect", Input::Single))
            .merge(self.route(despread.clone(), "Receive", Input::Single))
            .merge(self.route(despread.clone(), "ReceiveStream", Input::Samples))
            .merge(self.route(despread.clone(), "Simulate", Input::Single))
            .merge(self.route(despread, "DetectStream", Input::Samples))
            .merge(self.route(reflection().build_v1().expect(valid), "ServerReflectionInfo", Input::Questions))
            .merge(self.route(reflection().build_v1alpha().expect(valid), "ServerReflectionInfo", Input::Questions))
    }

    /// The methods that probes call.
    pub fn open<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        let health = HealthServer::new(self.clone());
        self.route(health.clone(), "Check", Input::Probe).merge(self.route(health, "Watch", Input::Probe))
    }

    fn route<S, T>(&self, server: T, method: &str, input: Input) -> Router<S>
    where
        S: Clone + Send + Sync + 'static,
        T: NamedService + tower::Service<Request, Error = Infallible> + Clone + Send + Sync + 'static,
        T::Response: IntoResponse,
        T::Future: Send,
    {
        let handler = post_service(server).route_layer(from_fn_with_state((self.clone(), input), admission::begin));
        Router::new().route(&format!("/{}/{method}", T::NAME), handler)
    }
}
