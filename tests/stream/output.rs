//! The formats of `despread detect`.

use std::io::{Read, Write};

use serde_json::{Value, json};

use crate::scene::{Scene, USERS, table};
use crate::server::Server;

const RAW: &str = "--dtype cf32_le signal.raw";

#[test]
fn a_line_of_ndjson_is_the_frame_that_the_service_gives() {
    let scene = Scene::new(1);
    let signal: Vec<f64> = scene.frames[0].iter().map(|sample| sample.re).collect();
    let request = json!({"codes": scene.codes, "signal": signal, "priors": vec![0.5; USERS], "detector": "ep"});
    scene.save("signal.json", request["signal"].to_string());
    let outcome = scene.detect(&format!("signal.json --format ndjson --detector ep --priors {}", request["priors"]));
    let mut line: Value = serde_json::from_slice(outcome.ok()).unwrap();
    assert_eq!(line.as_object_mut().unwrap().remove("frame"), Some(json!(0)));
    assert_eq!(line, Server::start("").detect(&request).ok()["frames"][0]);
}

#[test]
fn every_format_holds_the_same_bits() {
    let scene = Scene::new(3);
    let bits: Vec<String> = table(&scene.bits, "", u8::to_string).lines().map(String::from).collect();

    let packed = bits.iter().flat_map(|bits| (u16::from_str_radix(bits, 2).unwrap() << (16 - USERS)).to_be_bytes());
    assert_eq!(scene.detect(&format!("{RAW} --format packed")).ok(), packed.collect::<Vec<_>>());

    let raw = scene.detect(&format!("{RAW} --format llr"));
    let llr: Vec<f32> = raw.ok().as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
    assert_eq!(llr.iter().map(|&llr| u8::from(llr < 0.0)).collect::<Vec<_>>(), scene.bits.concat());

    let printed = scene.detect(RAW);
    let column: Vec<_> = printed.lines().iter().map(|line| line.split_whitespace().nth(1).unwrap()).collect();
    assert_eq!((column[0], &column[1..]), ("bits", &bits.iter().map(String::as_str).collect::<Vec<_>>()[..]));

    scene.save("sent.csv", scene.symbols(1));
    scene.detect(&format!("{RAW} --outputs bits,llr --sent sent.csv -o out.csv")).ok();
    let mut csv = csv::Reader::from_path(scene.folder.path().join("out.csv")).unwrap();
    let last: std::collections::HashMap<String, String> = csv.deserialize().last().unwrap().unwrap();
    let errors = scene.bits[0].iter().zip(&scene.bits[2]).filter(|(sent, found)| sent != found).count();
    assert_eq!([&last["frame"], &last["bit_9"], &last["bit_errors"]], ["2", &bits[2][9..], &errors.to_string()]);
    assert_eq!(last["llr_9"].parse(), Ok(llr[3 * USERS - 1]));

    scene.detect(&format!("{RAW} --format csv --outputs iterations")).assert_refused("need --format ndjson");
}

#[test]
fn a_closed_output_ends_it_quietly() {
    let scene = Scene::new(100);
    let mut child = scene.command("detect --codes codes.json --dtype cf32_le -").spawn().unwrap();
    let (mut stdin, bytes) = (child.stdin.take().unwrap(), scene.bytes());
    let writer = std::thread::spawn(move || (0..100_000).try_for_each(|_| stdin.write_all(&bytes)));
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &[][..]));
    assert!(writer.join().unwrap().is_err());
}
