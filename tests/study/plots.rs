//! `--plot`.

use crate::shell::Shell;

/// The plot of a command, and all its text in one line.
fn plot(line: &str) -> (String, String) {
    let shell = Shell::new();
    shell.run(&format!("{line} --plot plot.svg"));
    let svg = shell.read("plot.svg");
    assert!(svg.starts_with("<svg width=\"660\"") && !svg.contains("NaN"), "{line}");
    let text = svg.lines().filter(|line| !line.starts_with('<')).collect::<Vec<_>>().join(" ");
    (svg, text)
}

#[track_caller]
fn assert_shows(text: &str, phrases: &[&str]) {
    assert!(phrases.iter().all(|phrase| text.contains(phrase)), "{phrases:?} in {text}");
}

#[test]
fn a_sweep_runs_against_ebn0_even_when_given_as_variances() {
    let (_, text) =
        plot("simulate --chips 64 --users 8 --noise-variance 0.5,0.1,0.01,0 --detectors neirotti-saad,lmmse --seed 1");
    assert_shows(
        &text,
        &["Eb/N0 (dB)", "Bit error rate", "10⁻² ", "neirotti-saad lmmse single user", "theory", "upper bounds"],
    );
}

#[test]
fn one_point_runs_against_iteration_with_the_change_beside_it() {
    let (_, text) = plot("simulate --figure-2 --trials 10");
    assert_shows(&text, &["Iteration", "Change D", "neirotti-saad kabashima", "noise variance 0.25 (Eb/N0 = 3.01 dB)"]);
}

#[test]
fn markers_stand_at_their_error_rates() {
    let (svg, _) = plot("simulate --chips 4 --users 1 --ebn0-db 0,4 --iterations 1 --trials 2e5 --seed 1");
    let attribute = |line: &str, name: &str| {
        line.split(&format!(" {name}=\"")).nth(1).unwrap().split('"').next().unwrap().to_owned()
    };
    let lines: Vec<_> = svg.lines().collect();
    let tick = |label| {
        attribute(lines[lines.iter().position(|line| *line == label).unwrap() - 1], "y").parse::<f64>().unwrap()
    };
    let heights = |line: &&str| {
        attribute(line, "points").split_whitespace().map(|it| it.split_once(',').unwrap().1.parse().unwrap()).collect()
    };
    let outlines = lines.iter().filter(|line| line.starts_with("<polyline") && line.contains("#0072B2")).map(heights);
    let circles: Vec<Vec<f64>> = outlines.filter(|outline: &Vec<_>| outline.len() == 34).collect();
    for (circle, expected) in [(&circles[0], 0.0786), (&circles[1], 0.0125)] {
        let centre = (circle[0] + circle[16]) / 2.0;
        crate::assert_close(
            0.02 * 2.5f64.powf((centre - tick("0.02")) / (tick("0.05") - tick("0.02"))),
            expected,
            0.05,
        );
    }
}

#[test]
fn theory_runs_along_either_axis() {
    assert_shows(&plot("theory --load 1.8 --ebn0-db -10:40").1, &["Eb/N0 (dB)", "message passing optimal single user"]);
    assert_shows(&plot("theory --load 1 --ebn0-db 4,8 --against iteration").1, &["Iteration", "(Eb/N0 = 8.00 dB)"]);
}

#[test]
fn odd_results_still_draw() {
    for flags in [
        "--ebn0-db 3 --iterations 1",
        "--ebn0-db 3 --iterations 1000",
        "--ebn0-db 3 --detectors matched-filter",
        "--ebn0-db 3 --detectors matched-filter,kabashima",
        "--ebn0-db 3,3",
        "--ebn0-db -190,3000",
        "--ebn0-db 0,9 --against iteration",
        "--noise-variance 0",
    ] {
        plot(&format!("simulate --chips 8 --users 2 --trials 1 --seed 1 {flags}"));
    }
}
