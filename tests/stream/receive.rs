//! Raw captures by the command, over HTTP and over gRPC. All of them give the same bits.

use std::io::{BufRead, BufReader, Write};
use std::process::{Output, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;
use tonic::Code;

use crate::rpc::proto::receive_stream_request::Part;
use crate::rpc::proto::{self, ReceiveStreamRequest, ReceiveStreamResponse};
use crate::rpc::{Call, Channel};
use crate::server::{Server, despread, with};

const CODES: &str = "--family gold --degree 6 --users 8";
const SCENE: &str = "--active 4 --symbols 600 --ebn0-db 14 --preamble 1111100110101 --text <{user}> --seed 1";
const SIGNAL: &str = "--sample-rate 2.5e6 --chip-rate 1e6 --pulse rrc --preamble 1111100110101";

struct Folder(TempDir);

impl Folder {
    /// With the scene saved under each of these names.
    fn with(names: &[&str]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        names.iter().for_each(|name| drop(folder.run(&format!("generate capture {CODES} {SCENE} -o {name}"))));
        folder
    }

    fn command(&self, line: &str) -> std::process::Command {
        let mut command = despread(&line.split_whitespace().collect::<Vec<_>>());
        command.current_dir(&self.0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    #[track_caller]
    fn run(&self, line: &str) -> String {
        let Output { status, stdout, stderr } = self.command(line).output().unwrap();
        assert!(status.success(), "{line}: {}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(line)).unwrap()
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }

    /// Each user's bits, as the recording's annotations have them.
    fn truth(&self) -> Vec<(u64, Value)> {
        let metadata: Value = serde_json::from_slice(&self.read("air.sigmf-meta")).unwrap();
        bits_by_user(&metadata["annotations"], "despread:")
    }
}

fn bits_by_user(list: &Value, prefix: &str) -> Vec<(u64, Value)> {
    let entry =
        |found: &Value| (found[format!("{prefix}user")].as_u64().unwrap(), found[format!("{prefix}bits")].clone());
    let mut all: Vec<_> = list.as_array().unwrap().iter().map(entry).collect();
    all.sort_by_key(|entry| entry.0);
    all
}

fn joined(pieces: impl Iterator<Item = (u64, Vec<u8>)>) -> Vec<(u64, Value)> {
    let mut all = std::collections::BTreeMap::<u64, Vec<u8>>::new();
    pieces.for_each(|(user, bits)| all.entry(user).or_default().extend(bits));
    all.into_iter().map(|(user, bits)| (user, json!(bits))).collect()
}

#[test]
fn every_kind_of_generated_file_gives_the_bits_that_were_sent() {
    let folder = Folder::with(&["air.sigmf-meta", "air.sigmf", "air.json", "air.npy", "air.cf32"]);
    assert_eq!(folder.truth().len(), 4);
    for (name, needs_flags) in [("sigmf-meta", false), ("sigmf", false), ("json", false), ("npy", true), ("cf32", true)]
    {
        let flags = if needs_flags { format!("{CODES} {SIGNAL}") } else { String::new() };
        let reply = folder.json(&format!("receive {flags} --format json air.{name}"));
        assert_eq!(
            (bits_by_user(&reply["transmissions"], ""), &reply["warnings"]),
            (folder.truth(), &json!([])),
            "{name}"
        );
    }
    assert_eq!(
        folder.run("receive air.json --workers 1 --format json"),
        folder.run("receive air.json --workers 3 --format json")
    );
}

#[test]
fn the_table_shows_text_and_the_plot_every_user() {
    let folder = Folder::with(&["air.sigmf-meta"]);
    let table = folder.run("receive air.sigmf-meta --show text --plot air.svg");
    let plot = String::from_utf8(folder.read("air.svg")).unwrap();
    for (line, (user, _)) in std::iter::zip(table.lines().skip(1), folder.truth()) {
        assert!(line.contains(&format!("<{user}><{user}>")) && plot.contains(&format!("User {user}, from")), "{table}");
    }
    assert_eq!(table.lines().count(), 5);
}

#[test]
fn a_pipe_gives_pieces_while_it_is_open_and_keeps_them_past_a_bad_sample() {
    let folder = Folder::with(&["air.sigmf-meta"]);
    let mut child =
        folder.command(&format!("receive {CODES} {SIGNAL} --dtype cf32_le --format ndjson -")).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let samples = folder.read("air.sigmf-data");
    let (early, late) = samples.split_at(samples.len() / 2 + 3);
    input.write_all(early).unwrap();
    let first = lines.next().unwrap();
    let rest = [late, &f32::NAN.to_le_bytes(), &[0; 4]].concat();
    std::thread::spawn(move || input.write_all(&rest));
    let pieces = [first].into_iter().chain(lines).map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
    let bits =
        pieces.map(|piece| (piece["user"].as_u64().unwrap(), serde_json::from_value(piece["bits"].clone()).unwrap()));
    assert_eq!(joined(bits), folder.truth());
    let Output { status, stderr, .. } = child.wait_with_output().unwrap();
    assert!(
        !status.success() && String::from_utf8(stderr).unwrap().contains("sample 94500 of the signal is not a finite")
    );
}

#[test]
fn the_command_names_the_flag_at_fault() {
    let folder = Folder::with(&["air.cf32"]);
    for (flags, words) in [
        ("--sample-rate 2.5e6", "--chip-rate is not"),
        ("--samples-per-chip 2.5 --chips-per-symbol 50", "--chips-per-symbol is 50"),
        ("--samples-per-chip 2.5 --pulse sinc", "choose one of rect, rrc"),
        ("--samples-per-chip 2.5 --skip 94400", "too short to hold a symbol"),
        ("--samples-per-chip 2.5 --plot air.png", "plots are SVG"),
    ] {
        let Output { status, stderr, .. } =
            folder.command(&format!("receive {CODES} {flags} air.cf32")).output().unwrap();
        assert!(
            !status.success() && String::from_utf8_lossy(&stderr).contains(words),
            "{}",
            String::from_utf8_lossy(&stderr)
        );
    }
}

#[test]
fn a_simulation_sets_the_receiver_between_one_user_and_the_matched_filter() {
    let folder = Folder::with(&[]);
    let line = "simulate capture --users 24 --active 20 --ebn0-db -12,4 --trials 2 --seed 1 --format json";
    let report = folder.json(&format!("{line} --workers 2 --plot rates.svg"));
    assert_eq!(report, folder.json(&format!("{line} --workers 1")));
    assert!(String::from_utf8(folder.read("rates.svg")).unwrap().contains("Share of users missed"));
    let [deaf, fair] = [0, 1].map(|index| &report["points"][index]);
    assert_eq!([&deaf["missed"], &fair["missed"], &fair["bursts"]], [40, 0, 40]);
    let [single_user, joint, matched] =
        ["single_user_ber", "ber", "matched_filter_ber"].map(|name| fair[name].as_f64().unwrap());
    assert!(
        (single_user - 0.012_5).abs() < 1e-5
            && joint > 0.8 * single_user
            && joint < 1.4 * single_user
            && matched > 2.0 * joint,
        "{fair}"
    );
}

#[test]
fn the_route_receives_what_the_other_route_generates() {
    let server = Server::start("");
    let scene = json!({"codes": {"family": "kasami", "degree": 6, "users": 8}, "active": 3, "symbols": 80,
        "ebn0_db": 15, "preamble": [1, 1, 1, 0, 0, 0, 1, 0, 0, 1, 0, 1, 1], "seed": 1});
    let generated = server.post("/v1/generate/capture", &scene).ok();
    let request = &generated["request"];
    let reply = server.post("/v1/receive", request);
    assert!(reply.header("server-timing").unwrap().contains("compute;dur="));
    assert_eq!(bits_by_user(&reply.ok()["transmissions"], ""), bits_by_user(&generated["truth"], ""));
    assert_eq!([server.metric("samples_total"), server.metric("transmissions_total")], [12_600.0, 3.0]);

    let post = |changes: Value| server.post("/v1/receive", &with(request.clone(), changes));
    let brief = post(json!({"outputs": ["llr"], "diagnostics": true})).ok();
    let found = &brief["transmissions"][0];
    assert!(brief.get("iterations").is_none() && found.get("bits").is_none() && found["llr"].is_array());
    assert!(brief["spectrum"]["power_db"].is_array() && found["diagnostics"]["constellation"][0][1].is_number());
    assert_eq!(post(json!({"signal": [1, 2, 3]})).problem(422, "shape_mismatch")["field"], "signal");
    assert_eq!(post(json!({"signal": vec![[1, 2]; 500]})).problem(422, "shape_mismatch")["field"], "signal");
    assert!(
        post(json!({"chiprate": 1})).problem(422, "unknown_field")["detail"].as_str().unwrap().contains("chip_rate")
    );
    let vast = json!({"codes": {"family": "gold", "degree": 13, "users": 300},
        "chips_per_symbol": null, "max_frequency_offset": 1e6});
    assert_eq!(post(vast).problem(413, "too_large")["field"], "max_frequency_offset");
}

#[test]
fn a_reception_past_its_deadline_is_cancelled() {
    let server = Server::start("--workers 1 --timeout 1");
    let noise = server.post("/v1/generate/capture", &json!({"codes": [1, -1], "active": 0, "symbols": 4e4})).ok();
    let slow = json!({"codes": {"family": "gps-ca", "users": 210}, "signal": noise["request"]["signal"],
        "sample_rate": 2.5e6, "max_frequency_offset": 6e4});
    server.post("/v1/receive", &slow).problem(504, "deadline_exceeded");
    server.await_metric("busy_workers", 0.0);
}

fn codes() -> Option<proto::Codes> {
    let family = proto::CodeFamily { family: "gold".into(), degree: Some(6), users: Some(8), ..Default::default() };
    Some(proto::Codes { form: Some(proto::codes::Form::Family(family)) })
}

fn options() -> Option<proto::ReceiveOptions> {
    let preamble = vec![vec![1, 1, 1, 1, 1, 0, 0, 1, 1, 0, 1, 0, 1]];
    Some(proto::ReceiveOptions { samples_per_chip: Some(2.5), pulse: "rrc".into(), preamble, ..Default::default() })
}

async fn stream(channel: &Channel, parts: impl IntoIterator<Item = Part>) -> Call {
    let mut call = channel.call("ReceiveStream", &[]).await;
    let config = proto::ReceiveConfig { codes: codes(), dtype: "cf32_le".into(), options: options() };
    for part in [Part::Config(Box::new(config))].into_iter().chain(parts) {
        call.send(&ReceiveStreamRequest { part: Some(part) });
    }
    call
}

async fn drain(call: &mut Call, mut all: ReceiveStreamResponse) -> (ReceiveStreamResponse, tonic::Status) {
    loop {
        match call.close().next::<ReceiveStreamResponse>().await {
            Ok(reply) => {
                all.pieces.extend(reply.pieces);
                all.warnings.extend(reply.warnings);
            }
            Err(status) => return (all, status),
        }
    }
}

#[tokio::test]
async fn grpc_gives_the_same_bits_whole_and_in_pieces() {
    let folder = Folder::with(&["air.sigmf-meta"]);
    let samples = folder.read("air.sigmf-data");
    let server = Server::start("");
    let channel = Channel::open(&server).await;
    let bits = |all: Vec<proto::Transmission>| joined(all.into_iter().map(|found| (found.user.into(), found.bits)));

    let raw = proto::RawSamples { dtype: "cf32_le".into(), data: samples.clone().into() };
    let request = proto::ReceiveRequest {
        codes: codes(),
        signal: Some(proto::receive_request::Signal::Raw(raw)),
        options: options(),
    };
    let whole: proto::Reception = channel.call("Receive", &[]).await.send(&request).close().next().await.unwrap();
    assert!((whole.noise_variance - 1.0).abs() < 0.05 && whole.iterations.unwrap().change.len() > 2);
    assert_eq!(bits(whole.transmissions), folder.truth());

    let mut call = stream(&channel, samples.chunks(10_001).map(|part| Part::Samples(part.to_vec().into()))).await;
    // The first pieces come while the stream is open.
    let first = call.next().await.unwrap();
    let (all, status) = drain(&mut call, first).await;
    assert_eq!((status.code(), all.pieces.iter().filter(|piece| piece.last).count()), (Code::Ok, 4));
    assert_eq!(bits(all.pieces), folder.truth());
    server.await_metric("streams", 0.0);
}

#[tokio::test]
async fn a_grpc_stream_takes_news_of_a_loss_and_ends_its_transmissions_at_a_fault() {
    let samples = Folder::with(&["air.cf32"]).read("air.cf32");
    let server = Server::start("");
    let channel = Channel::open(&server).await;
    let part = |bytes: &[u8]| Part::Samples(bytes.to_vec().into());
    let parts = [part(&samples[..80_000]), Part::SamplesLost(500), part(&samples[84_000..200_000]), part(&[0xff; 8])];
    let (all, status) = drain(&mut stream(&channel, parts).await, Default::default()).await;
    assert!(status.code() == Code::InvalidArgument && status.message().contains("not a finite number"), "{status:?}");
    assert!(all.pieces.len() == 8 && all.pieces.iter().all(|piece| piece.last) && all.pieces[4].start > 10_495.0);
    assert_eq!(all.warnings.iter().map(|warning| &warning.code[..]).collect::<Vec<_>>(), ["samples_lost"]);
}
