//! Forms and gzip on every route. The readers of the files have their own tests.

use std::io::Write;

use serde_json::{Value, json};

use crate::client::Reply;
use crate::server::{Server, assert_small_is_detected, small};

const FORM: &str = "Content-Type: multipart/form-data; boundary=cut";

type Parts<'a> = &'a [(&'a str, &'a str)];

fn form(parts: Parts<'_>) -> String {
    let part =
        |(name, text): &(&str, &str)| format!("--cut\r\nContent-Disposition: form-data; name={name}\r\n\r\n{text}\r\n");
    parts.iter().map(part).collect::<String>() + "--cut--\r\n"
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).unwrap()
}

fn post_gzip(server: &Server, path: &str, text: &str) -> Reply {
    server.begin(path, &["Content-Encoding: gzip"], gzip(text)).reply()
}

#[test]
fn every_route_answers_a_form_and_gzip_as_it_answers_json() {
    let server = Server::start("");
    let study = [("chips", "16"), ("users", "4"), ("seed", "1")];
    let cases: [(&str, Value, &[Parts<'_>]); 5] = [
        (
            "/v1/detect",
            json!({"codes": [[1, 1], [1, -1]], "signal": [0.25, 1.5], "detector": "ep", "outputs": ["llr"]}),
            &[&[("codes", "1,1\n1,-1"), ("signal", "0.25\n1.5"), ("detector", "ep"), ("outputs", "llr")]],
        ),
        (
            "/v1/simulate",
            json!({"chips": 16, "users": 4, "seed": 1, "ebn0_db": [0, 2], "trials": 10}),
            &[&study, &[("ebn0_db", "0:2:2"), ("trials", "1e1")]],
        ),
        ("/v1/generate", json!({"chips": 16, "users": 4, "seed": 1, "ebn0_db": 3}), &[&study, &[("ebn0_db", "3")]]),
        ("/v1/theory", json!({"load": 0.5, "ebn0_db": 3}), &[&[("load", "0.5"), ("ebn0_db", "3")]]),
        (
            "/v1/codes",
            json!({"family": "random", "chips": 16, "users": 4, "seed": 1}),
            &[&study, &[("family", "random")]],
        ),
    ];
    for (path, request, parts) in cases {
        let expected = server.post(path, &request).ok();
        let form = form(&parts.concat());
        assert_eq!(server.begin(path, &[FORM], &form).reply().ok(), expected, "{path}");
        assert_eq!(server.begin(path, &[FORM, "Content-Encoding: gzip"], gzip(&form)).reply().ok(), expected, "{path}");
        assert_eq!(post_gzip(&server, path, &request.to_string()).ok(), expected, "{path}");
    }
}

#[test]
fn what_was_left_out_of_a_file_is_in_the_reply() {
    let parts = [("codes", "1,1,1\n"), ("signal", "time,volts\n0.1,0.5\n0.2,0.75\n0.3,0.5\n0.4,0.5\n")];
    let reply = Server::start("").begin("/v1/detect", &[FORM], form(&parts)).reply().ok();
    let codes: Vec<_> = reply["warnings"].as_array().unwrap().iter().map(|warning| &warning["code"]).collect();
    assert_eq!(codes, ["file_assumed", "file_flawed"]);
}

#[test]
fn the_limit_counts_what_a_body_unpacks_to() {
    let server = Server::start("--max-body 10kB");
    let padded = |length| format!("{:length$}", small().to_string());
    assert_small_is_detected(&post_gzip(&server, "/v1/detect", &padded(10_000)));
    post_gzip(&server, "/v1/detect", &padded(10_001)).problem(413, "too_large");
}
