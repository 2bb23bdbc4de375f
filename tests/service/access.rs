//! The API key, request ids, and what the log and the metrics let through.

use crate::server::{Server, assert_small_is_detected, despread, small};

#[test]
fn the_key_guards_every_route_under_v1_and_no_probe() {
    let server = Server::start("--api-key open-sesame");
    let detect = |header| server.begin("/v1/detect", &[header], small().to_string()).reply();
    for header in ["Accept: */*", "Authorization: Bearer open-sesam", "Authorization: Basic open-sesame", "X-Api-Key: "]
    {
        let reply = detect(header);
        reply.problem(401, "unauthorized");
        assert_eq!(reply.header("www-authenticate"), Some("Bearer"));
    }
    for header in ["Authorization: Bearer open-sesame", "authorization: bearer  open-sesame", "X-Api-Key: open-sesame"]
    {
        assert_small_is_detected(&detect(header));
    }
    let description = server.get("/openapi.json").ok();
    for (path, item) in description["paths"].as_object().unwrap() {
        let reply = if item["post"].is_object() { server.post(path, &small()) } else { server.get(path) };
        assert_eq!(reply.status, if path.starts_with("/v1/") { 401 } else { 200 }, "{path}");
    }
}

#[test]
fn the_key_comes_from_a_file_as_any_editor_saves_it() {
    let marked = "\u{feff}open-sesame\r\n";
    for bytes in [b"open-sesame\n".to_vec(), marked.into(), marked.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let server = Server::of(despread(&["--listen", "0"]).env("DESPREAD_API_KEY_FILE", file.path()));
        assert_eq!(server.get("/v1/info").status, 401);
        assert_eq!(server.connect().head("GET /v1/info", &["Authorization: Bearer open-sesame"]).reply().status, 200);
    }
}

#[test]
fn a_request_id_is_echoed_if_it_is_plain_and_made_otherwise() {
    let server = Server::start("");
    let id =
        |header| server.connect().head("GET /nowhere", &[header]).reply().header("x-request-id").unwrap().to_owned();
    assert_eq!(id("X-Request-Id: trace-7.a"), "trace-7.a");
    let made = [id("Accept: */*"), id("X-Request-Id: a\" status=200")];
    assert!(made[0] != made[1] && made.iter().all(|id| u64::from_str_radix(id, 16).is_ok()), "{made:?}");
}

#[cfg(unix)]
#[test]
fn logs_hold_the_request_id_and_never_the_key() {
    for format in ["text", "json"] {
        let mut server = Server::start(&format!("--api-key open-sesame --log-level trace --log-format {format}"));
        server.begin("/v1/detect", &["Authorization: Bearer open-sesame", "X-Request-Id: trace-7"], "{}").reply();
        server.signal("INT");
        let log = server.await_exit();
        assert!(!log.contains("sesame") && !server.banner.contains("sesame"), "{log}");
        let line = log.lines().find(|line| line.contains("trace-7")).unwrap();
        assert!(["/v1/detect", "422", "missing_field"].iter().all(|word| line.contains(word)), "{line}");
        let is_json = |line| serde_json::from_str::<serde_json::Value>(line).is_ok();
        assert_eq!(log.lines().all(is_json), format == "json");
    }
}

#[test]
fn unknown_paths_and_methods_get_a_hint_and_add_no_series() {
    let server = Server::start("");
    for path in ["/detect", "/v1/detect/", "/v1/detcet"] {
        assert!(server.get(path).problem(404, "not_found")["detail"].as_str().unwrap().ends_with("/v1/detect?"));
    }
    let reply = server.get("/v1/detect");
    reply.problem(405, "method_not_allowed");
    assert_eq!(reply.header("allow"), Some("POST"));
    assert_eq!(server.metric(r#"requests_total{route="unmatched",status="404"}"#), 3.0);
    assert!(!server.get("/metrics").text().contains("detcet"));
}
