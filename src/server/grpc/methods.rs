//! The methods of `despread.v1.Despread`.

use futures_util::stream::{BoxStream, StreamExt, TryStreamExt, try_unfold};
use tonic::{Request, Response, Status, Streaming};

use super::call::Call;
use super::proto::despread_server::Despread;
use super::proto::simulate_response::Event;
use super::proto::{self, DetectRequest, DetectStreamRequest, DetectStreamResponse, SimulateRequest, SimulateResponse};
use super::{Grpc, decode, encode, receive, stream};
use crate::api::Problem;
use crate::api::detect::DetectInput;
use crate::server::dispatch::{Job, Run};

#[tonic::async_trait]
impl Despread for Grpc {
    type DetectStreamStream = BoxStream<'static, Result<DetectStreamResponse, Status>>;
    type ReceiveStreamStream = BoxStream<'static, Result<proto::ReceiveStreamResponse, Status>>;
    type SimulateStream = BoxStream<'static, Result<SimulateResponse, Status>>;

    async fn detect(&self, request: Request<DetectRequest>) -> Result<Response<proto::Detection>, Status> {
        let call = Call::of(&request);
        let request = request.into_inner();
        let reply = call.within(self.service.run(call.time_limit, |job| detect(job, request))).await?;
        Ok(Response::new(reply))
    }

    async fn detect_stream(
        &self,
        request: Request<Streaming<DetectStreamRequest>>,
    ) -> Result<Response<Self::DetectStreamStream>, Status> {
        Ok(Response::new(stream::replies(self.clone(), Call::of(&request), request.into_inner()).boxed()))
    }

    async fn receive(&self, request: Request<proto::ReceiveRequest>) -> Result<Response<proto::Reception>, Status> {
        let call = Call::of(&request);
        let request = request.into_inner();
        let reply = call.within(self.service.run(call.time_limit, |job| receive::receive(job, request))).await?;
        Ok(Response::new(reply))
    }

    async fn receive_stream(
        &self,
        request: Request<Streaming<proto::ReceiveStreamRequest>>,
    ) -> Result<Response<Self::ReceiveStreamStream>, Status> {
        Ok(Response::new(receive::replies(self.clone(), Call::of(&request), request.into_inner()).boxed()))
    }

    async fn simulate(&self, request: Request<SimulateRequest>) -> Result<Response<Self::SimulateStream>, Status> {
        let call = Call::of(&request);
        let request = request.into_inner();
        let read = |job: &Job| Ok(decode::experiment(request, job.limits())?);
        let run = call.within(self.service.simulate(call.time_limit, read)).await?;
        let events = try_unfold(Some((call, run)), |running| async {
            let Some((call, mut run)) = running else { return Ok::<_, Problem>(None) };
            let event = call.within(next_event(&mut run)).await?;
            let more = matches!(event, Event::Progress(_));
            Ok(Some((SimulateResponse { event: Some(event) }, more.then_some((call, run)))))
        });
        Ok(Response::new(events.err_into().boxed()))
    }
}

fn detect(job: &Job, request: DetectRequest) -> Result<proto::Detection, Problem> {
    let codes = decode::cached_codes(job, request.codes)?;
    let limits = job.limits();
    let options = decode::options(request.options)?;
    let signal = decode::signal(request.signal, codes.chips())?;
    let DetectInput { signal, options, outputs } = DetectInput::new(&codes, signal, options, limits)?;
    let detection = job.detect(&codes, &signal, &options)?;
    outputs.check_reply(&detection, limits)?;
    Ok(encode::detection(&detection, 0..detection.frames().len(), 0, outputs))
}

async fn next_event(run: &mut Run) -> Result<Event, Problem> {
    let event = if run.tick().await? { Event::Result } else { Event::Progress };
    run.report(move |report| event(encode::report(report))).await
}
