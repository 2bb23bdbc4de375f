//! The routes that simulate, predict, generate and list codes.

use serde_json::{Value, json};

use crate::server::{Server, with};

const STREAMED: &[&str] = &["Accept: application/json;q=0.5, application/x-ndjson"];

#[test]
fn a_generated_signal_is_a_request_that_detects_without_error() {
    let server = Server::start("");
    let plain = json!({"chips": 64, "users": 8, "ebn0_db": 20, "frames": 60, "seed": 5});
    for channel in [
        json!({}),
        json!({"modulation": "qpsk", "random_phases": true, "power_spread_db": 6, "frequency_spread": 0.01}),
        json!({"chips": null, "users": null, "codes": {"family": "gold", "degree": 5, "users": 4}, "complex": true}),
        json!({"random_phases": true, "blind": true, "pilot_frames": 4}),
    ] {
        let reply = server.detect(&server.post("/v1/generate", &with(plain.clone(), channel.clone())).ok()).ok();
        assert!(reply["bit_errors"] == 0 && reply["frames"].as_array().unwrap().len() == 60, "{channel}");
        assert_eq!(reply["channel"][7]["active"] == true, channel["blind"] == true);
    }
}

#[test]
fn the_seed_of_a_generated_signal_repeats_it() {
    let server = Server::start("");
    let request = json!({"chips": 8, "users": 2, "noise_variance": 0.1});
    let first = server.post("/v1/generate", &request);
    let seed: u64 = first.header("despread-seed").unwrap().parse().unwrap();
    assert_eq!(server.post("/v1/generate", &with(request, json!({"seed": seed}))).ok(), first.ok());
}

#[test]
fn codes_are_written_out_from_any_form() {
    let server = Server::start("");
    let codes = |form| server.post("/v1/codes", &form).ok()["codes"].take();
    let walsh = json!([[1, 1, 1, 1], [1, -1, 1, -1]]);
    assert_eq!(codes(json!({"family": "walsh", "chips": 4, "users": 2})), walsh);
    assert_eq!(codes(json!({"packed": "AFA=", "chips": 4, "users": 2})), walsh);
    assert_eq!(codes(json!({"re": [1, 0], "im": [0, 0.5]})), json!({"re": [[1.0, 0.0]], "im": [[0.0, 0.5]]}));
    let kasami = |polynomials| codes(json!({"family": "kasami", "users": 2, "polynomials": polynomials}));
    assert_eq!(kasami(json!([6, 1, 0])), kasami(json!([[6, 1, 0]])));
}

#[test]
fn theory_gives_the_papers_error_rate() {
    let server = Server::start("");
    let reply = server.post("/v1/theory", &json!({"load": 0.25, "noise_variance": 0.25, "iterations": 10.0})).ok();
    assert!((reply["ber"].as_f64().unwrap() - 0.02726).abs() < 1e-5);
    assert_eq!(reply["iterations"].as_array().unwrap().len(), 10);
    assert_eq!(server.post("/v1/theory", &json!({"ebn0_db": 3})).problem(422, "missing_field")["field"], "load");
}

#[test]
fn a_simulation_gives_the_same_result_streamed_or_not_on_any_workers() {
    let request = json!({"chips": 32, "users": 16, "ebn0_db": [0, 3], "detectors": "lmmse", "trials": 3e2, "seed": 9});
    let whole = Server::start("--workers 1").post("/v1/simulate", &request).ok();
    assert!(whole["points"][1]["results"][0]["bit_errors"].as_u64().unwrap() > 0);

    let server = Server::start("--workers 3");
    let mut streamed = server.begin("/v1/simulate", STREAMED, request.to_string());
    assert_eq!(streamed.reply().header("content-type"), Some("application/x-ndjson"));
    assert_eq!(streamed.lines().last().unwrap(), json!({"result": whole}));
}

#[test]
fn progress_comes_while_the_work_runs_and_a_deadline_ends_it_with_an_error() {
    let server = Server::start("--timeout 2");
    let mut streamed = server.begin_endless_simulation(STREAMED);
    assert_eq!(streamed.reply().header("x-accel-buffering"), Some("no"));
    let lines: Vec<Value> = streamed.lines().collect();
    let (last, progress) = lines.split_last().unwrap();
    let done: Vec<f64> = progress.iter().map(|line| line["progress"]["fraction_done"].as_f64().unwrap()).collect();
    assert!(done.is_sorted() && done.first() < done.last(), "{done:?}");
    assert_eq!(last["error"]["status"], 504);
}

#[test]
fn a_bad_experiment_is_refused_before_any_line_is_streamed() {
    let server = Server::start("");
    let good = json!({"chips": 8, "users": 2, "ebn0_db": 3});
    for changes in [json!({"noise_variance": 1}), json!({"ebn0_db": []}), json!({"trials": 0}), json!({"blind": 1})] {
        let reply = server.begin("/v1/simulate", STREAMED, with(good.clone(), changes).to_string()).reply();
        assert_eq!(reply.status, 422, "{}", reply.text());
    }
    assert_eq!(server.metric("simulations"), 0.0);
}
