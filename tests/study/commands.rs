//! `despread simulate`, `theory` and `codes`.

use serde_json::{Value, json};

use crate::assert_close;
use crate::shell::Shell;

const SMALL: &str = "simulate --chips 32 --users 8 --seed 5";

fn column<'a>(csv: &'a str, name: &str) -> Vec<&'a str> {
    let index = csv.lines().next().unwrap().split(',').position(|it| it == name).unwrap();
    csv.lines().skip(1).map(|line| line.split(',').nth(index).unwrap()).collect()
}

#[test]
fn a_table_names_both_measures_of_noise_and_a_pipe_gets_no_progress_bar() {
    let output = Shell::new().command(&format!("{SMALL} --ebn0-db -10:0:10")).output().unwrap();
    let table = String::from_utf8(output.stdout).unwrap();
    let lines: Vec<_> = table.lines().collect();
    assert_eq!(lines[0], "N = 32 chips, K = 8 users, random codes, BPSK, seed 5");
    assert!(lines[2].starts_with("Eb/N0 (dB)  noise variance  detector"), "{table}");
    assert!(lines[3].starts_with("       -10               5  neirotti-saad    1000"), "{table}");
    assert_eq!((lines.len(), output.stderr.len()), (5, 0));
}

#[test]
fn csv_and_json_hold_the_same_numbers() {
    let (shell, line) = (Shell::new(), format!("{SMALL} --ebn0-db -1 --detectors LMMSE,kabashima --iterations 3"));
    let report = shell.json(&format!("{line} --format json"));
    let field =
        |list: &Value, name: &str| list.as_array().unwrap().iter().map(|it| it[name].to_string()).collect::<Vec<_>>();
    let results = &report["points"][0]["results"];

    assert!(shell.run(&format!("{line} --output results.csv")).contains("95% from"));
    for name in ["bit_errors", "ber", "theory_ber"] {
        assert_eq!(column(&shell.read("results.csv"), name), field(results, name));
    }
    let by_iteration = shell.run(&format!("{line} --format csv --against iteration"));
    assert_eq!(column(&by_iteration, "change"), field(&results[1]["iterations"], "change"));
    assert_eq!(shell.files(), ["results.csv"]);
}

#[test]
fn the_figure_2_flag_sets_the_papers_experiment() {
    let shell = Shell::new();
    let spelt_out = "--chips 2000 --users 500 --noise-variance 0.25 --assumed-noise-variance 0.01 --iterations 10 \
                     --detectors neirotti-saad,kabashima --seed 1";
    let [short, long] = ["--figure-2", spelt_out].map(|flags| shell.run(&format!("simulate {flags} --trials 5")));
    assert_eq!(short, long);
}

#[test]
fn bad_input_is_refused_before_any_work() {
    let shell = Shell::new();
    for (flags, words) in [
        ("", "give --noise-variance or --ebn0-db"),
        ("--ebn0-db 3 --noise-variance 0.1", "both given"),
        ("--ebn0-db 3 --trials 0", "trials is 0"),
        ("--ebn0-db 10:0:2", "backwards"),
        ("--ebn0-db=", "not a number"),
        ("--noise-variance -3", "decibels goes in --ebn0-db"),
        ("--ebn0-db 3 --trials 1e15", "--max-work"),
        ("--ebn0-db 3 --frames 1e9", "--max-memory"),
        ("--ebn0-db 3 --detectors lmse", "did you mean lmmse"),
        ("--ebn0-db 3 --trials 1e10 --plot nowhere/ber.svg", "cannot write nowhere/ber.svg"),
        ("--ebn0-db 3 --trials 1e10 --plot ber.png", "plots are SVG"),
        ("--ebn0-db 3 --codes absent.json", "cannot read absent.json"),
    ] {
        shell.refuses(&format!("{SMALL} {flags}"), words);
    }
    shell.refuses("theory --load -1 --ebn0-db 3", "load is -1");
    shell.refuses("theory --load 1", "give --noise-variance or --ebn0-db");
    shell.refuses("generate --chips 8 --users 2 --ebn0-db 0:4", "has 5 values");
    shell.refuses("codes --chips 8", "name a family");
    assert!(shell.files().is_empty());
}

#[test]
fn a_closed_standard_error_costs_no_results() {
    let shell = Shell::new();
    for (line, status) in [
        ("generate --chips 8 --users 2 --ebn0-db 3", 0),
        ("simulate --chips 8 --users 2 --ebn0-db 3 --seed 1 --shard 0/2", 0),
        ("merge shard-0-of-2.json --partial", 0),
        ("merge shard-0-of-2.json", 1),
    ] {
        let (_, unread) = std::io::pipe().unwrap();
        let output = shell.command(line).stderr(unread).output().unwrap();
        assert_eq!((output.status.code(), output.stdout.is_empty()), (Some(status), status != 0), "{line}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_prints_and_saves_what_is_finished() {
    let shell = Shell::new();
    let flags = "--ebn0-db 0,30 --trials 1e9 --target-errors 50 --output part.json --plot part.svg";
    let table = shell.interrupt(&format!("{SMALL} {flags}").replace("--users 8", "--users 1"));
    let report: Value = serde_json::from_str(&shell.read("part.json")).unwrap();
    assert_eq!(report["points"][0]["results"][0]["bit_errors"], 50);
    assert!(table.contains(&format!(" {} ", report["points"][1]["results"][0]["trials"])), "{table}");
    assert_close(report["fraction_done"].as_f64().unwrap(), 0.5, 0.01);
    assert!(shell.read("part.svg").ends_with("</svg>\n"));
}

#[test]
fn theory_prints_one_reply_or_a_list_of_them() {
    let shell = Shell::new();
    let one = shell.json("theory --load 0.5 --noise-variance 0.125 --format json");
    assert_close(one["ber"].as_f64().unwrap(), 0.002694, 1e-3);
    assert_eq!(shell.json("theory --load 0.5 --noise-variance 1,0.125 --format json")[1], one);

    let csv = shell.run("theory --load 1.5 --ebn0-db -2:2:2 --format csv");
    assert_eq!(column(&csv, "ebn0_db"), ["-2.0", "0.0", "2.0"]);
    assert_eq!(column(&csv, "decorrelator_ber"), [""; 3]);
    assert!(shell.run("theory --load 0.5 --ebn0-db 3").contains("Eb/N0 (dB)  noise variance"));
}

#[test]
fn codes_come_in_each_format_and_feed_a_simulation() {
    let (shell, family) = (Shell::new(), "--family walsh --chips 4 --indices 1,2");
    assert_eq!(shell.json(&format!("codes {family}")), json!({"codes": [[1, -1, 1, -1], [1, 1, -1, -1]]}));
    assert_eq!(shell.run(&format!("codes {family} --format csv")), "1,-1,1,-1\n1,1,-1,-1\n");
    assert_eq!(shell.run(&format!("codes {family} --format table")), "+1 -1 +1 -1\n+1 +1 -1 -1\n");
    assert_eq!(
        shell.run("codes --family gold --degree 5 --users 4 --polynomials 5,2,0/5,4,3,2,0"),
        shell.run("codes --family gold --degree 5 --users 4"),
    );

    shell.run(&format!("codes {family} --output codes.json"));
    shell.write("bits.json", "\u{feff}{\"bits\": [[0, 1, 0, 1], [0, 0, 1, 1]]}\r\n");
    let simulate = |codes: &str| shell.run(&format!("simulate {codes} --ebn0-db 0 --seed 1"));
    assert_eq!([simulate("--codes codes.json"), simulate("--codes bits.json")], [simulate(family), simulate(family)]);
}

#[test]
fn every_command_has_examples_in_its_help() {
    for command in ["simulate", "theory", "generate", "codes", "merge"] {
        assert!(Shell::new().run(&format!("{command} --help")).contains(&format!("\n  despread {command} ")));
    }
}

#[test]
fn a_dash_names_standard_output_and_no_file() {
    let shell = Shell::new();
    let codes = "codes --family walsh --chips 4 --users 2";
    for line in [&format!("{SMALL} --ebn0-db 3"), "theory --load 0.5 --ebn0-db 3", codes] {
        assert_eq!(shell.run(&format!("{line} --output - --format csv")), shell.run(&format!("{line} --format csv")));
    }
    shell.refuses(&format!("{SMALL} --ebn0-db 3 --shard 0/2 --output -"), "a shard is saved in a file");
    assert!(shell.files().is_empty());
}
