//! Flags, variables, and the commands around the service.

use std::process::Command;

use crate::server::{Server, despread};

fn printed(arguments: &[&str]) -> String {
    let output = despread(arguments).output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

fn complaint(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(matches!(output.status.code(), Some(1 | 2)));
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn without_a_command_it_serves_and_flags_beat_variables() {
    let variables = [
        ("DESPREAD_LISTEN", "localhost:0"),
        ("DESPREAD_WORKERS", "3"),
        ("DESPREAD_QUEUE", "9"),
        ("DESPREAD_MAX_BODY", "2MiB"),
    ];
    let info = Server::of(despread(&["--queue", "5"]).envs(variables)).get("/v1/info").ok();
    assert_eq!([&info["workers"], &info["queue"], &info["limits"]["max_body"]], [3, 5, 2 << 20]);
    assert_eq!(info["version"], env!("CARGO_PKG_VERSION"));
}

#[test]
fn the_workers_follow_the_cores_available() {
    let info = Server::start("").get("/v1/info").ok();
    assert_eq!(info["workers"], std::thread::available_parallelism().unwrap().get());
}

#[test]
fn a_bad_setting_stops_the_start_and_is_named() {
    let server = Server::start("");
    for (name, value, words) in [
        ("DESPREAD_LISTEN", server.address.as_str(), "choose another address with --listen"),
        ("DESPREAD_LISTEN", "127.0.0.1", "HOST:PORT"),
        ("DESPREAD_WORKERS", "0", "--workers"),
        ("DESPREAD_TIMEOUT", "-1", "number of seconds"),
        ("DESPREAD_MAX_BODY", "lots", "64MiB"),
        ("DESPREAD_MAX_IN_FLIGHT", "1MB", "could never be read"),
        ("DESPREAD_API_KEY", " ", "the API key is empty"),
        ("DESPREAD_API_KEY_FILE", "no-such-file", "cannot read the API key"),
        ("DESPREAD_KERNEL", "sse9", "sse9"),
    ] {
        let complaint = complaint(despread(&["serve"]).env("DESPREAD_LISTEN", &server.address).env(name, value));
        assert!(complaint.contains(words), "{complaint}");
    }
}

#[test]
fn health_finds_the_service_by_its_own_variable() {
    let server = Server::start("--api-key open-sesame");
    let everywhere = server.address.replace("127.0.0.1", "0.0.0.0");
    assert!(despread(&["health"]).env("DESPREAD_LISTEN", &everywhere).status().unwrap().success());

    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = mute.local_addr().unwrap().to_string();
    let hang_up = std::thread::spawn(move || drop(mute.accept()));
    assert!(complaint(&mut despread(&["health", "--listen", &address])).contains(&address));
    hang_up.join().unwrap();
}

#[test]
fn every_command_has_an_example_and_completes() {
    let help = printed(&["--help"]);
    let script = printed(&["completions", "bash"]);
    let listed = help.lines().skip_while(|&line| line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<_> =
        listed.filter_map(|line| line[2..].split(' ').next()).filter(|name| !name.is_empty()).collect();
    assert!(commands.contains(&"serve"));
    for command in commands.into_iter().filter(|&command| command != "help") {
        let help = printed(&[command, "--help"]);
        assert!(help.split_once("\nExample").unwrap().1.contains(&format!("despread {command}")), "{help}");
        assert!(script.contains(&format!("despread,{command})")), "{command}");
    }
}
