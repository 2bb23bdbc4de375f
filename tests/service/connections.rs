//! Clients that are slow, silent, too many, or that send too much.

use serde_json::json;

use crate::server::{Server, assert_small_is_detected, eventually, small};

#[test]
fn a_silent_client_and_a_half_sent_head_are_dropped_but_an_idle_client_is_kept() {
    let server = Server::start("--header-timeout 1 --keep-alive 600");
    let mut idle = server.connect();
    assert_eq!(idle.head("GET /healthz", &[]).reply().status, 200);
    assert_eq!(server.connect().rest(), b"");
    assert_eq!(server.connect().write("POST /v1/detect HTTP/1.1\r\nHost: x\r\n").rest(), b"");
    assert_eq!(idle.head("GET /healthz", &[]).reply().status, 200);
    assert_eq!(idle.write("GET /healthz HT").rest(), b"");
}

#[test]
fn an_idle_connection_is_closed_after_keep_alive_in_either_protocol() {
    let server = Server::start("--header-timeout 600 --keep-alive 0.2");
    let mut idle = server.connect();
    assert_eq!(idle.head("GET /healthz", &[]).reply().status, 200);
    assert_eq!(idle.rest(), b"");

    let frames = server.connect().write(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").rest();
    let goaway = [0, 0, 8, 7, 0, 0, 0, 0, 0];
    assert!(frames.windows(goaway.len()).any(|head| head == goaway), "{frames:?}");
}

#[test]
fn a_stalled_body_gets_408_and_so_does_a_trickle() {
    let server = Server::start("--stall-timeout 0.3");
    let mut stalled = server.connect();
    stalled.head("POST /v1/detect", &["Content-Length: 1000"]).write("{").reply().problem(408, "body_stalled");

    let mut trickle = server.connect();
    trickle.head("POST /v1/detect", &["Content-Length: 1000000"]);
    eventually("the trickle's end", || {
        trickle.try_write(" ");
        server.metric(r#"requests_total{route="/v1/detect",status="408"}"#) == 2.0
    });
}

#[test]
fn a_stalled_reader_is_dropped_with_its_reply() {
    let server = Server::start("--stall-timeout 0.5");
    let codes = json!({"family": "random", "users": 3000, "chips": 3000});
    let mut reader = server.begin("/v1/codes", &[], codes.to_string());
    server.await_metric(r#"requests_total{route="/v1/codes",status="200"}"#, 1.0);
    server.await_metric("in_flight_bytes", 0.0);
    assert!(reader.rest().len() < 2 * 3000 * 3000);
}

#[test]
fn an_oversized_body_is_refused_by_its_length_or_as_it_crosses_the_limit() {
    let server = Server::start("--max-body 1000");
    for expect in ["Expect: 100-continue", "Accept: */*"] {
        server
            .connect()
            .head("POST /v1/detect", &["Content-Length: 9000000000", expect])
            .reply()
            .problem(413, "too_large");
    }
    server.begin("/v1/detect", &[], vec![b' '; 30 << 20]).reply().problem(413, "too_large");

    let chunk = |text: &str| format!("{:x}\r\n{text}\r\n", text.len());
    let padded = format!("{:<1000}", small().to_string());
    let mut chunked = server.connect();
    chunked.head("POST /v1/detect", &["Transfer-Encoding: chunked"]);
    assert_small_is_detected(&chunked.write([&padded[..9], &padded[9..], ""].map(chunk).concat()).reply());
    chunked.head("POST /v1/detect", &["Transfer-Encoding: chunked"]);
    chunked.write([&padded, " "].map(chunk).concat()).reply().problem(413, "too_large");
}

#[test]
fn past_the_limit_of_connections_work_is_refused_and_probes_still_answer() {
    let server = Server::start("--max-connections 1");
    let mut first = server.connect();
    assert_small_is_detected(&first.send("POST /v1/detect", &[], small().to_string()).reply());
    server.detect(&small()).problem(503, "too_many_connections");
    let probe = server.get("/healthz");
    assert_eq!((probe.status, probe.header("connection")), (200, Some("close")));
    assert_small_is_detected(&first.send("POST /v1/detect", &[], small().to_string()).reply());
}
