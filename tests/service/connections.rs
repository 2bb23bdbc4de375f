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

#[cfg(target_os = "linux")]
#[test]
fn a_probe_is_answered_while_hundreds_of_connections_past_the_limit_stay_open() {
    let server = Server::start("--max-connections 100 --header-timeout 600");
    let _crowd: Vec<_> = (0..400).map(|_| server.connect()).collect();
    server.await_metric("connections", 401.0);
}

#[test]
fn a_grpc_method_refuses_other_content_types_with_415() {
    let server = Server::start("");
    for media_type in ["application/json", "application/grpc-web+proto", "application/grpc+json", "application/grpcs"] {
        let header = format!("Content-Type: {media_type}");
        for path in ["/despread.v1.Despread/Detect", "/grpc.health.v1.Health/Check"] {
            server.begin(path, &[&header], [0; 5]).reply().problem(415, "not_grpc");
        }
    }
}

/// An HTTP/2 frame: 0 is DATA, 1 HEADERS, 3 RST_STREAM, 4 SETTINGS and 7 GOAWAY.
fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

#[test]
fn cancelling_many_http2_requests_leaves_the_others_alone() {
    const CANCELLED: u32 = 20_000;
    const CANCEL: [u8; 4] = [0, 0, 0, 8];
    let server = Server::start("--log-level off");
    // In HPACK: POST, http, and the path as a literal.
    let head = |path: &str| [&[0x83, 0x86, 0x04, path.len() as u8], path.as_bytes()].concat();
    let mut bytes = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &*frame(4, 0, 0, &[])].concat();
    bytes.extend(frame(1, 4, 1, &head("/v1/detect")));
    for stream in (1..=CANCELLED).map(|index| 2 * index + 1) {
        bytes.extend(frame(1, 4, stream, &head("/v1/detect")));
        bytes.extend(frame(3, 0, stream, &CANCEL));
    }
    bytes.extend(frame(0, 1, 1, small().to_string().as_bytes()));
    let mut connection = server.connect();
    connection.write(bytes);
    loop {
        let [a, b, c, kind, _, stream @ ..]: [u8; 9] = connection.bytes(9).try_into().unwrap();
        let payload = connection.bytes(u32::from_be_bytes([0, a, b, c]) as usize);
        assert_ne!(kind, 7, "GOAWAY: {}", String::from_utf8_lossy(&payload));
        if kind == 0 && u32::from_be_bytes(stream) == 1 {
            return assert!(String::from_utf8(payload).unwrap().contains(r#""bits":[0,1]"#));
        }
    }
}
