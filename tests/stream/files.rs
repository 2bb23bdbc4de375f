//! `despread detect` on files and pipes.

use std::io::Write;

use serde_json::{Value, json};

use crate::scene::{CHIPS, FRAME_BYTES, Scene, USERS, table};

const RAW: &str = "--dtype cf32_le signal.raw";

#[test]
fn every_layout_of_samples_gives_the_same_bits() {
    let scene = Scene::new(30);
    let column: Vec<_> = scene.frames.iter().flatten().map(|&sample| vec![sample]).collect();
    let part = |part: fn(&despread::Complex64) -> f64| -> Vec<Vec<f64>> {
        scene.frames.iter().map(|frame| frame.iter().map(part).collect()).collect()
    };
    for (name, contents) in [
        ("rows.csv", table(&scene.frames, ",", |z| format!("{z}"))),
        ("german.csv", table(&scene.frames, ";", |z| format!("{z:.4}").replace('.', ","))),
        ("column.txt", table(&column, "", |z| format!("{:e}", z.re))),
        ("counts.txt", table(&column, "", |z| format!("{:.0}\t{:.0}", 1000.0 * z.re, 1000.0 * z.im))),
        ("row", table(&[scene.frames.concat()], " ", |z| format!("({z})").replace('i', "j"))),
        ("plain.json", json!(part(|z| z.re)).to_string()),
        ("parts.json", json!({"signal": {"re": part(|z| z.re), "im": part(|z| z.im)}}).to_string()),
    ] {
        scene.save(name, &contents);
        let gains = if name == "counts.txt" { "--gains 1000" } else { "" };
        scene.assert_detected(&format!("{name} {gains}"));
        let piped = scene.run(&format!("detect --codes codes.json --format bits {gains} -"), contents.as_bytes());
        assert_eq!(piped.ok(), scene.bits.concat(), "{name}");
    }
    scene.save("capture.cfile", scene.bytes());
    scene.assert_detected("capture.cfile");
}

#[test]
fn one_reader_of_codes_serves_every_command() {
    let scene = Scene::new(5);
    let text = format!("\u{feff}My codes\r\n{}", table(&scene.codes, "\t", |chip| format!("{chip:+}")));
    scene.save("codes.txt", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(scene.run(&format!("detect --codes codes.txt --format bits {RAW}"), &[]).ok(), scene.bits.concat());
    let request: Value = serde_json::from_slice(scene.run("generate --codes codes.txt --ebn0-db 9", &[]).ok()).unwrap();
    assert_eq!(request["codes"][3][7].as_f64(), Some(scene.codes[3][7]));
}

#[test]
fn a_file_that_gives_its_codes_twice_is_refused() {
    let scene = Scene::new(1);
    scene.save("codes.json", format!(r#"{{"codes": [[1, -1]], "codes": {}}}"#, json!(scene.codes)));
    scene.detect(RAW).assert_refused("codes is given twice");
}

#[test]
fn numbers_that_are_left_out_for_their_heading_are_pointed_out() {
    let scene = Scene::new(1);
    scene.save("gains.csv", format!("user ann{}\n1{}\n", ",user bo".repeat(USERS), ",1".repeat(USERS)));
    let outcome = scene.detect(&format!("{RAW} --gains gains.csv"));
    assert!(outcome.stderr.contains(r#"gains.csv: the column headed "user ann" is left out"#), "{}", outcome.stderr);
    assert_eq!(outcome.ok(), scene.detect(RAW).ok());
}

#[test]
fn a_generated_request_brings_its_codes_and_options() {
    let scene = Scene::new(1);
    let flags =
        "--family gold --degree 5 --users 4 --ebn0-db 15 --modulation qpsk --random-phases --frames 50 --seed 1";
    let request = scene.run(&format!("generate {flags}"), &[]);
    let outcome = scene.run("detect -", request.ok());
    assert_eq!((outcome.lines().len(), outcome.stderr.as_str()), (51, "0 bit errors in 400 bits\n"));
}

#[test]
fn skip_and_max_frames_choose_the_frames() {
    let scene = Scene::new(9);
    let bytes = [vec![0xff; 8 * 77], scene.bytes()].concat();
    let flags = "--dtype cf32_le --skip 77 --max-frames 4";
    scene.save("late.raw", &bytes);
    for input in ["late.raw", "-"] {
        let outcome = scene.run(&format!("detect --codes codes.json --format bits {flags} {input}"), &bytes);
        assert_eq!((outcome.ok(), outcome.stderr.as_str()), (&scene.bits[..4].concat()[..], ""));
    }
    scene.detect(&format!("{RAW} --skip 1e6")).assert_refused("has 360 samples, too few for --skip 1000000");
}

#[test]
fn options_are_spelled_out_or_read_from_files() {
    let scene = Scene::with_carriers(300, 1.0, 1e-3);
    let list = |entry: fn(f64) -> String| (0..USERS).map(|user| entry(user as f64)).collect::<Vec<_>>().join(",");
    let gains = list(|k| format!("{}{:+}j", k.cos(), k.sin()));
    let offsets = list(|k| (k * 1e-3).to_string());
    scene.assert_detected(&format!("{RAW} --gains {gains} --frequency-offsets {offsets}"));

    scene.save("offsets.txt", offsets.replace(',', "\n"));
    scene.save("pilots.csv", scene.symbols(8));
    scene.assert_detected(&format!("{RAW} --gains Estimate --frequency-offsets offsets.txt --pilots pilots.csv"));
    scene.detect(&format!("{RAW} --detector lmmse")).assert_refused("lmmse needs --noise-variance");
    scene.detect(&format!("{RAW} --gains 1,2")).assert_refused("gains has 2 entries but codes has 10 users");
    scene.detect(&format!("{RAW} --sent lost.csv")).assert_refused("--sent lost.csv: ");
}

/// Each capture is given as its first sample in the dataset, and the radio's count of that sample.
fn sigmf_meta(header_bytes: usize, captures: &[(usize, usize)]) -> String {
    let capture = |&(start, index): &(usize, usize)| {
        json!({
            "core:sample_start": start,
            "core:global_index": index,
            "core:header_bytes": header_bytes,
        })
    };
    let captures: Vec<_> = captures.iter().map(capture).collect();
    json!({"global": {"core:datatype": "cf32_le"}, "captures": captures}).to_string()
}

#[test]
fn a_sigmf_recording_with_headers_and_lost_samples() {
    let scene = Scene::new(9);
    let lost = 3 * CHIPS + 5..5 * CHIPS + 9;
    let bytes = scene.bytes();
    let header = [0xff; 12];
    scene.save("a.sigmf-data", [&header, &bytes[..8 * lost.start], &header, &bytes[8 * lost.end..]].concat());
    scene.save("a.sigmf-meta", sigmf_meta(header.len(), &[(0, 500), (lost.start, 500 + lost.end)]));
    for name in ["a.sigmf-data", "a.sigmf-meta", "a"] {
        let live = scene.begin(name);
        scene.expect(&live, 0..3);
        scene.expect(&live, 6..9);
        live.await_remark("84 samples were lost");
    }
    scene.detect("a.sigmf-data --dtype ci16_le").assert_refused("core:datatype is cf32_le but --dtype is ci16_le");
}

#[test]
fn captures_past_max_frames_are_not_taken_for_lost() {
    let scene = Scene::new(6);
    scene.save("a.sigmf-data", scene.bytes());
    scene.save("a.sigmf-meta", sigmf_meta(0, &[0, 2 * CHIPS, 4 * CHIPS].map(|start| (start, start))));
    let outcome = scene.detect("a --format bits --max-frames 1");
    assert_eq!((outcome.ok(), outcome.stderr.as_str()), (&scene.bits[0][..], ""));
}

#[test]
fn a_sigmf_counter_that_is_reset_begins_a_new_run() {
    let scene = Scene::new(4);
    let reset = 2 * CHIPS + 7;
    scene.save("a.sigmf-data", [&scene.bytes()[..8 * reset], &scene.bytes()].concat());
    scene.save("a.sigmf-meta", sigmf_meta(0, &[(0, 500), (reset, 0), (reset + CHIPS, CHIPS)]));
    let outcome = scene.detect("a --format bits");
    assert_eq!(outcome.ok(), [scene.bits[..2].concat(), scene.bits.concat()].concat());
    assert_eq!(outcome.stderr.matches("the count of samples went back").count(), 1, "{}", outcome.stderr);
}

#[test]
fn frames_leave_a_live_pipe_as_they_complete() {
    let scene = Scene::new(4);
    let rows = table(&scene.frames, ",", |z| format!("{z}"));
    let (bytes, rows): (_, Vec<_>) = (scene.bytes(), rows.split_inclusive('\n').map(str::as_bytes).collect());
    for (flags, frames) in [("--dtype cf32_le -", bytes.chunks(FRAME_BYTES).collect()), ("-", rows)] {
        let mut live = scene.begin(flags);
        for (number, frame) in frames.into_iter().enumerate() {
            frame.chunks(7).for_each(|piece| live.child.stdin.as_ref().unwrap().write_all(piece).unwrap());
            scene.expect(&live, number..number + 1);
        }
        assert!(live.child.wait().unwrap().success());
    }
}

#[test]
fn a_partial_last_frame_is_reported() {
    let scene = Scene::new(3);
    let outcome = scene.run("detect --codes codes.json --dtype cf32_le --format bits -", &scene.bytes()[..8 * 97]);
    assert_eq!(outcome.ok(), scene.bits[..2].concat());
    assert!(outcome.stderr.contains("only 17 of 40 samples"), "{}", outcome.stderr);
}

#[test]
fn the_frames_before_a_flaw_come_out() {
    let scene = Scene::new(20);
    scene.save("nan.raw", [&scene.bytes()[..11 * FRAME_BYTES], &[0xff; FRAME_BYTES]].concat());
    scene.save("typo.csv", table(&scene.frames[..11], ",", |z| z.re.to_string()) + "\n0.5,O.5");
    for (flags, expected) in [
        ("nan.raw --dtype cf32_le", "nan.raw: signal has NaN at sample 0 of frame 11"),
        ("typo.csv", "typo.csv: line 13, column 2: \"O.5\" is not a number"),
    ] {
        let outcome = scene.detect(&format!("--format bits {flags}"));
        outcome.assert_refused(expected);
        assert_eq!(outcome.stdout, scene.bits[..11].concat());
    }
}

#[test]
fn a_wrong_input_is_named_with_its_fix() {
    let scene = Scene::new(3);
    scene.save("narrow.csv", "1,2,4,8,1,1,1,1,1,1\n".repeat(3));
    scene.save("alone.sigmf-data", scene.bytes());
    scene.save("short.json", json!([0.5; USERS].to_vec()).to_string());
    scene.save("empty", "");
    for (flags, expected) in [
        ("signal.raw", "signal.raw: it looks like raw samples; give their type"),
        ("narrow.csv", "are the codes transposed?"),
        ("short.json", "are the codes transposed?"),
        ("narrow.csv --dtype rf32_le", "--dtype is for raw samples"),
        ("alone.sigmf-data", "no .sigmf-meta beside it"),
        ("empty", "empty: it is empty"),
        ("empty --dtype cu8", "0 samples"),
        (".", "it is a folder"),
        ("tcp://127.0.0.1", "give tcp://HOST:PORT"),
        ("signal.raw --dtype cf32_le --output ./signal.raw", "also an input"),
    ] {
        scene.detect(flags).assert_refused(expected);
    }
    scene.run(&format!("detect {RAW}"), &[]).assert_refused("give --codes FILE");
    scene.assert_detected(RAW);
}
