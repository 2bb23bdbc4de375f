//! Stopping without losing a request.

use std::net::TcpStream;

use crate::server::{Server, assert_small_is_detected, despread, eventually, small};

#[test]
fn while_draining_readiness_fails_and_requests_are_served() {
    let mut server = Server::start("--drain-delay 600");
    server.signal("TERM");
    eventually("readiness to fail", || server.get("/readyz").status != 200);
    server.get("/readyz").problem(503, "shutting_down");
    let probe = |flags: &[&str]| despread(&["health", "--listen", &server.address]).args(flags).output().unwrap();
    assert_eq!([probe(&[]).status.code(), probe(&["--ready"]).status.code()], [Some(0), Some(1)]);

    let reply = server.detect(&small());
    assert_small_is_detected(&reply);
    assert_eq!(reply.header("connection"), Some("close"));
    server.signal("TERM");
    server.await_exit();
}

#[test]
fn accepted_work_finishes_and_idle_connections_do_not_delay_the_exit() {
    let mut server = Server::start("--workers 1 --drain-delay 0.05 --grace-period 600 --header-timeout 600");
    let _silent = server.connect();
    let mut idle = server.connect();
    assert_eq!(idle.head("GET /healthz", &[]).reply().status, 200);
    let running = server.begin_endless_detection();
    server.await_metric("busy_workers", 1.0);
    let mut queued = server.begin("/v1/detect", &[], small().to_string());
    server.await_metric("queue_depth", 1.0);

    server.signal("TERM");
    assert_eq!(idle.rest(), b"");
    eventually("the port to close", || TcpStream::connect(&server.address).is_err());
    drop(running);
    assert_small_is_detected(&queued.reply());
    server.await_exit();
}

#[test]
fn past_the_grace_period_work_ends_with_a_clear_error() {
    let mut server = Server::start("--drain-delay 0 --grace-period 0.1");
    let mut plain = server.begin_endless_simulation(&[]);
    let mut streamed = server.begin_endless_simulation(&["Accept: application/x-ndjson"]);
    assert_eq!(streamed.reply().status, 200);
    server.await_metric("simulations", 2.0);
    server.signal("TERM");
    plain.reply().problem(503, "shutting_down");
    assert_eq!(streamed.lines().last().unwrap()["error"]["code"], "shutting_down");
    server.await_exit();
}

#[test]
fn ctrl_c_does_not_wait_for_a_load_balancer() {
    let mut server = Server::start("--drain-delay 600");
    server.signal("INT");
    assert!(server.await_exit().contains("stopped"));
}

/// Elsewhere a connection can slip into the backlog just as the port closes.
#[cfg(target_os = "linux")]
#[test]
fn every_request_of_a_busy_crowd_is_answered_or_its_connection_is_refused() {
    for drain_delay in [0.0, 0.2] {
        let mut server = Server::start(&format!("--drain-delay {drain_delay} --max-connections 16 --log-level off"));
        std::thread::scope(|scope| {
            for _ in 0..48 {
                scope.spawn(|| ask_until_refused(&server.address));
            }
            eventually("traffic", || server.metric("frames_total") > 100.0);
            server.signal("TERM");
        });
        server.await_exit();
    }
}

#[cfg(target_os = "linux")]
fn ask_until_refused(address: &str) {
    loop {
        let mut connection = match TcpStream::connect(address) {
            Ok(stream) => crate::client::Connection::on(stream),
            Err(error) => return assert_eq!(error.kind(), std::io::ErrorKind::ConnectionRefused),
        };
        loop {
            let reply = connection.send("POST /v1/detect", &[], small().to_string()).reply();
            assert!([200, 503].contains(&reply.status), "{}", reply.text());
            if reply.header("connection") == Some("close") {
                break;
            }
        }
    }
}
