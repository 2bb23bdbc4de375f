//! What the test of fit can find, and how it is put to the user.

use std::ops::Range;

use crate::frames::detection::Detection;
use crate::model::Modulation;
use crate::samples::Datatype;
use crate::{Cause, Warning, WarningCode};

#[derive(Clone, Debug, PartialEq)]
pub(in crate::frames) enum Fault {
    /// Frames begin this many samples after where they were cut.
    Shift {
        samples: isize,
        chips: usize,
    },
    /// In radians at the first sample of frame 0, and in cycles a sample.
    Carrier {
        phase: f64,
        frequency: f64,
    },
    OwnCarriers,
    NearFar,
    Conjugated {
        already: bool,
    },
    OnOff,
    Modulation(Modulation),
    /// By this many samples a chip, if that is a whole number.
    Oversampled(Option<usize>),
    Delayed {
        user: usize,
        samples: usize,
    },
    Transposed,
    Datatype {
        declared: Datatype,
        likelier: Datatype,
    },
    NoUser,
    Unexplained,
}

/// A fault, and the frames of a block that have it.
#[derive(Clone, Debug)]
pub(in crate::frames) struct Finding {
    pub fault: Fault,
    pub runs: Vec<Range<usize>>,
}

impl Finding {
    pub(super) fn new(fault: Fault, frames: Range<usize>) -> Self {
        Self { fault, runs: vec![frames] }
    }

    /// From the first frame affected to the last.
    pub fn span(&self) -> Range<usize> {
        let start = self.runs.iter().map(|run| run.start).min().unwrap_or(0);
        start..self.runs.iter().map(|run| run.end).max().unwrap_or(start)
    }

    /// The warnings for a block that begins with frame `first_frame`.
    pub fn warnings(&self, first_frame: u64) -> Vec<Warning> {
        let span = self.span();
        let first = first_frame + span.start as u64;
        let last = first_frame + span.end as u64 - 1;
        let frames = match (last - first, self.runs.len()) {
            (0, _) => format!("frame {first}"),
            (_, 1) => format!("frames {first} to {last}"),
            (_, runs) => format!("{runs} runs of frames from {first} to {last}"),
        };
        let detail = format!("the bits do not explain the samples in {frames}: {}", self.fault.explain(first > 0));
        let mut mismatch = Warning::new(WarningCode::ModelMismatch, detail);
        mismatch.cause = Some(self.fault.cause());
        mismatch.frames = Some([first, last]);
        let datatype = matches!(self.fault, Fault::Datatype { .. });
        let datatype = datatype.then(|| Warning::new(WarningCode::DtypeSuspect, self.fault.explain(false)));
        [mismatch].into_iter().chain(datatype).collect()
    }

    /// Drops the warnings that would send the user after the wrong cause.
    pub fn overrule(&self, warnings: &mut Vec<Warning>) {
        warnings.retain(|warning| match warning.code {
            WarningCode::NotConverged => false,
            WarningCode::GainMismatch => matches!(self.fault, Fault::NoUser | Fault::NearFar | Fault::Unexplained),
            WarningCode::SilentUsers => matches!(self.fault, Fault::NoUser | Fault::Unexplained),
            WarningCode::DcOffset => !matches!(self.fault, Fault::OnOff | Fault::Datatype { .. }),
            WarningCode::DtypeSuspect => matches!(self.fault, Fault::NoUser | Fault::Unexplained),
            WarningCode::PhaseAmbiguous => !matches!(self.fault, Fault::Conjugated { .. }),
            _ => true,
        });
    }
}

/// Adds the findings to the detection of their block, whose estimated error rates then promise nothing where they
/// apply.
pub(in crate::frames) fn report(findings: &[Finding], first_frame: u64, detection: &mut Detection) {
    for finding in findings {
        finding.overrule(&mut detection.warnings);
        finding.runs.iter().for_each(|run| detection.distrust(run.clone()));
    }
    detection.warnings.extend(findings.iter().flat_map(|finding| finding.warnings(first_frame)));
}

impl Fault {
    pub fn cause(&self) -> Cause {
        match self {
            Self::Shift { .. } => Cause::Misaligned,
            Self::Carrier { .. } | Self::OwnCarriers => Cause::Carrier,
            Self::Conjugated { .. } => Cause::Conjugated,
            Self::OnOff | Self::Modulation(_) => Cause::Modulation,
            Self::Oversampled(_) | Self::Delayed { .. } => Cause::Asynchronous,
            Self::NearFar | Self::Transposed | Self::Datatype { .. } | Self::NoUser | Self::Unexplained => {
                Cause::Unknown
            }
        }
    }

    /// Whether one warning serves both.
    pub fn is_like(&self, other: &Self) -> bool {
        self == other || self.cause() == other.cause() && matches!(self.cause(), Cause::Carrier | Cause::Asynchronous)
    }

    /// The cause and the remedy. `midway` says that earlier frames were sound.
    fn explain(&self, midway: bool) -> String {
        const RECEIVE: &str = "/v1/receive, or despread receive";
        match *self {
            Self::Shift { samples, chips } => {
                let skip = samples.rem_euclid(chips as isize);
                let size = samples.unsigned_abs();
                let shift = format!("{size} sample{}", if size == 1 { "" } else { "s" });
                let (side, event) = if samples < 0 { ("earlier", "lost") } else { ("later", "repeated") };
                let cure = match midway {
                    true => format!("as if samples were {event} there; drop {skip} there to realign them"),
                    false => format!("drop the first {skip} (--skip {skip})"),
                };
                format!("the frames start {shift} {side} than where they were cut; {cure}, or use {RECEIVE}")
            }
            Self::Carrier { phase, frequency } => {
                let degrees = phase.to_degrees();
                let found = format!("a phase of {phase:.2} radians ({degrees:.0}°)");
                if frequency == 0.0 {
                    format!(
                        "the carrier has {found} that was not declared; give it in gains, or set gains to \"estimate\""
                    )
                } else {
                    format!(
                        "the carrier has a frequency offset of {frequency:.4e} cycles a sample that was not declared; \
                         add it to frequency_offsets, and set gains to \"estimate\""
                    )
                }
            }
            Self::OwnCarriers => {
                "the users have carrier phases or frequencies of their own; set gains to \"estimate\", and give pilots"
                    .into()
            }
            Self::NearFar => "the users differ in power (near-far); give gains, or set it to \"estimate\"".into(),
            Self::Conjugated { already } => format!(
                "they fit when conjugated, as when a radio stores -Q or swaps I and Q; set conjugate to {}",
                !already
            ),
            Self::OnOff => "the users send on-off keying (0 or 1), and the detector takes +1 or -1; subtract the mean \
                            frame from every frame, and a user who is on reads as +1"
                .into(),
            Self::Modulation(modulation) => format!("they fit as {modulation}; set modulation to {modulation}"),
            Self::Oversampled(factor) => {
                let factor = factor.map_or("several".into(), |factor| factor.to_string());
                format!("they are oversampled, with {factor} samples a chip; use {RECEIVE}, with samples_per_chip")
            }
            Self::Delayed { user, samples } => format!(
                "the users are asynchronous (user {user} has a delay of {samples} samples against the others' frames); \
                 use {RECEIVE}, which finds each user's delay"
            ),
            Self::Transposed => "they fit when the codes are transposed; give one row of chips for each user".into(),
            Self::Datatype { declared, likelier } => {
                format!(
                    "the bytes look like {likelier}, not {declared}, and fit the codes that way; correct the datatype"
                )
            }
            Self::NoUser => "no user shows there. If some were sending, check the codes, the order of their chips and \
                             the datatype"
                .into(),
            Self::Unexplained => "what is left of them is not noise, and none of the usual causes fits; check the \
                                  codes, the order of their chips and the datatype"
                .into(),
        }
    }
}
