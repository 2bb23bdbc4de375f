//! `despread detect` before sockets that behave as GNU Radio's sinks do.

use std::ops::Range;

use crate::client::PATIENCE;
use crate::scene::{CHIPS, FRAME_BYTES, Scene, USERS};
use crate::server::eventually;

const ANY_PORT: &str = "tcp://127.0.0.1:*";

/// A socket with a context of its own, so that dropping it waits until its messages have left.
fn socket(kind: zmq::SocketType) -> zmq::Socket {
    let socket = zmq::Context::new().socket(kind).unwrap();
    let patience = PATIENCE.as_millis() as i32;
    socket.set_sndtimeo(patience).and(socket.set_rcvtimeo(patience)).and(socket.set_linger(patience)).unwrap();
    socket
}

fn bind(kind: zmq::SocketType, address: &str) -> (zmq::Socket, String) {
    let socket = socket(kind);
    // A child that another test is starting holds a copy of every socket for a moment, and with it the port.
    eventually("the port", || socket.bind(address).is_ok());
    let address = socket.get_last_endpoint().unwrap().unwrap();
    (socket, address)
}

/// These samples, behind a header that counts items of `item_bytes`.
fn tagged(scene: &Scene, samples: Range<usize>, item_bytes: usize) -> Vec<u8> {
    let offset = (8 * samples.start / item_bytes) as u64;
    [&[0xf0, 0x5f, 1], &offset.to_le_bytes()[..], &[0; 8], &scene.bytes()[8 * samples.start..8 * samples.end]].concat()
}

#[test]
fn a_restart_begins_a_new_run_with_a_warning() {
    let scene = Scene::new(50);
    let (sink, address) = bind(zmq::PUSH, ANY_PORT);
    let live = scene.begin(&address);
    let bytes = scene.bytes();
    bytes[..20 * FRAME_BYTES + 56].chunks(24).for_each(|message| sink.send(message, 0).unwrap());
    drop(sink);
    scene.expect(&live, 0..20);
    live.await_remark("only 7 of 40 samples");

    bind(zmq::PUSH, &address).0.send(&bytes, 0).unwrap();
    scene.expect(&live, 0..50);
    live.await_remark("the sender has returned, so frame alignment may have been lost");
}

#[test]
fn tags_keep_frames_and_carriers_in_step_across_losses() {
    let scene = Scene::with_carriers(40, 0.0, 1.3e-3);
    let offsets: Vec<_> = (0..USERS).map(|user| (user as f64 * 1.3e-3).to_string()).collect();
    for item_bytes in [4, 8, 80] {
        let (sink, address) = bind(zmq::XPUB, ANY_PORT);
        let live = scene.begin(&format!("{address} --frequency-offsets {}", offsets.join(",")));
        sink.recv_bytes(0).unwrap();
        for samples in [90..130, 130..420, 830..850, 850..1600] {
            sink.send_multipart([b"key".to_vec(), tagged(&scene, samples, item_bytes)], 0).unwrap();
        }
        scene.expect(&live, 3..10);
        scene.expect(&live, 21..40);
        live.await_remark("410 samples were lost");
    }
}

#[test]
fn estimated_gains_keep_their_signs_across_a_loss() {
    let scene = Scene::with_carriers(400, 1.0, 2e-5);
    let (sink, address) = bind(zmq::PUSH, ANY_PORT);
    scene.save("pilots.csv", scene.symbols(8));
    let mut live = scene.begin(&format!("{address} --gains estimate --pilots pilots.csv --once"));
    for frames in [0..100, 100..190, 260..400] {
        sink.send(tagged(&scene, frames.start * CHIPS..frames.end * CHIPS, 8), 0).unwrap();
    }
    drop(sink);
    scene.expect(&live, 0..190);
    scene.expect(&live, 260..400);
    assert!(live.child.wait().unwrap().success());
}

/// As [`tagged`], with the tags that a radio at 1 kHz puts on sample `at`, which it took at the time of sample `taken`.
fn timed(samples: &[u8], offset: usize, at: usize, taken: usize, has_rate: bool) -> Vec<u8> {
    let tag = |key: &str, value: &[u8]| {
        [&(at as u64).to_le_bytes()[..], &[2, 0, key.len() as u8], key.as_bytes(), value, &[1]].concat()
    };
    let seconds = (1_700_000_000 + taken as u64 / 1000).to_be_bytes();
    let time = [&[12, 0, 0, 0, 2, 11], &seconds[..], &[4], &((taken % 1000) as f64 / 1e3).to_be_bytes()].concat();
    let tags = [tag("rx_time", &time), tag("rx_rate", &[&[4], &1e3_f64.to_be_bytes()[..]].concat())];
    let tags = &tags[..1 + usize::from(has_rate)];
    let counts = [offset as u64, tags.len() as u64].map(u64::to_le_bytes);
    [&[0xf0, 0x5f, 1], counts.as_flattened(), &tags.concat(), samples].concat()
}

#[test]
fn an_rx_time_tag_marks_an_overflow() {
    let scene = Scene::new(40);
    let bytes = scene.bytes();
    // The radio is retuned at sample 200, and loses samples 430 to 1209 in the middle of a message.
    let last = [&bytes[8 * 400..8 * 430], &bytes[8 * 1210..]].concat();
    for has_rate in [true, false] {
        let (sink, address) = bind(zmq::PUSH, ANY_PORT);
        let live = scene.begin(&address);
        sink.send(timed(&bytes[..8 * 200], 0, 0, 0, has_rate), 0).unwrap();
        sink.send(timed(&bytes[8 * 200..8 * 400], 200, 200, 200, has_rate), 0).unwrap();
        sink.send(timed(&last, 400, 430, 1210, has_rate), 0).unwrap();
        scene.expect(&live, 0..10);
        let warning = live.await_remark("warning");
        if has_rate {
            assert!(warning.contains("780 samples were lost"), "{warning}");
            scene.expect(&live, 31..40);
        } else {
            assert!(warning.contains("an unknown number of samples"), "{warning}");
        }
    }
}

#[test]
fn only_a_sink_that_was_already_running_may_have_started_in_mid_frame() {
    let scene = Scene::new(2);
    let (sink, address) = bind(zmq::PUSH, ANY_PORT);
    let live = scene.begin(&format!("{address} --once"));
    sink.send(scene.bytes(), 0).unwrap();
    live.await_remark("already running");
    drop((sink, live));

    eventually("the port to close", || std::net::TcpStream::connect(&address["tcp://".len()..]).is_err());
    let live = scene.begin(&format!("{address} --once"));
    live.await_remark("waiting for");
    bind(zmq::PUSH, &address).0.send(scene.bytes(), 0).unwrap();
    scene.expect(&live, 0..2);
    assert_eq!(live.last_remarks(), ["receiving from a PUSH sink, without tags"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_silent_sender_is_probed() {
    let scene = Scene::new(1);
    let (_sink, address) = bind(zmq::PUSH, ANY_PORT);
    let _live = scene.begin(&address);
    let port = format!(":{:04X}", address.rsplit(':').next().unwrap().parse::<u16>().unwrap());
    // The columns are a number, the two ends, the state, the queues and the timer. Timer 2 is keep-alive.
    eventually("a keep-alive timer", || {
        std::fs::read_to_string("/proc/net/tcp").unwrap().lines().any(|line| {
            let columns: Vec<_> = line.split_whitespace().collect();
            columns[2].ends_with(&port) && columns[5].starts_with("02:")
        })
    });
}

#[test]
fn a_topic_picks_one_of_several_keys() {
    let scene = Scene::new(3);
    for flags in ["--topic a", ""] {
        let (sink, address) = bind(zmq::XPUB, ANY_PORT);
        let mut live = scene.begin(&format!("{address} {flags}"));
        sink.recv_bytes(0).unwrap();
        for frame in scene.bytes().chunks(FRAME_BYTES) {
            sink.send_multipart([b"a", frame], 0).and(sink.send_multipart([&b"ab"[..], &[0; 8]], 0)).unwrap();
        }
        match flags {
            "" => {
                live.await_remark("publishes under \"a\" and \"ab\"; choose with --topic");
                assert!(!live.child.wait().unwrap().success());
            }
            _ => scene.expect(&live, 0..3),
        }
    }
}

#[test]
fn frames_are_published_and_pushed() {
    let scene = Scene::new(1);
    for (flag, kind) in [("--push", zmq::PULL), ("--publish", zmq::SUB)] {
        let (sink, address) = bind(zmq::PUSH, ANY_PORT);
        let live = scene.begin(&format!("{address} --outputs bits {flag} {ANY_PORT}"));
        let source = socket(kind);
        source.connect(live.await_remark("sending on").rsplit(' ').next().unwrap()).unwrap();
        if kind == zmq::SUB {
            source.set_subscribe(b"").unwrap();
        }
        // A subscription takes a moment to arrive.
        eventually("a frame", || {
            sink.send(scene.bytes(), 0).unwrap();
            source.poll(zmq::POLLIN, 50).unwrap() > 0
        });
        let text = source.recv_string(0).unwrap().unwrap();
        let frame: serde_json::Value = serde_json::from_str(text.lines().next().unwrap()).unwrap();
        assert_eq!(frame["bits"], serde_json::json!(scene.bits[0]));
    }
}

#[test]
fn another_kind_of_socket_is_pointed_out() {
    let scene = Scene::new(1);
    let (_socket, address) = bind(zmq::REP, ANY_PORT);
    scene.begin(&address).await_remark("not as a PUSH or PUB sink");
}

#[test]
fn a_transport_that_would_lose_the_last_messages_is_refused() {
    let scene = Scene::new(1);
    for flags in ["ipc://sink", "signal.raw --dtype cf32_le --push ipc://source"] {
        scene.detect(flags).assert_refused("give tcp://HOST:PORT");
    }
}
