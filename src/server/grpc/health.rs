//! The standard health service, which says what `/readyz` says.
//!
//! tonic-health's own sets no time limit on a `Watch`, which a client without the key may open.

use futures_util::stream::{BoxStream, StreamExt, once};
use tonic::server::NamedService;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::Health;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use super::Grpc;
use super::call::Call;
use super::proto::despread_server::DespreadServer;
use crate::choice::quoted;

const NAME: &str = DespreadServer::<Grpc>::NAME;

impl Grpc {
    fn health(&self, name: &str) -> ServingStatus {
        match name {
            "" | NAME if self.service.is_draining() => ServingStatus::NotServing,
            "" | NAME => ServingStatus::Serving,
            _ => ServingStatus::ServiceUnknown,
        }
    }
}

#[tonic::async_trait]
impl Health for Grpc {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(&self, request: Request<HealthCheckRequest>) -> Result<Response<HealthCheckResponse>, Status> {
        let name = &request.get_ref().service;
        match self.health(name) {
            ServingStatus::ServiceUnknown => {
                Err(Status::not_found(format!("there is no service {}; name {NAME}, or none", quoted(name))))
            }
            status => Ok(Response::new(HealthCheckResponse { status: status.into() })),
        }
    }

    /// Ends at `--timeout`, so that a client without the key cannot keep a connection for ever. Clients call again.
    async fn watch(&self, request: Request<HealthCheckRequest>) -> Result<Response<Self::WatchStream>, Status> {
        let now = self.health(&request.get_ref().service);
        let grpc = self.clone();
        let closing = self.closing.clone();
        let time_limit = Call::of(&request).time_limit;
        let change = async move {
            match now {
                ServingStatus::Serving => grpc.service.draining().await,
                _ => std::future::pending().await,
            }
            ServingStatus::NotServing
        };
        let end = async move { tokio::time::timeout_at(time_limit, closing.cancelled()).await };
        let statuses = once(async move { now }).chain(once(change)).chain(futures_util::stream::pending());
        Ok(Response::new(statuses.map(|it| Ok(HealthCheckResponse { status: it.into() })).take_until(end).boxed()))
    }
}
