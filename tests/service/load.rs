//! Overload, deadlines, and callers who leave.

use std::io::{BufRead, BufReader};
use std::time::{Duration, Instant};

use serde_json::json;

use crate::client::PATIENCE;
use crate::server::{Server, assert_small_is_detected, eventually, small};

#[test]
fn a_full_queue_refuses_at_once_while_probes_answer_and_departed_callers_free_it() {
    let server = Server::start("--workers 1 --queue 1");
    let running = server.begin_endless_detection();
    server.await_metric("busy_workers", 1.0);
    let queued = server.begin_endless_detection();
    server.await_metric("queue_depth", 1.0);

    let mut refused = server.connect();
    let start = Instant::now();
    for _ in 0..2 {
        refused.send("POST /v1/detect", &[], small().to_string()).reply().problem(503, "queue_full");
    }
    assert!(start.elapsed() >= Duration::from_millis(100), "an immediate retry is paced");
    // This client writes far more than the socket buffers hold before it reads anything.
    let large = refused.send("POST /v1/detect", &[], vec![b' '; 30 << 20]).reply();
    large.problem(503, "queue_full");
    assert_eq!(large.header("connection"), Some("close"));
    assert_eq!(server.metric(r#"refusals_total{reason="queue_full"}"#), 3.0);
    assert_eq!(["/healthz", "/readyz", "/v1/info"].map(|path| server.get(path).status), [200; 3]);

    drop(queued);
    server.await_metric("queue_depth", 0.0);
    let mut waiting = server.begin("/v1/detect", &[], small().to_string());
    drop(running);
    assert_small_is_detected(&waiting.reply());
    assert_eq!(server.metric(r#"requests_total{route="/v1/detect",status="499"}"#), 2.0);
    server.await_metric("in_flight_bytes", 0.0);
}

#[test]
fn a_deadline_ends_work_both_running_and_queued() {
    let server = Server::start("--workers 1 --timeout 0.5");
    let pending =
        [server.begin_endless_simulation(&[]), server.begin_endless_detection(), server.begin_endless_detection()];
    for mut connection in pending {
        connection.reply().problem(504, "deadline_exceeded");
    }
    for series in ["busy_workers", "queue_depth", "simulations"] {
        server.await_metric(series, 0.0);
    }
}

#[test]
fn large_bodies_share_a_budget_that_leaves_room_for_small_ones() {
    let server = Server::start("--max-body 1MB --max-in-flight 1MB --stall-timeout 60");
    let large = small().to_string() + &" ".repeat(500_000);
    let mut uploading = server.connect();
    uploading.head("POST /v1/detect", &["Content-Length: 1000000"]);
    server.await_metric("in_flight_bytes", 1e6);
    server.begin("/v1/detect", &[], &large).reply().problem(503, "too_many_bytes");
    assert_small_is_detected(&server.detect(&small()));
    drop(uploading);
    server.await_metric("in_flight_bytes", 0.0);
    assert_small_is_detected(&server.begin("/v1/detect", &[], &large).reply());
}

#[test]
fn unread_replies_hold_back_new_work() {
    let server = Server::start("--max-body 1MB --max-in-flight 1MB --stall-timeout 60");
    let codes = json!({"family": "random", "users": 3000, "chips": 3000});
    let mut reader = server.begin("/v1/codes", &[], codes.to_string());
    eventually("the reply", || server.metric("in_flight_bytes") > 2e7);
    server.detect(&small()).problem(503, "too_many_bytes");
    assert_eq!(reader.reply().status, 200);
    server.await_metric("in_flight_bytes", 0.0);
    assert_small_is_detected(&server.detect(&small()));
}

#[test]
fn a_simulation_uses_every_worker_lets_detection_in_and_dies_with_its_caller() {
    let server = Server::start("--workers 2 --max-simulations 1");
    for headers in [&[][..], &["Accept: application/x-ndjson"]] {
        let simulation = server.begin_endless_simulation(headers);
        server.await_metric("busy_workers", 2.0);
        assert_small_is_detected(&server.detect(&small()));
        server.begin_endless_simulation(&[]).reply().problem(503, "too_many_simulations");
        drop(simulation);
        server.await_metric("busy_workers", 0.0);
        server.await_metric("simulations", 0.0);
    }
}

#[test]
fn a_log_that_nobody_reads_stops_no_request_and_owns_up_to_what_it_dropped() {
    // Lines of over 200 bytes, enough to fill the pipe and the log's backlog of 4 MiB.
    const BATCHES: usize = 300;
    const BATCH: usize = 100;
    let mut server = Server::start("");
    let mut connection = server.connect();
    let request = format!("GET /docs.js HTTP/1.1\r\nHost: test\r\nX-Request-Id: {}\r\n\r\n", "x".repeat(128));
    for _ in 0..BATCHES {
        connection.write(request.repeat(BATCH));
        assert!((0..BATCH).all(|_| connection.reply().status == 404));
    }

    let log = BufReader::new(server.process.stderr.take().unwrap());
    let (sender, lines) = std::sync::mpsc::channel();
    std::thread::spawn(move || log.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    let mut written = 0;
    let mut dropped = 0;
    while written + dropped < BATCHES * BATCH {
        match lines.recv_timeout(PATIENCE).unwrap().split_once(" lines=") {
            Some((_, count)) => dropped += count.parse::<usize>().unwrap(),
            None => written += 1,
        }
    }
    assert!(dropped > 0 && written + dropped == BATCHES * BATCH, "{written} written and {dropped} dropped");
}
