//! `despread generate`.

use despread::Complex64;
use serde_json::{Value, json};

use crate::assert_close;
use crate::shell::Shell;

#[test]
fn a_generated_signal_follows_the_model() {
    let flags = "--modulation qpsk --power-spread-db 10 --random-phases --frequency-spread 0.1 --noise-variance 0.02";
    let request = Shell::new().json(&format!("generate --chips 32 --users 5 --frames 100 --seed 2 {flags}"));
    let number = |value: &Value| value.as_f64().unwrap();
    let complex = |re: &Value, im: &Value| Complex64::new(number(re), number(im));
    let (signal, gains) = (&request["signal"], &request["gains"]);
    let mut noise = 0.0;
    for (frame, chip) in (0..100).flat_map(|frame| (0..32).map(move |chip| (frame, chip))) {
        let mut residual = complex(&signal["re"][frame][chip], &signal["im"][frame][chip]);
        for user in 0..5 {
            let (gain, offset) =
                (complex(&gains["re"][user], &gains["im"][user]), number(&request["frequency_offsets"][user]));
            assert!((1.0..10.0).contains(&gain.norm_sqr()) && offset.abs() <= 0.1 / 32.0);
            let symbol = complex(&request["sent"][frame][2 * user], &request["sent"][frame][2 * user + 1]);
            let turn = Complex64::cis(std::f64::consts::TAU * offset * (32 * frame + chip) as f64);
            residual -= gain * turn * symbol * number(&request["codes"][user][chip]) / 64f64.sqrt();
        }
        noise += residual.norm_sqr() / 3200.0;
    }
    assert_close(noise, 0.02, 0.06);
}

#[test]
fn a_generated_signal_is_trial_0_of_the_simulation() {
    let (shell, flags) = (Shell::new(), "--chips 16 --users 12 --frames 50 --ebn0-db 0 --seed 4");
    let request = shell.json(&format!("generate {flags}"));
    let [codes, signal, sent] = ["codes", "signal", "sent"]
        .map(|field| serde_json::from_value::<Vec<Vec<f64>>>(request[field].clone()).unwrap());
    let correlation =
        |code: &[f64], frame: &[f64]| code.iter().zip(frame).map(|(chip, sample)| chip * sample).sum::<f64>();
    let wrong = |(frame, sent): (&Vec<f64>, &Vec<f64>)| {
        codes.iter().zip(sent).filter(|(code, symbol)| correlation(code, frame) * **symbol < 0.0).count()
    };
    let report = shell.json(&format!("simulate {flags} --detectors matched-filter --trials 1 --format json"));
    assert_eq!(report["points"][0]["results"][0]["bit_errors"], signal.iter().zip(&sent).map(wrong).sum::<usize>());
}

#[test]
fn generated_requests_detect_rightly_and_without_warnings() {
    let shell = Shell::new();
    let random =
        |seed| shell.json(&format!("codes --family random --users 6 --chips 64 --seed {seed}"))["codes"].take();
    shell.write("complex.json", json!({"re": random(1), "im": random(2)}).to_string());
    // Written as a plain table, these would be read back as bits.
    let on_off: Vec<Vec<u8>> = (0..6).map(|user| (0..64).map(|chip| u8::from(chip % 6 == user)).collect()).collect();
    shell.write("on-off.json", json!({"re": on_off}).to_string());

    for flags in [
        "",
        "--frames 60 --complex",
        "--frames 60 --modulation qpsk",
        "--frames 60 --codes complex.json",
        "--frames 60 --codes on-off.json",
        "--frames 60 --power-spread-db 12",
        "--frames 60 --power-spread-db 12 --blind",
        "--frames 60 --power-spread-db 12 --random-phases --frequency-spread 0.01",
        "--frames 60 --power-spread-db 12 --random-phases --frequency-spread 0.01 --blind",
        "--frames 60 --power-spread-db 12 --random-phases --frequency-spread 0.01 --blind --modulation qpsk",
    ] {
        shell.run(&format!("generate --chips 64 --users 6 --ebn0-db 14 --seed 1 --output request.json {flags}"));
        let remarks = String::from_utf8(shell.command("detect request.json").output().unwrap().stderr).unwrap();
        assert!(remarks.lines().any(|line| line.starts_with("0 bit errors")), "{flags}: {remarks}");
        assert!(!remarks.contains("warning"), "{flags}: {remarks}");
        assert_eq!(remarks.contains("user 0: amplitude"), flags.contains("--blind"), "{flags}: {remarks}");
    }
}
