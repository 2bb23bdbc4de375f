//! What the test of fit finds reaches the user by every transport.

use serde_json::{Value, json};

use crate::scene::{CHIPS, FRAME_BYTES, Scene, USERS, table};
use crate::server::Server;

const RAW: &str = "--dtype cf32_le signal.raw";

fn frames(lines: Vec<&str>) -> Vec<Value> {
    lines.into_iter().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn the_command_names_a_slip_and_promises_nothing_after_it() {
    let scene = Scene::new(600);
    let bytes = scene.bytes();
    scene.save("signal.raw", [&bytes[..400 * FRAME_BYTES], &bytes[400 * FRAME_BYTES + 3 * 8..]].concat());
    let outcome = scene.detect(&format!("{RAW} --format ndjson"));
    assert!(
        outcome.stderr.contains("frames 400 to") && outcome.stderr.contains("3 samples earlier"),
        "{}",
        outcome.stderr
    );
    let promises: Vec<bool> = frames(outcome.lines()).iter().map(|frame| frame["estimated_ber"] != 0.5).collect();
    assert_eq!(promises, [vec![true; 400], vec![false; 199]].concat());
}

#[test]
fn the_command_takes_an_offset_out_from_the_first_frame_even_beside_a_constant_code() {
    let scene = Scene::new(100);
    // The offset turns the constant code's −1 into +1, which no single frame could show.
    let samples = |bits: &Vec<u8>| {
        [1.0, -1.0]
            .repeat(4)
            .iter()
            .map(|chip| {
                let symbol = |user: usize| 1.0 - 2.0 * f64::from(bits[user]);
                (symbol(0) + symbol(1) * chip + 2.0) / 8_f64.sqrt()
            })
            .collect()
    };
    scene.save("codes.json", json!(vec![vec![1; 8], [1, -1].repeat(4)]).to_string());
    scene.save("signal.csv", table(&scene.bits.iter().map(samples).collect::<Vec<Vec<f64>>>(), ",", f64::to_string));
    let outcome = scene.detect("signal.csv --format bits");
    assert_eq!(outcome.ok(), scene.bits.iter().flat_map(|bits| [bits[0], bits[1]]).collect::<Vec<_>>());
    assert!(outcome.stderr.contains("dc_offset"), "{}", outcome.stderr);
}

#[test]
fn a_stream_that_is_joined_after_its_pilots_or_a_long_gap_says_that_its_signs_are_open() {
    let scene = Scene::with_carriers(700, 1.0, 1e-5);
    scene.save("pilots.csv", scene.symbols(8));
    for (lost, remark) in [(256..276, None), (256..556, Some("a gap of 300 frames")), (3..20, Some("after its pilots"))]
    {
        let bytes = scene.bytes();
        scene.save("a.sigmf-data", [&bytes[..lost.start * FRAME_BYTES], &bytes[lost.end * FRAME_BYTES..]].concat());
        let captures = [(0, 0), (lost.start, lost.end)]
            .map(|(start, index)| json!({"core:sample_start": start * CHIPS, "core:global_index": index * CHIPS}));
        scene.save("a.sigmf-meta", json!({"global": {"core:datatype": "cf32_le"}, "captures": captures}).to_string());
        let outcome = scene.detect("a.sigmf-meta --gains estimate --pilots pilots.csv --format bits");
        assert!(outcome.success && outcome.stderr.contains("signs are open") == remark.is_some(), "{}", outcome.stderr);
        assert!(remark.is_none_or(|remark| outcome.stderr.contains(remark)), "{}", outcome.stderr);
    }
}

#[test]
fn the_command_keeps_the_outputs_and_options_of_a_saved_request() {
    let scene = Scene::with_carriers(1, 1.0, 0.0);
    let parts = |values: Vec<despread::Complex64>, sign: f64| {
        json!({"re": Vec::from_iter(values.iter().map(|z| z.re)),
        "im": Vec::from_iter(values.iter().map(|z| sign * z.im))})
    };
    let gains = parts((0..USERS).map(|user| despread::Complex64::cis(user as f64)).collect(), 1.0);
    let signal = parts(scene.frames[0].clone(), -1.0);
    let request = json!({"codes": scene.codes, "signal": signal, "gains": gains,
        "conjugate": true, "outputs": ["bits", "extrinsic"]});
    scene.save("request.json", request.to_string());
    let frame = &frames(scene.run("detect request.json --format ndjson", &[]).lines())[0];
    assert!(
        frame["bits"] == json!(scene.bits[0]) && frame["extrinsic"].is_array() && frame["llr"].is_null(),
        "{frame}"
    );
    let unmended = scene.run("detect request.json --conjugate=false", &[]);
    assert!(unmended.stderr.contains("set conjugate to true"), "{}", unmended.stderr);
}

#[test]
fn a_reply_has_the_cause_the_frames_and_the_silent_users() {
    let server = Server::start("");
    let scene = Scene::new(40);
    let samples: Vec<f64> = scene.frames.concat().iter().map(|z| z.re).collect();
    let late: Vec<&[f64]> = samples[2..].chunks_exact(CHIPS).collect();
    let warning = &server.detect(&json!({"codes": scene.codes, "signal": late})).ok()["warnings"][0];
    assert_eq!(
        json!([warning["code"], warning["cause"], warning["frames"]]),
        json!(["model_mismatch", "misaligned", [0, 38]])
    );

    let request = json!({"codes": [[1, 1, 1, 1], [1, -1, 1, -1]], "signal": [0.5, -0.5, 0.5, -0.5]});
    let warnings = &server.detect(&request).ok()["warnings"];
    assert_eq!(json!([warnings[0]["code"], warnings[0]["users"]]), json!(["silent_users", [0]]));
}

#[test]
fn what_cannot_be_answered_is_refused_before_it_is_built() {
    let server = Server::start("");
    let crowd = json!({"codes": {"family": "random", "users": 67_000_000, "chips": 1}, "signal": [1]});
    let long = json!({"codes": [1, -1], "signal": vec![[1, -1]; 100], "max_iterations": 100_000, "tolerance": 0});
    for (request, field) in [(crowd, "codes"), (long, "outputs")] {
        assert_eq!(server.detect(&request).problem(413, "too_large")["field"], field);
    }
    assert_eq!(server.metric("frames_total"), 0.0);
}
