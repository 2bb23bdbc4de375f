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
    let mut stdin = child.stdin.take().unwrap();
    let bytes = scene.bytes();
    let writer = std::thread::spawn(move || (0..100_000).try_for_each(|_| stdin.write_all(&bytes)));
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &[][..]));
    assert!(writer.join().unwrap().is_err());
}

/// The header's text and the values of a `.npy`.
fn npy(scene: &Scene, name: &str) -> (String, Vec<u8>) {
    let bytes = std::fs::read(scene.folder.path().join(name)).unwrap();
    let (header, values) = bytes[10..].split_at(u16::from_le_bytes([bytes[8], bytes[9]]).into());
    (String::from_utf8(header.into()).unwrap().trim_end().into(), values.into())
}

#[test]
fn a_file_is_what_its_name_says_or_says_what_it_is() {
    let scene = Scene::new(3);
    scene.detect(&format!("{RAW} -o bits.npy")).ok();
    let header = "{'descr':'|u1','fortran_order':False,'shape':(3,10,)}";
    assert_eq!(npy(&scene, "bits.npy"), (header.into(), scene.bits.concat()));
    let counted = scene.detect(&format!("{RAW} --sent bits.npy --max-frames 3e0"));
    assert_eq!(counted.stderr, "0 bit errors in 30 bits\n");

    scene.detect(&format!("{RAW} --outputs llr -o llr.npy")).ok();
    assert_eq!(npy(&scene, "llr.npy").1, scene.detect(&format!("{RAW} --format llr")).ok());
    scene.detect(&format!("{RAW} --outputs bits,llr -o both.npy")).assert_refused("npy holds one list");
    scene.detect(&format!("{RAW} --format npy")).assert_refused("give --output FILE");

    assert!(scene.detect(&format!("{RAW} -o bits.xlsx")).stderr.contains("bits.xlsx holds a table in plain text"));
    assert_eq!(scene.detect(&format!("{RAW} --format bits -o raw.npy")).stderr, "");
    assert_eq!(std::fs::read(scene.folder.path().join("raw.npy")).unwrap(), scene.bits.concat());
    assert!(scene.run("codes --family walsh --chips 4 --users 2 -o c.mat", &[]).stderr.contains("c.mat holds JSON"));
    scene.run("codes --family walsh --chips 4e0 --users 2e0 -o c.npy", &[]).ok();
    assert_eq!(npy(&scene, "c.npy").1, [1, 1, 1, 1, 1, 255, 1, 255]);
}

#[test]
fn a_generated_recording_is_detected_as_its_request_is() {
    let scene = Scene::new(1);
    let generate = "generate --chips 16 --users 4 --frames 20 --ebn0-db 2 --modulation qpsk --random-phases --seed 1";
    let expected = scene.run("detect --format llr -", scene.run(generate, &[]).ok());
    assert!(expected.stderr.ends_with("in 160 bits\n"), "{}", expected.stderr);
    for name in ["a.sigmf", "b.sigmf-meta", "c.sigmf-data"] {
        scene.run(&format!("{generate} -o {name}"), &[]).ok();
        let found = scene.run(&format!("detect --format llr {name}"), &[]);
        assert_eq!((found.ok(), &found.stderr), (expected.ok(), &expected.stderr), "{name}");
    }
}

#[test]
fn a_name_cannot_command_the_terminal() {
    let scene = Scene::new(1);
    let missing = scene.command("detect --codes codes.json").arg("a\x1b]0;b\x07\nerror: c").output().unwrap();
    let message = String::from_utf8(missing.stderr).unwrap();
    assert!(message.starts_with(r"error: a\u{1b}]0;b\u{7}\nerror: c: "), "{message}");
    assert_eq!(message.matches(char::is_control).count(), 1, "{message}");
}
