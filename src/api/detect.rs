//! The request to detect.

use num_complex::Complex64;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Limits;
use super::codes::CodesForm;
use super::detection::{Output, Outputs};
use super::json::{Json, Numbers};
use super::schema::NumberOrList;
use super::signal::{self, SignalForm};
use crate::{Codes, Detector, Error, Gains, Modulation, Options, Result, Signal};

/// Codes and received samples, and how to detect the bits in them.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct DetectRequest<'a> {
    /// K rows of N chips.
    // Left unparsed, since its text may be all that it takes to find the codes in a cache.
    #[serde(borrow)]
    #[schema(value_type = CodesForm)]
    pub codes: Json<'a>,
    /// F frames of N samples.
    #[schema(value_type = SignalForm)]
    signal: Json<'a>,
    /// By default `neirotti-saad`, which needs no noise level. `auto` picks one that suits the codes.
    detector: Option<Detector>,
    /// By default 50.
    max_iterations: Option<usize>,
    /// Stop once the mean squared change of the soft bits is below this: by default 1e-6. 0 runs every iteration.
    tolerance: Option<f64>,
    /// E|n|² of a sample. `kabashima` and `lmmse` require it.
    noise_variance: Option<f64>,
    /// The true symbols, one row for all frames or one for each. The reply then counts `bit_errors`.
    sent: Option<Numbers<'a>>,
    /// The lists that each frame carries: by default all but `extrinsic`.
    outputs: Option<Vec<Output>>,
    /// Prior LLRs, one row for all frames or one for each. `llr` in the reply includes them.
    priors: Option<Numbers<'a>>,
    /// By default `bpsk`. With `qpsk` every per-bit list has 2K entries: user 0's I, its Q, user 1's I, and so on.
    modulation: Option<Modulation>,
    /// By default 1, or one estimated gain if the signal's scale plainly contradicts that.
    #[schema(value_type = Option<GainsForm>)]
    gains: Option<Json<'a>>,
    /// One for each user, in cycles a sample, counted from the first sample of the first frame.
    frequency_offsets: Option<Numbers<'a>>,
    /// The symbols known to be sent in the first P frames. They fix the phases of estimated gains.
    pilots: Option<Numbers<'a>>,
}

/// All of a request but its codes, in the library's types.
pub(crate) struct DetectInput {
    pub signal: Signal,
    pub options: Options,
    pub outputs: Outputs,
}

impl DetectRequest<'_> {
    /// Reads the rest of the request, given the `codes` that its own field stands for.
    pub fn validate(&self, codes: &Codes, limits: &Limits) -> Result<DetectInput> {
        let outputs = self.outputs.as_deref().map_or_else(Outputs::default, Outputs::only);
        let defaults = Options::default();
        let table = |numbers: Option<Numbers<'_>>, path| numbers.map(|numbers| numbers.singles(path)).transpose();
        let options = Options {
            detector: self.detector.unwrap_or(defaults.detector),
            max_iterations: self.max_iterations.unwrap_or(defaults.max_iterations),
            tolerance: self.tolerance.unwrap_or(defaults.tolerance),
            noise_variance: self.noise_variance,
            modulation: self.modulation.unwrap_or(defaults.modulation),
            gains: self.gains.map_or(Ok(Gains::Assumed), read_gains)?,
            frequency_offsets: self.frequency_offsets.map(|list| list.list("frequency_offsets")).transpose()?,
            sent: table(self.sent, "sent")?,
            pilots: table(self.pilots, "pilots")?,
            priors: table(self.priors, "priors")?,
            trace: outputs.has(Output::Iterations),
        };
        DetectInput::new(codes, signal::read(self.signal, codes.chips())?, options, outputs, limits)
    }
}

impl DetectInput {
    /// Checks what was read, from whichever transport, against the limits.
    pub fn new(codes: &Codes, signal: Signal, options: Options, outputs: Outputs, limits: &Limits) -> Result<Self> {
        limits.check_iterations("max_iterations", options.max_iterations)?;
        outputs.check(limits, signal.frames(), codes.users() * options.modulation.bits(), 0)?;
        Ok(Self { signal, options, outputs })
    }
}

/// The complex gain of each user.
#[derive(ToSchema)]
#[serde(untagged)]
enum GainsForm<'a> {
    /// One real gain for all users.
    Common(f64),
    /// One real gain for each user.
    Real(Numbers<'a>),
    Complex(ComplexGains<'a>),
    /// `estimate` finds each user's amplitude, phase and residual frequency offset from the signal.
    #[schema(example = "estimate")]
    Named(String),
}

/// Complex gains: two numbers for all users, or two lists with an entry for each.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ComplexGains<'a> {
    /// The real parts.
    #[serde(borrow)]
    #[schema(value_type = NumberOrList)]
    re: Numbers<'a>,
    /// The imaginary parts, if any.
    #[schema(value_type = Option<NumberOrList>)]
    im: Option<Numbers<'a>>,
}

fn read_gains(json: Json<'_>) -> Result<Gains> {
    let form = match json {
        _ if json.is_list() => GainsForm::Real(Numbers(json)),
        _ if json.is_object() => GainsForm::Complex(json.parse("gains")?),
        _ if json.is_string() => GainsForm::Named(json.parse("gains")?),
        _ => GainsForm::Common(json.parse("gains")?),
    };
    match form {
        GainsForm::Common(gain) => Ok(Gains::Common(gain.into())),
        GainsForm::Real(list) => Ok(Gains::Known(list.list("gains")?.into_iter().map(Complex64::from).collect())),
        GainsForm::Complex(parts) => parts.read(),
        GainsForm::Named(name) if name.trim().eq_ignore_ascii_case("estimate") => Ok(Gains::Estimate),
        GainsForm::Named(_) => Err(Error::value(
            "gains",
            format!(
                r#"gains is {json}; give "estimate", a number, one number for each user, or {{"re": ..., "im": ...}}"#
            ),
        )),
    }
}

impl ComplexGains<'_> {
    fn read(&self) -> Result<Gains> {
        let re = self.re.list("gains.re")?;
        let im = self.im.map_or_else(|| Ok(vec![0.0; re.len()]), |im| im.list("gains.im"))?;
        if re.len() != im.len() {
            let detail = format!("gains.re has {} numbers and gains.im has {}; give equally many", re.len(), im.len());
            return Err(Error::shape("gains", detail));
        }
        let gains: Vec<_> = re.into_iter().zip(im).map(|(re, im)| Complex64::new(re, im)).collect();
        Ok(if self.re.0.is_list() { Gains::Known(gains) } else { Gains::Common(gains[0]) })
    }
}
