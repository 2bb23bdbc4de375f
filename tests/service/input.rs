//! Input as people send it: every form gives the same bits, and every mistake is named.

use serde_json::{Value, json};

use crate::server::{Server, assert_small_is_detected, small, with};

fn raw(dtype: &str, bytes: impl IntoIterator<Item = u8>) -> Value {
    json!({"dtype": dtype, "data": base64_simd::STANDARD.encode_to_string(Vec::from_iter(bytes))})
}

#[test]
fn every_form_of_codes_and_signal_gives_the_same_bits() {
    let server = Server::start("");
    let samples = [0.1, 0.9, -0.1, 1.1_f32];
    for changes in [
        json!({"codes": [[1.0, 1.0, 1.0, 1.0], [1.0, -1.0, 1.0, -1.0]]}),
        json!({"codes": [[0.9, 1.1, 1, 1], [1, -1, 1.2, -0.8]]}),
        json!({"codes": [[0, 0, 0, 0], [0, 1, 0, 1]]}),
        json!({"codes": {"bits": [[0, 0, 0, 0], [0, 1, 0, 1]]}}),
        json!({"codes": {"re": small()["codes"], "im": null}}),
        json!({"codes": {"packed": "AFA=", "users": 2.0, "chips": 4}}),
        json!({"codes": {"family": "WALSH", "chips": 4, "users": 2}}),
        json!({"codes": {"family": "ovsf", "chips": 4, "indices": [0, 2]}}),
        json!({"signal": [samples]}),
        json!({"signal": [0.1, 0.9, -0.1, 1.1]}),
        json!({"signal": {"re": [0, 1, 0, 1], "im": [0.1, 0, 0, 0]}}),
        json!({"signal": samples.map(|sample| [sample])}),
        json!({"signal": {"re": samples, "im": [0, 0, 0, 0]}}),
        json!({"signal": raw("rf32_le", samples.into_iter().flat_map(f32::to_le_bytes))}),
        json!({"signal": raw("RF64_BE", samples.into_iter().flat_map(|sample| f64::from(sample).to_be_bytes()))}),
        json!({"detector": "Neirotti-Saad", "max_iterations": 2e1, "tolerance": null, "sent": null}),
    ] {
        assert_eq!(
            server.detect(&with(small(), changes.clone())).ok()["frames"][0]["bits"],
            json!([0, 1]),
            "{changes}"
        );
    }
}

#[test]
fn any_usual_encoding_and_content_type_is_read() {
    let server = Server::start("");
    let plain = format!("{:#}\n", small()).replace('\n', "\r\n");
    for text in [format!("\u{feff}{plain}"), plain] {
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        for body in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            let form = ["Content-Type: application/x-www-form-urlencoded"];
            assert_small_is_detected(&server.begin("/v1/detect", &form, body).reply());
        }
    }
}

#[test]
fn a_wrong_field_is_named_with_its_value_and_a_fix() {
    let server = Server::start("");
    for (changes, code, field, words) in [
        (json!({"max_iteration": 5}), "unknown_field", "max_iteration", "did you mean max_iterations?"),
        (json!({"signal": null}), "missing_field", "signal", "signal is missing"),
        (json!({"signal": [1, null, 1, 1]}), "invalid_value", "signal", "signal[1] is null"),
        (
            json!({"signal": [[1, 1, 1, 1], [1, 1, "2", 1]]}),
            "invalid_value",
            "signal",
            "signal[1][2] is the text \"2\"",
        ),
        (json!({"signal": [[[1, 0], [0, 1]]]}), "invalid_value", "signal", r#"{"re": ..., "im": ...}"#),
        (json!({"signal": [[1, 1, 1, 1], 7]}), "invalid_value", "signal", "signal[1] is 7"),
        (json!({"signal": {"dtype": "rf32_le", "data": "#"}}), "invalid_value", "signal.data", "not base64"),
        (json!({"signal": {"dtype": "half", "data": "AAAA"}}), "invalid_value", "signal.dtype", "half"),
        (json!({"signal": {"data": "AAAA"}}), "missing_field", "signal.dtype", "signal.dtype is missing"),
        (json!({"codes": []}), "shape_mismatch", "codes", "codes is empty"),
        (
            json!({"codes": [[1, 1, 1, 1], [1, -1]]}),
            "shape_mismatch",
            "codes",
            "codes[1] has 2 numbers but codes[0] has 4",
        ),
        (json!({"codes": {"bits": [[0, 1, -1, 0]]}}), "invalid_value", "codes.bits", "[0][2] is -1; it must be 0 or 1"),
        (json!({"codes": {"famly": "walsh"}}), "unknown_field", "codes", "did you mean family?"),
        (json!({"codes": {"family": "walsh", "chips": 4, "users": 1.5}}), "invalid_value", "codes.users", "whole"),
        (json!({"codes": "walsh"}), "invalid_value", "codes", r#"{"family": "walsh""#),
        (json!({"detector": "kabashma"}), "invalid_value", "detector", "did you mean kabashima?"),
        (json!({"outputs": ["bits", "llrs"]}), "invalid_value", "outputs[1]", "did you mean llr?"),
        (json!({"tolerance": "0"}), "invalid_value", "tolerance", "without quotes"),
        (json!({"priors": [0, 1e300]}), "invalid_value", "priors", "priors[1] is 1e+300"),
        (json!({"gains": "auto"}), "invalid_value", "gains", "\"estimate\""),
        (json!({"gains": {"re": [1, 1], "im": [0]}}), "shape_mismatch", "gains", "gains.im has 1"),
    ] {
        let problem = server.detect(&with(small(), changes)).problem(422, code);
        assert!(problem["field"] == field && problem["detail"].as_str().unwrap().contains(words), "{problem}");
    }
    let transposed = server.detect(&with(small(), json!({"codes": [[1, 1], [1, -1], [1, 1], [1, -1]]})));
    assert!(transposed.problem(422, "shape_mismatch")["detail"].as_str().unwrap().contains("transposed"));
    for (body, words) in [
        (r#"{"codes": [1], "signal": [1], "signal": [-1]}"#, "signal is given twice"),
        (r#"{"codes": [1], "signal": [1e999]}"#, "signal[0] is 1e999"),
        ("[1, 2]", "the request is a list"),
    ] {
        let problem = server.begin("/v1/detect", &[], body).reply().problem(422, "invalid_value");
        assert!(problem["detail"].as_str().unwrap().contains(words), "{problem}");
    }
}

#[test]
fn text_that_is_not_json_gets_a_place_and_a_fix() {
    let server = Server::start("");
    let deep = format!(r#"{{"codes": {}"#, "[".repeat(100_000));
    for (body, words) in [
        (&b"{\"codes\": [1, 1],\n \"signal\": [NaN, 1]}"[..], "line 2 column 13, at \"NaN, 1]}\"; JSON has no NaN"),
        (br#"{"codes": [1, 1], "signal": [1, nan]}"#, "JSON has no NaN"),
        (br#"{"codes": [1, 1], "signal": [-Infinity, 1]}"#, "Infinity, so send finite numbers"),
        (br#"{"codes": [1, 1], "signal": [1, 1],}"#, "remove the comma"),
        (br#"{"codes": [1, 1], "signal": [1, 1]} x"#, "trailing characters"),
        (br#"{"unknown": 1, "signal": [1 1]}"#, "column 29"),
        (b"{'codes': [1]}", "double quotes"),
        (b"```json\n{}\n```", "Markdown"),
        (b"@request.json", "--data-binary"),
        (br#"{"codes": [[1, 1]], "sig"#, "cut short"),
        (deep.as_bytes(), "cut short"),
        (b"", "empty"),
        (b"{\"caf\xe9\": 1}", "not valid UTF-8"),
        (b"\x1f\x8b\x08\x00", "gzip"),
    ] {
        let problem = server.begin("/v1/detect", &[], body).reply().problem(400, "invalid_json");
        assert!(problem["detail"].as_str().unwrap().contains(words), "{problem}");
    }
}

#[test]
fn each_stated_limit_refuses_before_the_work() {
    let server = Server::start("--max-reply 100kB --max-work 1e7 --max-memory 20MB --max-simulation-work 1e11");
    let limits = &server.get("/v1/info").ok()["limits"];
    assert!(limits["max_reply"] == 100_000 && limits["max_work"] == 1e7 && limits["max_body"] == 64 << 20, "{limits}");
    let random = |users: u64, chips: u64| json!({"family": "random", "users": users, "chips": chips});
    let packed = json!({"packed": "", "users": u64::MAX, "chips": u64::MAX});
    for (path, request, words) in [
        ("/v1/detect", with(small(), json!({"codes": random(1 << 16, 1 << 16)})), "4294967296 chips"),
        ("/v1/detect", with(small(), json!({"codes": packed})), "past the limit of 268435456"),
        ("/v1/detect", with(small(), json!({"max_iterations": 1e9})), "max_iterations is 1000000000"),
        ("/v1/detect", with(small(), json!({"signal": vec![[1; 4]; 1000]})), "--max-reply"),
        ("/v1/detect", with(small(), json!({"max_iterations": 1000, "tolerance": 0})), "--max-reply"),
        ("/v1/detect", json!({"codes": random(99, 999), "signal": vec![1; 999], "max_iterations": 999}), "--max-work"),
        ("/v1/detect", with(small(), json!({"codes": random(1 << 14, 1 << 14)})), "--max-memory"),
        ("/v1/codes", random(1000, 1000), "--max-reply"),
        ("/v1/generate", json!({"chips": 8, "users": 2, "ebn0_db": 3, "frames": 1e5}), "--max-reply"),
        ("/v1/simulate", json!({"chips": 64, "users": 32, "ebn0_db": 3, "trials": 1e9}), "--max-simulation-work"),
    ] {
        let problem = server.post(path, &request).problem(413, "too_large");
        assert!(problem["detail"].as_str().unwrap().contains(words), "{problem}");
    }
}

#[test]
fn a_prediction_too_is_held_to_the_size_of_a_reply() {
    let server = Server::start("--max-reply 5kB");
    let request = |iterations: u32| json!({"load": 0.25, "noise_variance": 0.25, "iterations": iterations});
    server.post("/v1/theory", &request(10)).ok();
    server.post("/v1/theory", &request(1000)).problem(413, "too_large");
}
