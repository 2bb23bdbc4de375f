//! The flags that stand for the options of `/v1/detect`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use ndarray::Array2;

use crate::api::Limits;
use crate::cli::files::{TextArgs, read_table};
use crate::cli::units::count;
use crate::{Codes, Complex64, Detector, Gains, Modulation, Options};

#[derive(clap::Args)]
#[command(next_help_heading = "Detection (a TABLE is a file, or rows such as 1,-1/-1,-1)")]
pub(super) struct OptionArgs {
    #[arg(long, value_name = "NAME", help = detector_help())]
    detector: Option<Detector>,
    /// The most iterations that a frame gets [default: 50]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    max_iterations: Option<usize>,
    /// Stop once the mean squared change of the soft bits is below this; 0 runs every iteration [default: 1e-6]
    #[arg(long, value_name = "D")]
    tolerance: Option<f64>,
    /// Noise power per sample, for the detectors that use it
    #[arg(long, value_name = "VARIANCE")]
    noise_variance: Option<f64>,
    /// bpsk or qpsk [default: bpsk]
    #[arg(long, value_name = "NAME")]
    modulation: Option<Modulation>,
    /// One gain, one for each user (1,0.5+0.5j), or "estimate" [default: 1, or the signal's scale]
    #[arg(long, value_name = "TABLE", allow_hyphen_values = true)]
    gains: Option<PathBuf>,
    /// Each user's carrier, in cycles a sample
    #[arg(long, value_name = "TABLE", allow_hyphen_values = true)]
    frequency_offsets: Option<PathBuf>,
    /// The symbols known to be sent in the first frames, which fix the phases of estimated gains
    #[arg(long, value_name = "TABLE", allow_hyphen_values = true)]
    pilots: Option<PathBuf>,
    /// Prior LLRs: one row for all frames, or one for each
    #[arg(long, value_name = "TABLE", allow_hyphen_values = true)]
    priors: Option<PathBuf>,
    /// The true symbols, to count errors against: one row for all frames, or one for each
    #[arg(long, value_name = "TABLE", allow_hyphen_values = true)]
    sent: Option<PathBuf>,
}

fn detector_help() -> String {
    let names: Vec<_> = Detector::ALL.iter().map(|detector| detector.name()).collect();
    format!("{} [default: {}]", names.join(", "), Detector::default())
}

impl OptionArgs {
    /// The values that may name files.
    pub fn tables(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.gains, &self.frequency_offsets, &self.pilots, &self.priors, &self.sent].into_iter().flatten()
    }

    /// Replaces those of `options` that have been given as flags.
    pub fn apply(&self, options: Options, codes: &Codes, text: TextArgs, limits: &Limits) -> Result<Options> {
        let modulation = self.modulation.unwrap_or(options.modulation);
        let read = |value: &Path, field| read_table(value, field, text, limits);
        let gains = match self.gains.as_deref() {
            None => options.gains,
            Some(value) if value.as_os_str().eq_ignore_ascii_case("estimate") => Gains::Estimate,
            Some(value) => match list(read(value, "gains")?, "gains")?[..] {
                [gain] => Gains::Common(gain),
                ref gains => Gains::Known(gains.into()),
            },
        };
        let frequency_offsets = match self.frequency_offsets.as_deref() {
            None => options.frequency_offsets,
            Some(value) => {
                let field = "frequency_offsets";
                Some(list(real(read(value, field)?, field)?, field)?)
            }
        };
        let rows = |value: &Option<PathBuf>, field| -> Result<_> {
            let Some(value) = value else { return Ok(None) };
            let table = real(read(value, field)?, field)?.mapv(|value| value as f32);
            // A flat array is saved as a column, and a column read from one is a flat array.
            let bits = codes.users() * modulation.bits();
            let is_turned = table.dim() == (bits, 1) || bits == 1 && table.nrows() == 1;
            Ok(Some(if is_turned { table.reversed_axes() } else { table }))
        };
        Ok(Options {
            detector: self.detector.unwrap_or(options.detector),
            max_iterations: self.max_iterations.unwrap_or(options.max_iterations),
            tolerance: self.tolerance.unwrap_or(options.tolerance),
            noise_variance: self.noise_variance.or(options.noise_variance),
            modulation,
            gains,
            frequency_offsets,
            sent: rows(&self.sent, "sent")?.or(options.sent),
            pilots: rows(&self.pilots, "pilots")?.or(options.pilots),
            priors: rows(&self.priors, "priors")?.or(options.priors),
            trace: options.trace,
        })
    }
}

fn real(table: Array2<Complex64>, field: &str) -> Result<Array2<f64>> {
    let fix = "give real numbers (with qpsk, each user's I and then its Q)";
    ensure!(table.iter().all(|value| value.im == 0.0), "{field} has a complex number; {fix}");
    Ok(table.mapv(|value| value.re))
}

fn list<T>(table: Array2<T>, field: &str) -> Result<Vec<T>> {
    let (rows, columns) = table.dim();
    let fix = "give one number for each user, a complex one as 1+2j or in two columns headed re and im";
    ensure!(rows == 1 || columns == 1, "{field} has {rows} rows of {columns}; {fix}");
    Ok(table.into_iter().collect())
}
