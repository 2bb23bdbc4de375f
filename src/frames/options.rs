//! What a caller may choose, and the checks of it against the codes and the signal.

use ndarray::Array2;
use num_complex::Complex64;

use super::scrambling;
use crate::codes::Codes;
use crate::detectors::{Detector, Settings};
use crate::model::Modulation;
use crate::samples::Signal;
use crate::{Error, Result};

pub(crate) const MAX_ITERATIONS: usize = 100_000;

/// The fewest frames that gains are estimated from.
pub(super) const LEAST_BLIND_FRAMES: usize = 8;

/// What multiplies each user's code on its way to the receiver.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Gains {
    /// 1 for everyone. If the signal clearly contradicts that, one common gain is estimated and used, with a warning.
    #[default]
    Assumed,
    /// The same for everyone.
    Common(Complex64),
    /// One for each user.
    Known(Vec<Complex64>),
    /// Estimate each user's amplitude, phase and residual frequency offset over the block.
    Estimate,
}

/// How to detect. Start from [`Options::default`] and set what differs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Which detector runs.
    pub detector: Detector,
    /// The most iterations a frame gets: 50 by default.
    pub max_iterations: usize,
    /// Stop once the mean squared change of the soft bits is below this: 1e-6 by default. 0 runs every iteration.
    pub tolerance: f64,
    /// `E|n|²` per sample, for the detectors that use it.
    pub noise_variance: Option<f64>,
    /// BPSK by default. A frame's bits are those of user 0's symbol, then user 1's, and so on.
    pub modulation: Modulation,
    /// Conjugate the samples first: for a radio that stored −Q, or swapped I and Q.
    pub conjugate: bool,
    /// Chips of one size, and of any length L. Sample n, counted from the first frame, was multiplied by chip n mod L.
    /// Only 0s and 1s are bits.
    pub scrambling: Option<Vec<Complex64>>,
    /// The users' gains.
    pub gains: Gains,
    /// Carrier frequency offsets (CFO) in cycles a sample: one for all users, or one for each. Phases count from the
    /// first sample of the first frame.
    pub frequency_offsets: Option<Vec<f64>>,
    /// The true symbols (±1), to count errors against: one row for every frame, or a row each.
    pub sent: Option<Array2<f32>>,
    /// The symbols (±1) known to be sent in the first frames. They fix the phase ambiguity of estimated gains.
    pub pilots: Option<Array2<f32>>,
    /// Prior LLRs, such as a channel decoder's: one row for every frame, or a row each.
    pub priors: Option<Array2<f32>>,
    /// Whether to record the diagnostics of every iteration.
    pub trace: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            detector: Detector::default(),
            max_iterations: Settings::USUAL_ITERATIONS,
            tolerance: Settings::USUAL_TOLERANCE,
            noise_variance: None,
            modulation: Modulation::default(),
            conjugate: false,
            scrambling: None,
            gains: Gains::default(),
            frequency_offsets: None,
            sent: None,
            pilots: None,
            priors: None,
            trace: false,
        }
    }
}

impl Options {
    /// The size of the scrambling's chips, which counts as part of every user's code.
    pub(super) fn scrambling_size(&self) -> f64 {
        self.scrambling.as_deref().map_or(1.0, scrambling::size)
    }

    pub(super) fn has_carriers(&self) -> bool {
        self.frequency_offsets.iter().flatten().any(|&offset| offset != 0.0)
    }

    /// Each user's frequency offset.
    pub(super) fn offsets_of(&self, users: usize) -> Vec<f64> {
        self.frequency_offsets.as_deref().unwrap_or(&[0.0]).iter().copied().cycle().take(users).collect()
    }

    pub(super) fn given_gains(&self) -> &[Complex64] {
        match &self.gains {
            Gains::Common(gain) => std::slice::from_ref(gain),
            Gains::Known(gains) => gains,
            Gains::Assumed | Gains::Estimate => &[],
        }
    }

    /// The largest real or imaginary part among the gains, or 1 if none is given.
    pub(super) fn largest_gain(&self) -> f64 {
        self.given_gains().iter().map(|gain| gain.re.abs().max(gain.im.abs())).reduce(f64::max).unwrap_or(1.0)
    }

    /// Checks everything that does not depend on the number of frames.
    pub(super) fn check(&self, codes: &Codes, complex_signal: bool) -> Result<()> {
        self.check_detector()?;
        self.check_channel(codes, complex_signal)?;
        self.check_combinations(codes)?;
        self.scrambling.as_deref().map_or(Ok(()), |chips| scrambling::check(chips, complex_signal))?;
        let bits = codes.users() * self.modulation.bits();
        let is_symbol = |value: f32| value.abs() == 1.0;
        let symbols = "symbols are 1 or -1 (bit 0 is 1, and bit 1 is -1)";
        self.check_rows("sent", self.sent.as_ref(), bits, is_symbol, symbols)?;
        self.check_rows("pilots", self.pilots.as_ref(), bits, is_symbol, symbols)?;
        self.check_rows("priors", self.priors.as_ref(), bits, |llr| llr.abs() <= 1e30, "LLRs lie within ±1e30")
    }

    /// Checks what depends on the number of frames.
    pub(super) fn check_frames(&self, frames: usize) -> Result<()> {
        if let Some((field, rows)) = self.rows_by_frame().find(|&(_, rows)| rows != frames) {
            let found = format!("{field} has {rows} rows but signal has {frames} frames");
            return Err(Error::shape(field, format!("{found}; give one row for all frames, or one for each")));
        }
        if self.gains != Gains::Estimate {
            return Ok(());
        }
        if frames < LEAST_BLIND_FRAMES {
            return Err(too_few_frames(frames));
        }
        match self.pilots.as_ref().map(Array2::nrows).filter(|&rows| rows > frames) {
            Some(rows) => Err(Error::shape("pilots", format!("pilots has {rows} rows but signal has {frames} frames"))),
            None => Ok(()),
        }
    }

    /// The fields that have a row for each frame, with their numbers of rows.
    pub(super) fn rows_by_frame(&self) -> impl Iterator<Item = (&'static str, usize)> {
        let fields = [("sent", &self.sent), ("priors", &self.priors)].into_iter();
        fields.filter_map(|(field, rows)| Some((field, rows.as_ref()?.nrows()))).filter(|&(_, rows)| rows > 1)
    }

    fn check_detector(&self) -> Result<()> {
        let detector = self.detector;
        let iterations = self.max_iterations;
        if iterations == 0 {
            return Err(Error::value("max_iterations", "max_iterations is 0; it must be at least 1"));
        }
        if iterations > MAX_ITERATIONS {
            let detail = format!("max_iterations is {iterations}, past the limit of {MAX_ITERATIONS}; 50 is usual");
            return Err(Error::too_large("max_iterations", detail));
        }
        for (field, value) in [("tolerance", Some(self.tolerance)), ("noise_variance", self.noise_variance)] {
            if let Some(value) = value.filter(|value| !(0.0..=f64::MAX).contains(value)) {
                return Err(Error::value(field, format!("{field} is {value:?}; it must be 0 or more, and not in dB")));
            }
        }
        if detector.needs_noise_variance() && self.noise_variance.is_none() {
            let fix = "give it, or use neirotti-saad or auto, which need none";
            return Err(Error::missing("noise_variance", format!("{detector} needs noise_variance; {fix}")));
        }
        Ok(())
    }

    fn check_channel(&self, codes: &Codes, complex_signal: bool) -> Result<()> {
        let users = codes.users();
        let gains = self.given_gains();
        let known = matches!(self.gains, Gains::Known(_)).then_some(gains.len());
        let offsets = self.frequency_offsets.as_ref().map(Vec::len).filter(|&count| count != 1);
        for (field, count) in [("gains", known), ("frequency_offsets", offsets)] {
            if let Some(count) = count.filter(|&count| count != users) {
                let detail = format!("{field} has {count} entries but codes has {users} users; give one for each user");
                return Err(Error::shape(field, detail));
            }
        }
        if let Some(gain) = gains.iter().find(|gain| !gain.is_finite()) {
            return Err(Error::value("gains", format!("gains has {gain}; every gain must be finite")));
        }
        if !gains.is_empty() && gains.iter().all(|&gain| gain == Complex64::ZERO) {
            return Err(Error::value("gains", "gains is 0 for every user; leave it out, or set it to \"estimate\""));
        }
        if let Some(offset) = self.frequency_offsets.iter().flatten().find(|offset| !(-1.0..=1.0).contains(*offset)) {
            let fix = "they are in cycles per sample, within ±1: divide hertz by the sample rate";
            return Err(Error::value("frequency_offsets", format!("frequency_offsets has {offset:?}; {fix}")));
        }
        let modulation = format!("modulation is {}", self.modulation);
        let complex = [
            ("modulation", &modulation[..], self.modulation != Modulation::Bpsk),
            ("gains", "gains is complex", gains.iter().any(|gain| gain.im != 0.0)),
            ("codes", "codes is complex", codes.is_complex()),
        ];
        match complex.into_iter().find(|entry| entry.2 && !complex_signal && !self.has_carriers()) {
            None => Ok(()),
            Some((field, found, _)) => Err(Error::value(
                field,
                format!(
                    "{found} but signal is real; send the signal as {{\"re\", \"im\"}} or in a complex dtype, or, for \
                     real samples at an intermediate frequency, give frequency_offsets"
                ),
            )),
        }
    }

    fn check_combinations(&self, codes: &Codes) -> Result<()> {
        let refuse = |field, detail: &str| Err(Error::invalid("unsupported", field, detail));
        let is_blind = self.gains == Gains::Estimate;
        if codes.frames().is_some() && is_blind {
            return refuse(
                "gains",
                "gains cannot be estimated for codes that change with every frame; give them, \
                 or multiply them into the codes",
            );
        }
        if codes.frames().is_some() && self.has_carriers() {
            return refuse(
                "frequency_offsets",
                "frequency_offsets cannot go with codes that change with every frame; \
                 multiply the carriers into the codes",
            );
        }
        if is_blind && self.modulation.is_qam() && self.pilots.is_none() {
            let found = format!("estimating gains with {} needs pilots", self.modulation);
            return Err(Error::missing(
                "pilots",
                format!("{found}; give the symbols of the first frames (8 or more is best), or give the gains"),
            ));
        }
        Ok(())
    }

    fn check_rows(
        &self,
        field: &str,
        rows: Option<&Array2<f32>>,
        bits: usize,
        is_valid: impl Fn(f32) -> bool,
        rule: &str,
    ) -> Result<()> {
        let Some(rows) = rows else { return Ok(()) };
        let (count, length) = rows.dim();
        if length != bits || count == 0 {
            let fix = match self.modulation {
                _ if count == bits => "transposed? Give one row for each frame",
                Modulation::Qpsk => "with qpsk a row holds each user's I, then its Q",
                Modulation::Qam16 | Modulation::Qam64 => {
                    "with qam a row holds every bit of each user's symbol, as 1 or -1"
                }
                Modulation::Bpsk => "a row holds one entry for each user",
            };
            return Err(Error::shape(
                field,
                format!("{field} has {count} rows of {length}, not rows of {bits}: {fix}"),
            ));
        }
        match rows.indexed_iter().find(|&(_, &value)| !is_valid(value)) {
            Some(((row, at), value)) => Err(Error::value(field, format!("{field}[{row}][{at}] is {value:?}; {rule}"))),
            None => Ok(()),
        }
    }
}

pub(super) fn too_few_frames(frames: usize) -> Error {
    let found = format!("estimating gains takes at least {LEAST_BLIND_FRAMES} frames, and signal has {frames}");
    let fix = "send more frames at once (a hundred or more is best), or give the gains";
    Error::invalid("too_few_frames", "signal", format!("{found}; {fix}"))
}

pub(super) fn check_code_frames(codes: &Codes, frames: usize) -> Result<()> {
    codes.frames().filter(|&count| count != frames).map_or(Ok(()), |count| {
        let found = format!("codes has {count} frames but signal has {frames}");
        Err(Error::shape("codes", format!("{found}; give one table of codes for all frames, or one for each")))
    })
}

/// The signal as frames of the codes' length, or the likely reason why it is not.
pub(super) fn framed(codes: &Codes, signal: &Signal) -> Result<Signal> {
    let users = codes.users();
    let chips = codes.chips();
    let frames = signal.frames();
    let length = signal.chips();
    if length == chips {
        return Ok(signal.clone());
    }
    if length == 1 && frames == chips {
        return Ok(signal.column_as_frame());
    }
    let is_list = frames == 1 || length == 1;
    let samples = if is_list { frames * length } else { length };
    let found = if is_list { format!("{samples} samples") } else { format!("{frames} rows of {length} samples") };
    let (field, advice) = if codes.frames().is_some() && chips == 2 && samples == users {
        ("codes", r#"transposed? Or if these are pairs, complex codes go in two tables, {"re": ..., "im": ...}"#.into())
    } else if samples == users {
        ("codes", "transposed? codes takes one row of chips for each user".into())
    } else if frames == chips {
        ("signal", "transposed? signal takes one row of samples for each frame".into())
    } else if is_list && samples.is_multiple_of(chips) {
        ("signal", format!("a flat list is one frame; send {} rows of {chips}", samples / chips))
    } else {
        ("signal", format!("a frame has one sample for each of the {chips} chips"))
    };
    Err(Error::shape(field, format!("codes has {users} rows of {chips} and signal has {found}: {advice}")))
}
