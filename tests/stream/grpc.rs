//! gRPC under load and misuse. `tests/interop` drives the ordinary calls with a real client.

use std::time::Duration;

use axum::http::Request;
use tonic::{Code, Status};

use crate::rpc::proto::detect_stream_request::Part;
use crate::rpc::proto::detect_stream_response::Event;
use crate::rpc::proto::{
    self, DetectRequest, DetectStreamRequest, DetectStreamResponse, Matrix, codes, detect_request,
};
use crate::rpc::{Call, Channel, framed};
use crate::scene::{CHIPS, FRAME_BYTES, Scene, USERS};
use crate::server::{Server, assert_small_is_detected, eventually, small};

fn codes(scene: &Scene) -> Option<proto::Codes> {
    let chips = Matrix { rows: USERS as u32, columns: CHIPS as u32, re: scene.codes.concat(), ..Default::default() };
    Some(proto::Codes { form: Some(codes::Form::Chips(chips)) })
}

fn config(scene: &Scene, options: proto::Options) -> DetectStreamRequest {
    let config = proto::StreamConfig { codes: codes(scene), dtype: "cf32_le".into(), options: Some(options) };
    DetectStreamRequest { part: Some(Part::Config(Box::new(config))) }
}

fn samples(bytes: &[u8]) -> DetectStreamRequest {
    DetectStreamRequest { part: Some(Part::Samples(bytes.to_vec().into())) }
}

fn request(scene: &Scene) -> DetectRequest {
    let raw = proto::RawSamples { dtype: "cf32_le".into(), data: scene.bytes().into() };
    DetectRequest { codes: codes(scene), signal: Some(detect_request::Signal::Raw(raw)), options: None }
}

fn experiment() -> proto::SimulateRequest {
    proto::SimulateRequest { chips: Some(64), users: Some(8), ebn0_db: vec![3.0], ..Default::default() }
}

async fn stream(channel: &Channel, scene: &Scene) -> Call {
    let mut call = channel.call("DetectStream", &[]).await;
    call.send(&config(scene, Default::default()));
    call
}

/// The bits up to the end of a stream, its last message, and its status.
async fn drain(call: &mut Call) -> (Vec<u8>, Option<proto::StreamEnd>, Status) {
    let mut bits = Vec::new();
    let mut end = None;
    loop {
        match call.next::<DetectStreamResponse>().await.map(|reply| reply.event.unwrap()) {
            Ok(Event::Detection(found)) => bits.extend(found.bits),
            Ok(Event::End(last)) => end = Some(last),
            Err(status) => return (bits, end, status),
        }
    }
}

#[track_caller]
fn assert_status(status: &Status, code: Code, text: &str) {
    assert!(status.code() == code && status.message().contains(text), "expected {text:?} in {status:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn idle_streams_hold_no_worker_and_outlast_the_timeouts() {
    let server = Server::start("--workers 1 --timeout 1 --keep-alive 1 --stall-timeout 1");
    let scene = Scene::new(2);
    let channel = Channel::open(&server).await;
    let mut calls = [stream(&channel, &scene).await, stream(&channel, &scene).await];
    server.await_metric("streams", 2.0);
    // Past the server's first ping, and past the time that any other reply has to leave in.
    tokio::time::sleep(Duration::from_millis(2500)).await;
    assert_eq!(server.metric("busy_workers"), 0.0);
    for call in &mut calls {
        let (bits, _, status) = drain(call.send(&samples(&scene.bytes())).close()).await;
        assert_eq!((bits, status.code()), (scene.bits.concat(), Code::Ok));
    }
    assert_eq!(server.metric("frames_total"), 4.0);
    server.await_metric(r#"requests_total{route="/despread.v1.Despread/DetectStream",status="200"}"#, 2.0);
    server.await_metric("streams", 0.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_reader_holds_back_its_own_stream_only() {
    const MESSAGES: usize = 200;
    let server = Server::start("--workers 1");
    let scene = Scene::new(250);
    let channel = Channel::open(&server).await;
    let mut slow = stream(&channel, &scene).await;
    slow.write(framed(&samples(&scene.bytes())).repeat(MESSAGES), true);
    let mut frames = 0.0;
    eventually("the stream to rest", || {
        std::thread::sleep(Duration::from_millis(100));
        std::mem::replace(&mut frames, server.metric("frames_total")) == frames && frames > 0.0
    });

    let found: proto::Detection =
        channel.call("Detect", &[]).await.send(&request(&scene)).close().next().await.unwrap();
    assert_eq!(found.bits, scene.bits.concat());
    // A busy machine may have passed for a rest. By now, a stream that nothing held back would have run on.
    tokio::time::sleep(Duration::from_millis(500)).await;
    let frames = server.metric("frames_total");
    assert!(frames < 250.0 * MESSAGES as f64 / 2.0 && server.metric("busy_workers") == 0.0, "{frames}");
    assert!(drain(&mut slow).await.0 == scene.bits.concat().repeat(MESSAGES));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_queue_turns_calls_away_but_an_open_stream_waits() {
    let server = Server::start("--workers 1 --queue 0");
    let scene = Scene::new(3);
    let channel = Channel::open(&server).await;
    let mut open = stream(&channel, &scene).await;
    server.await_metric("streams", 1.0);
    server.await_metric("busy_workers", 0.0);
    let blocker = server.begin_endless_detection();
    server.await_metric("busy_workers", 1.0);

    let refused = channel.call("Detect", &[]).await.send(&request(&scene)).close().next::<proto::Detection>().await;
    assert_status(&refused.unwrap_err(), Code::Unavailable, "the queue is full");
    open.send(&samples(&scene.bytes())).close();
    server.await_metric("queue_depth", 1.0);
    drop(blocker);
    assert_eq!(drain(&mut open).await.0, scene.bits.concat());
    server.await_metric(r#"requests_total{route="/despread.v1.Despread/Detect",status="503"}"#, 1.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_channel_past_the_limit_of_connections_is_closed_after_its_refusal() {
    let server = Server::start("--max-connections 1 --keep-alive 600");
    let scene = Scene::new(1);
    let mut first = server.connect();
    assert_eq!(first.head("GET /healthz", &[]).reply().status, 200);
    let channel = Channel::open(&server).await;
    let refused = channel.call("Detect", &[]).await.send(&request(&scene)).close().next::<proto::Detection>().await;
    assert_status(&refused.unwrap_err(), Code::Unavailable, "too many connections");
    channel.await_hang_up().await;
    // The first one, and the one that asks for the metric.
    server.await_metric("connections", 2.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_simulation_that_is_not_read_gives_up_its_place_at_the_deadline() {
    let server = Server::start("--workers 1 --timeout 2");
    let channel = Channel::with_window(&server, 16).await;
    let mut call = channel.call("Simulate", &[]).await;
    call.send(&proto::SimulateRequest { trials: Some(100_000_000), ..experiment() }).close();
    call.next::<proto::SimulateResponse>().await.unwrap();
    server.await_metric("simulations", 0.0);
    let status = loop {
        if let Err(status) = call.next::<proto::SimulateResponse>().await {
            break status;
        }
    };
    assert_status(&status, Code::DeadlineExceeded, "--timeout");
}

#[tokio::test(flavor = "multi_thread")]
async fn replies_count_as_bytes_in_flight_until_they_are_sent() {
    let server = Server::start("--workers 1");
    let channel = Channel::with_window(&server, 4096).await;
    let long = proto::SimulateRequest { iterations: Some(1000), trials: Some(1), ..experiment() };
    // Each reply has 1000 iterations or more, of at least 18 bytes each, and each request is far shorter.
    let options = proto::Options { max_iterations: Some(1000), tolerance: Some(0.0), ..Default::default() };
    let traced = DetectRequest { options: Some(options), ..request(&Scene::new(2)) };
    for (method, message) in [("Simulate", framed(&long)), ("Detect", framed(&traced))] {
        let mut call = channel.call(method, &[]).await;
        call.write(message, true);
        eventually(method, || server.metric("in_flight_bytes") > 18_000.0);
        drop(call);
        server.await_metric("in_flight_bytes", 0.0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_client_that_grants_a_reply_no_window_is_dropped() {
    let server = Server::start("--timeout 0.5 --stall-timeout 0.5 --keep-alive 600");
    let ask = async |window| {
        let channel = Channel::with_window(&server, window).await;
        let mut call = channel.begin(Request::get("http://test/openapi.json").body(()).unwrap()).await;
        call.close();
        (channel, call)
    };
    let (generous, _call) = ask(1 << 24).await;
    for window in [0, 16] {
        let (stingy, _call) = ask(window).await;
        stingy.await_hang_up().await;
    }
    assert!(generous.is_open());
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_are_bounded_by_their_memory() {
    let server = Server::start("--max-memory 4MiB --max-body 1MiB");
    let scene = Scene::new(1);
    let channel = Channel::open(&server).await;
    let mut open = Vec::new();
    let refusal = loop {
        let mut call = stream(&channel, &scene).await;
        match call.send(&samples(&scene.bytes())).next::<DetectStreamResponse>().await {
            Ok(_) => open.push(call),
            Err(status) => break status,
        }
        assert!(open.len() < 4, "no stream was refused");
    };
    assert_status(&refusal, Code::Unavailable, "--max-memory");
    assert!(!open.is_empty());
    assert_small_is_detected(&server.detect(&small()));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_service_itself_keeps_deadlines_and_ends_stalls() {
    let server = Server::start("--stall-timeout 0.3");
    let scene = Scene::new(50);
    let channel = Channel::open(&server).await;
    let options = proto::Options { max_iterations: Some(100_000), tolerance: Some(0.0), ..Default::default() };
    let endless = DetectRequest {
        options: Some(proto::Options { outputs: vec!["bits".into()], ..options }),
        ..request(&Scene::new(5000))
    };
    let mut late = channel.call("Detect", &[("grpc-timeout", "100m")]).await;
    let status = late.send(&endless).close().next::<proto::Detection>().await.unwrap_err();
    assert_status(&status, Code::DeadlineExceeded, "deadline passed");
    server.await_metric("busy_workers", 0.0);

    let mut idle = channel.call("DetectStream", &[("grpc-timeout", "100m")]).await;
    assert_status(&drain(idle.send(&config(&scene, Default::default()))).await.2, Code::DeadlineExceeded, "deadline");
    for method in ["Detect", "DetectStream"] {
        let mut stalled = channel.call(method, &[]).await;
        assert_status(&drain(stalled.write(vec![0, 0, 0, 1, 0, 7], false)).await.2, Code::DeadlineExceeded, "stalled");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_gives_its_good_frames_and_then_says_what_went_wrong() {
    let server = Server::start("--max-body 10kB");
    let scene = Scene::new(5);
    let channel = Channel::open(&server).await;
    let start = config(&scene, Default::default());
    for (flaw, code, text) in [
        (framed(&samples(&[0xff; FRAME_BYTES])), Code::InvalidArgument, "NaN at sample 0 of frame 5"),
        (framed(&start), Code::InvalidArgument, "config was sent twice"),
        (vec![0, 0xff, 0xff, 0xff, 0xff], Code::ResourceExhausted, "--max-body"),
    ] {
        let mut call = stream(&channel, &scene).await;
        let (bits, _, status) = drain(call.write([framed(&samples(&scene.bytes())), flaw].concat(), false)).await;
        assert_eq!(bits, scene.bits.concat(), "{text}");
        assert_status(&status, code, text);
    }
    let status = drain(channel.call("DetectStream", &[]).await.send(&samples(&[0]))).await.2;
    assert_status(&status, Code::InvalidArgument, "does not begin with config");
}

#[tokio::test(flavor = "multi_thread")]
async fn what_json_cannot_say_is_refused_too() {
    let server = Server::start("");
    let scene = Scene::new(1);
    let channel = Channel::open(&server).await;
    let row = |value: f64| Some(Matrix { re: vec![value; USERS], ..Default::default() });
    let misshapen = Some(Matrix { rows: u32::MAX, columns: u32::MAX, re: vec![1.0], ..Default::default() });
    for (options, text) in [
        (proto::Options { tolerance: Some(f64::NAN), ..Default::default() }, "tolerance is NaN"),
        (proto::Options { priors: row(f64::NAN), ..Default::default() }, "priors[0][0] is NaN"),
        (proto::Options { gains: row(f64::INFINITY), ..Default::default() }, "must be finite"),
        (proto::Options { gains: row(1.0), estimate_gains: true, ..Default::default() }, "both set"),
        (proto::Options { sent: misshapen, ..Default::default() }, "sent.re has 1 numbers"),
        (proto::Options { detector: "lmse".into(), ..Default::default() }, "did you mean lmmse?"),
    ] {
        let request = DetectRequest { options: Some(options), ..request(&scene) };
        let reply = channel.call("Detect", &[]).await.send(&request).close().next::<proto::Detection>().await;
        assert_status(&reply.unwrap_err(), Code::InvalidArgument, text);
    }
    for request in [
        proto::SimulateRequest { ebn0_db: vec![f64::NAN], ..experiment() },
        proto::SimulateRequest { power_spread_db: f64::NAN, ..experiment() },
        proto::SimulateRequest { frequency_spread: f64::NAN, ..experiment() },
        proto::SimulateRequest { assumed_noise_variance: Some(f64::NAN), ..experiment() },
    ] {
        let reply = channel.call("Simulate", &[]).await.send(&request).close().next::<proto::SimulateResponse>().await;
        assert_status(&reply.unwrap_err(), Code::InvalidArgument, "NaN");
    }
}

#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn a_shutdown_returns_the_frames_that_a_blind_stream_still_holds() {
    let mut server = Server::start("--drain-delay 0");
    let scene = Scene::new(200);
    let mut call = Channel::open(&server).await.call("DetectStream", &[]).await;
    let pilots =
        Matrix { re: scene.bits[0].iter().map(|&bit| 1.0 - 2.0 * f64::from(bit)).collect(), ..Default::default() };
    call.send(&config(&scene, proto::Options { estimate_gains: true, pilots: Some(pilots), ..Default::default() }));
    call.send(&samples(&[scene.bytes(), vec![0; 24]].concat()));
    server.await_metric("frames_total", 128.0);
    server.signal("TERM");
    let (bits, end, status) = drain(&mut call).await;
    assert_eq!((bits, end), (scene.bits.concat(), Some(proto::StreamEnd { frames: 200, leftover_samples: 3 })));
    assert_status(&status, Code::Unavailable, "shutting down");
    assert!(!server.await_exit().contains("unfinished"));
}

fn packed(message: &[u8]) -> Vec<u8> {
    use std::io::Write;
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let bytes = encoder.write_all(message).and_then(|()| encoder.finish()).unwrap();
    [&[1], &(bytes.len() as u32).to_be_bytes()[..], &bytes].concat()
}

#[tokio::test(flavor = "multi_thread")]
async fn gzip_is_unpacked_within_the_limit() {
    let server = Server::start("--max-body 100kB");
    let scene = Scene::new(3);
    let channel = Channel::open(&server).await;
    let gzip = [("grpc-encoding", "gzip")];

    let mut call = channel.call("DetectStream", &gzip).await;
    let bytes = [framed(&config(&scene, Default::default())), packed(&framed(&samples(&scene.bytes()))[5..])].concat();
    bytes.chunks(7).for_each(|piece| _ = call.write(piece.into(), false));
    let (bits, _, status) = drain(call.close()).await;
    assert_eq!((bits, status.code()), (scene.bits.concat(), Code::Ok));

    for (message, code, text) in [
        (packed(&vec![0; 1 << 20]), Code::ResourceExhausted, "--max-body"),
        (vec![1, 0, 0, 0, 12, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], Code::InvalidArgument, "not gzip"),
    ] {
        let mut call = channel.call("Detect", &gzip).await;
        assert_status(&call.write(message, true).next::<proto::Detection>().await.unwrap_err(), code, text);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mismatch_comes_with_its_cause_and_frames() {
    let server = Server::start("");
    let mut scene = Scene::new(30);
    scene.frames.iter_mut().flatten().for_each(|sample| *sample *= despread::Complex64::cis(0.8));
    let channel = Channel::open(&server).await;
    let found: proto::Detection =
        channel.call("Detect", &[]).await.send(&request(&scene)).close().next().await.unwrap();
    let proto::Warning { code, cause, frames, .. } = &found.warnings[0];
    assert_eq!((&code[..], &cause[..], &frames[..]), ("model_mismatch", "carrier", &[0, 29][..]));
}

#[tokio::test(flavor = "multi_thread")]
async fn codes_may_change_with_every_frame_and_be_scrambled() {
    let server = Server::start("");
    let scene = Scene::new(3);
    // Inverting the codes of frame 1 inverts its bits, and a scrambling of −1 inverts all of them again.
    let re =
        [1.0, -1.0, 1.0].iter().flat_map(|sign| scene.codes.iter().flatten().map(move |chip| sign * chip)).collect();
    let (rows, columns) = (scene.codes.len() as u32, scene.codes[0].len() as u32);
    let form = proto::codes::Form::Chips(proto::Matrix { frames: 3, rows, columns, re, im: Vec::new() });
    let options = proto::Options {
        scrambling: Some(proto::Matrix { re: vec![-1.0], ..Default::default() }),
        ..Default::default()
    };
    let request =
        DetectRequest { codes: Some(proto::Codes { form: Some(form) }), options: Some(options), ..request(&scene) };
    let channel = Channel::open(&server).await;
    let found: proto::Detection = channel.call("Detect", &[]).await.send(&request).close().next().await.unwrap();
    let bits = scene.bits.iter().zip([1, 0, 1]).flat_map(|(bits, inverted)| bits.iter().map(move |bit| bit ^ inverted));
    assert_eq!(found.bits, Vec::from_iter(bits));
}
