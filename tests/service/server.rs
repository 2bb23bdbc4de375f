//! A server in a process of its own, and the requests that many tests share.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::client::{Connection, PATIENCE, Reply};

pub struct Server {
    pub process: Child,
    pub address: String,
    /// What it printed at start-up.
    pub banner: String,
}

/// The binary, out of reach of the settings of whoever runs the tests.
pub fn despread(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_despread"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("DESPREAD_") && name != "DESPREAD_KERNEL") {
        command.env_remove(name);
    }
    command.args(arguments);
    command
}

impl Server {
    pub fn start(flags: &str) -> Self {
        Self::of(despread(&["serve", "--listen", "127.0.0.1:0"]).args(flags.split_whitespace()))
    }

    pub fn of(command: &mut Command) -> Self {
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut banner = String::new();
        let address = if command.get_args().any(|argument| argument == "json") {
            BufReader::new(process.stderr.as_mut().unwrap()).read_line(&mut banner).unwrap();
            serde_json::from_str::<Value>(&banner).unwrap()["address"].as_str().unwrap().into()
        } else {
            let lines = BufReader::new(process.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
            banner = lines.take_while(|line| !line.ends_with("/docs")).collect::<Vec<_>>().join("\n");
            banner.split_whitespace().find_map(|word| word.strip_prefix("http://")).expect("an address").into()
        };
        Self { process, address, banner }
    }

    pub fn connect(&self) -> Connection {
        Connection::open(&self.address)
    }

    pub fn get(&self, path: &str) -> Reply {
        self.connect().head(&format!("GET {path}"), &[]).reply()
    }

    /// Sends a request, and leaves its reply to be read.
    pub fn begin(&self, path: &str, headers: &[&str], body: impl AsRef<[u8]>) -> Connection {
        let mut connection = self.connect();
        connection.send(&format!("POST {path}"), headers, body);
        connection
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        self.begin(path, &[], body.to_string()).reply()
    }

    pub fn detect(&self, body: &Value) -> Reply {
        self.post("/v1/detect", body)
    }

    /// Starts a detection that would take many seconds.
    pub fn begin_endless_detection(&self) -> Connection {
        let signal: Vec<f64> = (0..4000).map(|chip| (f64::from(chip * chip).sin() * 100.0).round() / 64.0).collect();
        let codes = json!({"family": "random", "users": 3000, "chips": 4000, "seed": 1});
        let request = json!({
            "codes": codes, "signal": signal, "max_iterations": 1e5, "tolerance": 0, "outputs": ["bits"]
        });
        self.begin("/v1/detect", &[], request.to_string())
    }

    /// Starts a simulation that would take an hour.
    pub fn begin_endless_simulation(&self, headers: &[&str]) -> Connection {
        let request = json!({"chips": 500, "users": 125, "noise_variance": 0.25, "iterations": 10, "trials": 1e8});
        self.begin("/v1/simulate", headers, request.to_string())
    }

    /// The value of a series, named without its prefix and with its labels.
    pub fn metric(&self, series: &str) -> f64 {
        let metrics = self.get("/metrics");
        let start = format!("despread_{series} ");
        metrics.text().lines().find_map(|line| line.strip_prefix(&start)).map_or(0.0, |value| value.parse().unwrap())
    }

    #[track_caller]
    pub fn await_metric(&self, series: &str, value: f64) {
        eventually(series, || self.metric(series) == value);
    }

    #[cfg(unix)]
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Waits for a clean exit, and gives the log.
    #[cfg(unix)]
    pub fn await_exit(&mut self) -> String {
        eventually("the exit", || self.process.try_wait().unwrap().is_some());
        assert_eq!(self.process.wait().unwrap().code(), Some(0));
        let mut log = String::new();
        self.process.stderr.take().unwrap().read_to_string(&mut log).unwrap();
        log
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

#[track_caller]
pub fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !happened() {
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Two Walsh users who sent the bits 0 and 1.
pub fn small() -> Value {
    json!({"codes": [[1, 1, 1, 1], [1, -1, 1, -1]], "signal": [0.1, 0.9, -0.1, 1.1]})
}

/// `request` with some fields replaced or added.
pub fn with(mut request: Value, changes: Value) -> Value {
    request.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    request
}

#[track_caller]
pub fn assert_small_is_detected(reply: &Reply) {
    assert_eq!(reply.ok()["frames"][0]["bits"], json!([0, 1]));
}
