//! Detection of a whole block at once.

use super::conditioner::Conditioner;
use super::detection::Detection;
use super::input::Input;
use super::options::{self, Options};
use super::{advice, binary, cost, fit};
use crate::Result;
use crate::codes::Codes;
use crate::control::Control;
use crate::detectors::Cost;
use crate::kernel::Isa;
use crate::samples::Signal;

/// Finds every user's bits in every frame of `signal`.
///
/// # Errors
/// If the shapes disagree, an option is out of range, or the detector cannot take these codes.
pub fn detect(codes: &Codes, signal: &Signal, options: &Options) -> Result<Detection> {
    Request::new(codes, signal, options)?.detect(&Control::default())
}

/// A block whose codes, signal and options have been checked against each other.
pub(crate) struct Request<'a> {
    codes: &'a Codes,
    signal: Signal,
    options: &'a Options,
    /// The worst that detection may take.
    #[cfg_attr(not(feature = "formats"), expect(dead_code, reason = "only the service has limits"))]
    pub cost: Cost,
    /// Detection is given up once it has recorded more iterations than this.
    pub max_trace: usize,
}

impl<'a> Request<'a> {
    pub fn new(codes: &'a Codes, signal: &Signal, options: &'a Options) -> Result<Self> {
        Isa::active()?;
        let signal = options::framed(codes, signal)?;
        options.check(codes, signal.is_complex())?;
        options.check_frames(signal.frames())?;
        options::check_code_frames(codes, signal.frames())?;
        let cost = cost::estimate(codes, options, signal.is_complex(), signal.frames())?;
        Ok(Self { codes, signal, options, cost, max_trace: usize::MAX })
    }

    pub fn detect(&self, control: &Control) -> Result<Detection> {
        let signal = Conditioner::new(self.options).apply(&self.signal, 0);
        let input = Input { max_trace: self.max_trace, ..Input::new(self.codes, &signal, self.options, control) };
        let chips = binary::as_chips_if_likelier(&input)?;
        let input = Input { signal: chips.as_ref().unwrap_or(&signal), ..input };

        let mut pass = input.calibrate(None, None)?;
        pass.warnings.extend(chips.is_some().then(advice::of_binary_signal));
        let findings = fit::test(&input, &pass)?;
        let mut detection = input.conclude(pass);
        fit::report(&findings, 0, &mut detection);
        Ok(detection)
    }
}
