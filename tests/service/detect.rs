//! What a detection's reply holds, and what it leaves in the cache and the metrics.

use serde_json::{Value, json};

use crate::server::{Server, assert_small_is_detected, small, with};

fn keys(object: &Value) -> Vec<&str> {
    object.as_object().unwrap().keys().map(String::as_str).collect()
}

fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

#[test]
fn frames_carry_the_outputs_asked_for() {
    let server = Server::start("");
    let lists = |outputs: Value| {
        let reply = server.detect(&with(small(), json!({"outputs": outputs}))).ok();
        let frame = &reply["frames"][0];
        assert!(frame["noise_variance"].is_number() && frame["estimated_ber"].is_number() && frame["stop"].is_string());
        keys(frame).into_iter().filter(|&key| frame[key].is_array()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(lists(Value::Null), "bits iterations llr symbols");
    assert_eq!(lists(json!(["Symbols", "extrinsic"])), "extrinsic symbols");
    assert_eq!(lists(json!("bits")), "bits");
    assert_eq!(lists(json!([])), "");
}

#[test]
fn llrs_of_orthogonal_users_follow_the_closed_form() {
    let options =
        json!({"detector": "exact", "noise_variance": 0.5, "priors": [1, 0.25], "outputs": ["llr", "extrinsic"]});
    let reply = Server::start("").detect(&with(small(), options)).ok();
    // The matched filter gives 1 and −1, and an LLR is twice that over the noise variance.
    for (output, expected) in [("extrinsic", [4.0, -4.0]), ("llr", [5.0, -3.75])] {
        let found = numbers(&reply["frames"][0][output]);
        assert!(found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-3), "{found:?}");
    }
}

#[test]
fn errors_are_counted_for_each_iteration_frame_and_reply() {
    let frames = json!({"signal": [[0, 1, 0, 1], [1, 0, 1, 0]], "sent": [-1, 1], "max_iterations": 3, "tolerance": 0});
    let reply = Server::start("").detect(&with(small(), frames)).ok();
    assert_eq!(keys(&reply), ["bit_errors", "chips", "detector", "frames", "users", "warnings"]);
    assert_eq!([&reply["bit_errors"], &reply["frames"][0]["bit_errors"], &reply["frames"][1]["bit_errors"]], [3, 2, 1]);
    assert_eq!(reply["frames"][0]["iteration_count"], 3);
    assert_eq!(reply["frames"][0]["iterations"][2]["bit_errors"], 2);
}

#[test]
fn gains_and_offsets_reach_the_receiver_in_every_form() {
    let server = Server::start("");
    let turned = json!({"re": [0, 0, 0, 0], "im": [0.1, 0.9, -0.1, 1.1]});
    for (changes, symbols) in [
        (json!({"gains": -1}), [-1, 1]),
        (json!({"gains": [1, -1]}), [1, 1]),
        (json!({"gains": [[-1], [1]]}), [-1, -1]),
        (json!({"signal": turned, "gains": {"re": 0, "im": 1}}), [1, -1]),
        (json!({"signal": turned, "gains": {"re": [0, 0], "im": [-1, 1]}}), [-1, -1]),
        (
            json!({"signal": {"re": [0.1, 0.9, -0.1, 1.1], "im": [0, 0, 0, 0]}, "frequency_offsets": [0.5, 0.5]}),
            [-1, 1],
        ),
    ] {
        let reply = server.detect(&with(small(), changes.clone())).ok();
        assert_eq!(reply["frames"][0]["symbols"], json!(symbols), "{changes}");
    }
}

#[test]
fn server_timing_names_each_stage() {
    let reply = Server::start("").detect(&small());
    let stages = reply.header("server-timing").unwrap().split(", ").map(|stage| stage.split_once(";dur=").unwrap());
    let (names, times): (Vec<_>, Vec<_>) = stages.unzip();
    assert_eq!(names, ["queue", "parse", "compute", "encode"]);
    assert!(times.iter().all(|time| time.parse::<f64>().unwrap() > 0.0), "{times:?}");
}

#[test]
fn metrics_count_frames_requests_and_warnings() {
    let server = Server::start("");
    server.detect(&json!({"codes": [[0, 0, 0, 0], [0, 1, 0, 1]], "signal": vec![[0, 1, 0, 1]; 7]})).ok();
    server.detect(&json!({})).problem(422, "missing_field");
    for (series, value) in [
        ("frames_total", 7.0),
        ("iterations_count", 7.0),
        ("queue_wait_seconds_count", 2.0),
        (r#"warnings_total{code="binary_codes"}"#, 1.0),
        (r#"requests_total{route="/v1/detect",status="200"}"#, 1.0),
        (r#"requests_total{route="/v1/detect",status="422"}"#, 1.0),
        (r#"request_duration_seconds_count{route="/v1/detect"}"#, 2.0),
    ] {
        assert_eq!(server.metric(series), value, "{series}");
    }
}

#[test]
fn cached_codes_give_the_same_reply_warnings_included() {
    let server = Server::start("");
    let request = with(small(), json!({"codes": [[0, 0, 0, 0], [0, 1, 0, 1]]}));
    let first = server.detect(&request).ok();
    let second = server.detect(&request).ok();
    assert_eq!([server.metric("cache_misses_total"), server.metric("cache_hits_total")], [1.0, 1.0]);
    assert_eq!(second["warnings"][0]["code"], "binary_codes");
    assert_eq!([&first["warnings"], &first["frames"][0]["bits"]], [&second["warnings"], &second["frames"][0]["bits"]]);
    let swapped = server.detect(&with(small(), json!({"codes": [[0, 1, 0, 1], [0, 0, 0, 0]]}))).ok();
    assert_eq!(swapped["frames"][0]["bits"], json!([1, 0]));
}

#[test]
fn the_cache_keeps_to_its_budget() {
    let server = Server::start("--cache-size 500kB");
    for seed in 0..40 {
        let codes = json!({"family": "random", "users": 128, "chips": 1024, "seed": seed});
        server.detect(&json!({"codes": codes, "signal": vec![0.25; 1024], "outputs": []})).ok();
    }
    let held = server.metric("cache_bytes");
    assert!((1e5..=5e5).contains(&held), "{held}");

    let forgetful = Server::start("--cache-size 0");
    (0..2).for_each(|_| assert_small_is_detected(&forgetful.detect(&small())));
    assert_eq!(forgetful.metric("cache_hits_total"), 0.0);
}
