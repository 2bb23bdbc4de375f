//! `despread generate`.

use despread::Complex64;
use serde_json::Value;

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
