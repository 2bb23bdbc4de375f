//! `despread simulate --shard` and `despread merge`.

use serde_json::{Value, json};

use crate::shell::Shell;

/// The experiment of the stored shards.
const STORED: &str = "simulate --chips 24 --users 12 --ebn0-db 0,4 --detectors neirotti-saad,matched-filter \
                      --iterations 2 --trials 101 --seed 9";

fn with_stored_shards() -> Shell {
    let shell = Shell::new();
    shell.write("a.json", include_str!("fixtures/version-1-shard-0.json"));
    shell.write("b.json", include_str!("fixtures/version-1-shard-1.json"));
    shell
}

#[test]
fn shards_add_up_to_the_unsharded_result() {
    for codes in ["--chips 32 --users 24", "--family gold --degree 5 --users 24 --frames 3"] {
        let shell = Shell::new();
        let line = format!(
            "simulate {codes} --ebn0-db 0,5,30 --detectors neirotti-saad,lmmse --trials 200 --first-trial 7 --seed 3"
        );
        for index in 0..3 {
            shell.run(&format!("{line} --shard {index}/3 --workers {}", index + 1));
        }
        assert_eq!(shell.files(), ["shard-0-of-3.json", "shard-1-of-3.json", "shard-2-of-3.json"]);
        let merged = shell.run("merge shard-2-of-3.json shard-0-of-3.json shard-1-of-3.json --format json");
        assert_eq!(merged, shell.run(&format!("{line} --format json")));
    }
}

/// This also holds a seed to the trials that it gave when the files were stored.
#[test]
fn shards_of_version_1_still_open() {
    let shell = with_stored_shards();
    let counts = |report: Value| {
        let results = report["points"].as_array().unwrap().iter().flat_map(|it| it["results"].as_array().unwrap());
        results.map(|it| json!([it["trials"], it["bit_errors"], it["ber_interval"]])).collect::<Vec<_>>()
    };
    let merged = counts(shell.json("merge a.json b.json --format json"));
    assert_eq!(merged, counts(shell.json(&format!("{STORED} --format json"))));
    assert_eq!(merged.len(), 4);

    shell.run(&format!("{STORED} --shard 1/2 --output new.json"));
    shell.write("marked.json", format!("\u{feff}{}", shell.read("a.json")));
    assert_eq!(counts(shell.json("merge marked.json new.json --format json")), merged);
}

#[test]
fn missing_and_repeated_shards_are_named() {
    let shell = with_stored_shards();
    shell.refuses("merge a.json", "shard 1/2 is missing");
    shell.write("copy.json", shell.read("b.json"));
    shell.refuses("merge a.json b.json copy.json", "shard 1/2 is repeated, in b.json and copy.json");
    let partial = shell.json("merge a.json --partial --format json");
    assert_eq!(partial["points"][0]["results"][0]["trials"], 50);
}

#[test]
fn foreign_shards_are_named_with_their_difference() {
    let shell = with_stored_shards();
    for (from, to, words) in [
        ("--seed 9", "--seed 8", "seed is 8 there, but 9 in a.json"),
        ("--users 12", "--users 11", "users is 11"),
        ("--trials 101", "--trials 102", "trials is 102"),
        ("0,4", "0,5", "levels"),
        ("1/2", "1/3", "shard count is 3"),
    ] {
        shell.run(&format!("{STORED} --shard 1/2 --output other.json").replace(from, to));
        shell.refuses("merge a.json other.json", "other.json is foreign");
        shell.refuses("merge a.json other.json", words);
    }
    for index in 0..2 {
        shell.run(&format!("{STORED} --family random --code-seed {index} --shard {index}/2 --output {index}.json"));
    }
    shell.refuses("merge 0.json 1.json", "codes is");
    shell.run(&format!("{STORED} --output whole.json"));
    shell.refuses("merge a.json whole.json", "whole.json is not a shard");
}

#[test]
fn truncated_and_damaged_shards_are_named() {
    let shell = with_stored_shards();
    let whole = shell.read("b.json");
    for length in (0..whole.len() - 1).step_by(97) {
        shell.write("cut.json", &whole[..length]);
        shell.refuses("merge a.json cut.json", "cut.json is truncated");
    }
    for (from, to, words) in [
        (r#""version":1"#, r#""version":2"#, "version 2"),
        (r#""index":1"#, r#""index":?"#, "bad.json is damaged"),
        (r#""index":1"#, r#""index":2"#, "count from 0"),
        (r#""users":12"#, r#""users":0"#, "users is 0"),
        (r#""tallies":["#, r#""tallies":[[],"#, "do not fit"),
        (r#""trials":51"#, r#""trials":52"#, "do not fit"),
        (r#""sum":"#, r#""sum":9999999999"#, "do not fit"),
    ] {
        shell.write("bad.json", whole.replacen(from, to, 1));
        shell.refuses("merge a.json bad.json", words);
    }
}

#[test]
fn shards_that_could_not_add_up_are_refused() {
    let shell = Shell::new();
    shell.refuses(&format!("{STORED} --shard 2/2"), "count from 0");
    shell.refuses(&format!("{STORED} --shard 0/102"), "fewer shards");
    shell.refuses(&format!("{STORED} --shard 0/2 --target-errors 10"), "--target-errors");
    shell.refuses(&format!("{STORED} --shard 0/2").replace("--seed 9", ""), "share a seed");
}

#[cfg(target_os = "linux")]
#[test]
fn an_interrupted_shard_is_kept_and_named() {
    let shell = Shell::new();
    shell.interrupt("simulate --chips 16 --users 4 --ebn0-db 0 --trials 1e9 --seed 1 --shard 0/1");
    shell.refuses("merge shard-0-of-1.json", "shard 0/1 in shard-0-of-1.json was interrupted");
    assert!(
        shell.json("merge shard-0-of-1.json --partial --format json")["points"][0]["results"][0]["ber"].as_f64()
            > Some(0.0)
    );
}
