//! The console's files and its route for figures. tests/interop tries the page itself, in a browser.

use serde_json::{Value, json};

use crate::server::{Server, with};

fn report(server: &Server) -> Value {
    server.post("/v1/simulate", &json!({"chips": 16, "users": 4, "ebn0_db": [2, 4], "trials": 50, "seed": 1})).ok()
}

#[test]
fn the_files_are_open_and_the_figures_need_the_key() {
    let server = Server::start("--api-key open-sesame");
    let page = server.get("/");
    assert!(page.text().starts_with("<!doctype html>"));
    let policy = page.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none';") && !policy.contains("unsafe"), "{policy}");
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/web")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|kind| ["js", "css", "svg"].iter().any(|served| kind == *served)) {
            let served = server.get(&format!("/console/{}", path.file_name().unwrap().display()));
            assert!(served.body == std::fs::read(&path).unwrap(), "{} is not embedded", path.display());
        }
    }
    server.post("/console/plot", &json!({})).problem(401, "unauthorized");
}

#[test]
fn a_report_is_drawn_wide_or_narrow() {
    let server = Server::start("");
    for (query, width, axis) in [("", 660, "Eb/N0 (dB)"), ("?narrow=true&against=iteration", 380, "Iteration")] {
        let figure = server.post(&format!("/console/plot{query}"), &report(&server));
        assert_eq!(figure.header("content-type"), Some("image/svg+xml"));
        assert!(figure.text().starts_with(&format!("<svg width=\"{width}\"")), "{query}");
        assert!(figure.text().contains(axis) && figure.text().contains("neirotti-saad"), "{query}");
    }
}

#[test]
fn what_cannot_be_drawn_is_refused() {
    let server = Server::start("--max-reply 100kB");
    let sound = report(&server);
    server.post("/console/plot?against=time", &sound).problem(422, "invalid_value");
    server.post("/console/plot", &json!({"seed": 1})).problem(422, "invalid_value");
    server.post("/console/plot", &with(sound.clone(), json!({"points": []}))).problem(422, "invalid_value");
    let crowded = with(sound.clone(), json!({"points": vec![&sound["points"][0]; 200]}));
    server.post("/console/plot", &crowded).problem(413, "too_large");
    let mut endless = sound;
    endless["conditions"]["iterations"] = json!(100_000);
    server.post("/console/plot", &endless).problem(413, "too_large");
}

#[test]
fn the_examples_at_docs_call_the_address_that_was_called() {
    let server = Server::start("");
    for (headers, origin) in [
        ("Host: lab.test:9000", "http://lab.test:9000"),
        ("Host: lab.test\r\nX-Forwarded-Proto: https", "https://lab.test"),
        ("Host: $(id)<b>", "http://localhost:8080"),
    ] {
        let page = server.connect().write(format!("GET /docs HTTP/1.1\r\n{headers}\r\n\r\n")).reply();
        assert!(page.text().contains(&format!("curl {origin}/v1/detect ")), "{headers}");
    }
}
