//! The README, the manual and the OpenAPI description say what the service does.

use std::process::Command;

use serde_json::Value;

use crate::server::{Server, assert_small_is_detected, despread};

fn read(path: &str) -> String {
    std::fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap().replace("\r\n", "\n")
}

#[test]
fn the_curl_example_of_detect_runs_as_written_and_is_printed_at_start_up() {
    let server = Server::start("");
    let readme = read("README.md");
    let example = readme.lines().find(|line| line.starts_with("curl ") && line.contains("/v1/detect")).unwrap();
    let example = example.replace("127.0.0.1:8080", &server.address);
    assert!(server.banner.contains(&example), "{}", server.banner);
    let reply = server.begin("/v1/detect", &[], example.split('\'').nth(1).unwrap()).reply();
    assert_small_is_detected(&reply);
    // Neither a shell nor curl is a requirement of the tests, so the line itself runs only where they exist.
    let shell = |line: &str| Command::new("sh").args(["-c", line]).env("no_proxy", "*").output();
    if shell("curl --version").is_ok_and(|output| output.status.success()) {
        let printed: Value = serde_json::from_slice(&shell(&example).unwrap().stdout).unwrap();
        assert_eq!(printed["frames"][0]["bits"], reply.ok()["frames"][0]["bits"]);
    }
}

#[cfg(unix)]
#[test]
fn the_readmes_capture_is_received_as_it_shows() {
    let readme = read("README.md");
    let blocks: Vec<&str> = readme.split("```").skip(1).step_by(2).collect();
    let at = blocks.iter().position(|block| block.contains("generate capture")).unwrap();
    let commands = blocks[at].lines().skip(1).filter(|line| !line.starts_with("curl ")).collect::<Vec<_>>().join("\n");
    let folder = tempfile::tempdir().unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-ec", &commands.replace("cargo run --release --", "\"$0\""), env!("CARGO_BIN_EXE_despread")]);
    let printed = String::from_utf8(shell.current_dir(&folder).output().unwrap().stdout).unwrap();
    let texts = |table: &str| -> Vec<String> {
        table.lines().filter_map(|line| Some(line.split_once("Hello")?.1.trim().into())).collect()
    };
    assert!(texts(&printed).len() > 3 && texts(&printed) == texts(blocks[at + 1]), "{printed}");
}

#[test]
fn the_committed_description_is_the_one_served() {
    let served = Server::start("").get("/openapi.json");
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/openapi.json"), &served.body).unwrap();
    }
    assert!(served.text() == read("docs/openapi.json"), "the contract changed: review `UPDATE_OPENAPI=1 cargo test`");
}

#[test]
fn every_example_in_the_description_runs() {
    let server = Server::start("");
    let description = server.get("/openapi.json").ok();
    for (path, item) in description["paths"].as_object().unwrap().iter().filter(|(_, item)| item["post"].is_object()) {
        let examples = item["post"]["requestBody"]["content"]["application/json"]["examples"].as_object();
        for (title, example) in examples.expect("every body has an example") {
            let reply = server.post(path, &example["value"]).ok();
            assert!(reply["bit_errors"].as_u64().is_none_or(|errors| errors == 0), "{title}");
        }
    }
}

#[test]
fn the_page_shows_every_route_and_type_and_stays_on_this_host() {
    let server = Server::start("");
    let description = server.get("/openapi.json").ok();
    let page = server.get("/docs");
    assert!(page.header("content-security-policy").unwrap().starts_with("default-src 'none';"));
    let targets: Vec<_> = page.text().split("href=\"").skip(1).filter_map(|rest| rest.split('"').next()).collect();
    for name in
        [&description["paths"], &description["components"]["schemas"]].map(|all| all.as_object().unwrap().keys())
    {
        name.for_each(|name| assert!(targets.contains(&&*format!("#{name}")), "{name}"));
    }
    for target in targets.into_iter().filter(|target| !target.starts_with("data:")) {
        match target.strip_prefix('#') {
            Some(id) => assert!(page.text().contains(&format!("id=\"{id}\"")), "{target}"),
            None => assert_eq!(server.get(&format!("/{}", target.trim_start_matches("./"))).status, 200, "{target}"),
        }
    }
}

#[test]
fn the_manual_names_every_flag_metric_and_field() {
    let server = Server::start("");
    let service = read("docs/service.md");
    let api = read("docs/api.md");
    let help = String::from_utf8(despread(&["serve", "--help"]).output().unwrap().stdout).unwrap();
    for flag in help.split([' ', '\n', ',', ']']).filter(|word| word.starts_with("--") && *word != "--help") {
        assert!(service.contains(&format!("`{flag}`")), "{flag}");
    }
    server.get("/healthz");
    for metric in
        server.get("/metrics").text().lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next())
    {
        assert!(service.contains(&format!("`{metric}`")), "{metric}");
    }
    let types = &server.get("/openapi.json").ok()["components"]["schemas"];
    for request in ["DetectRequest", "SimulateRequest", "TheoryRequest"] {
        for field in types[request]["properties"].as_object().unwrap().keys() {
            assert!(api.contains(&format!("`{field}`")), "{field}");
        }
    }
    for warning in types["WarningCode"]["enum"].as_array().unwrap() {
        assert!(api.contains(&format!("`{}`", warning.as_str().unwrap())), "{warning}");
    }
}
