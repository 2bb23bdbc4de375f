//! What the receiver gives back.

use std::collections::HashMap;

use crate::choice::choices;
use crate::{Iteration, Warning, WarningCode};

/// A reception keeps this many warnings of one kind.
const MOST_WARNINGS_OF_A_KIND: usize = 32;

choices! {
    /// Whether a transmission's bits are as they were sent, or open to one inversion (for QPSK, one of four turns).
    Polarity in "polarity" {
        /// The transmission's own preamble was found.
        Known = "known",
        /// The carrier's phase leaves it open. It is the same throughout the transmission.
        Unknown = "unknown",
    }
}

/// Everything in a capture.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reception {
    /// In the order of their numbers.
    pub transmissions: Vec<Transmission>,
    /// What is left of a sample's power once all users and tones are cancelled.
    pub noise_variance: f64,
    /// Each iteration of joint detection, averaged over the blocks. A block that has stopped counts with its last.
    pub iterations: Vec<Iteration>,
    /// Doubts about the result.
    pub warnings: Vec<Warning>,
    /// Of the input, if diagnostics were asked for.
    pub spectrum: Option<Spectrum>,
}

/// What some samples of a stream have brought.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pieces {
    /// Each holds only the new bits of its transmission.
    pub transmissions: Vec<Transmission>,
    /// Doubts that have come up.
    pub warnings: Vec<Warning>,
}

/// An unbroken run of one user's symbols, or a piece of one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Transmission {
    /// Counts from 0. The pieces of one transmission share it.
    pub transmission: u64,
    /// The user's row in the codes.
    pub user: usize,
    /// For GPS C/A codes.
    pub prn: Option<usize>,
    /// The sample, with its fraction, at which the first chip of the first symbol begins, on the strongest path.
    pub start: f64,
    /// The sample at which the last symbol ends.
    pub end: f64,
    /// From the intermediate frequency: in hertz if the rates were given, and otherwise in cycles a sample.
    pub frequency_offset: f64,
    /// Positive if the user's chips come fast.
    pub clock_offset_ppm: f64,
    /// In dB-Hz, if the rates were given.
    pub cn0_db: Option<f64>,
    /// Against the noise that is left once all users are cancelled.
    pub ebn0_db: f64,
    /// The strongest first.
    pub paths: Vec<Path>,
    /// Whether the bits may be inverted.
    pub polarity: Polarity,
    /// Of every whole symbol, in the order sent. For QPSK, I and then Q.
    pub bits: Vec<u8>,
    /// `ln P(0)/P(1)` for each bit, from −200 to 200.
    pub llr: Vec<f32>,
    /// The error rate that the LLRs imply.
    pub estimated_ber: f64,
    /// Whether the transmission ends with these bits.
    pub last: bool,
    /// If they were asked for.
    pub diagnostics: Option<TransmissionDiagnostics>,
}

/// One way by which a user's signal arrives.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// In chips after the strongest path.
    pub delay: f64,
    /// Against the strongest path.
    pub gain_db: f64,
}

/// What a plot of a transmission needs.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TransmissionDiagnostics {
    /// I and Q of each symbol, despread with all other users cancelled, and divided by its gain.
    pub constellation: Vec<[f32; 2]>,
    /// The same from a matched filter that is given this receiver's estimate of the channel, and cancels nobody.
    pub matched_filter_constellation: Vec<[f32; 2]>,
    /// That filter's decisions.
    pub matched_filter_bits: Vec<u8>,
    /// The correlation peak: pairs of a delay in chips and a power in dB, both against the strongest path.
    pub correlation: Vec<[f32; 2]>,
}

/// A power spectrum in evenly spaced bins.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spectrum {
    /// Of each bin, in the unit of [`Transmission::frequency_offset`].
    pub frequencies: Vec<f64>,
    /// Scaled so that white noise has its variance in every bin.
    pub power_db: Vec<f64>,
}

#[cfg(feature = "command")]
impl Pieces {
    pub(crate) fn append(&mut self, mut later: Self) {
        self.transmissions.append(&mut later.transmissions);
        self.warnings.append(&mut later.warnings);
    }
}

impl Transmission {
    /// Adds the next piece. The estimates become means over all the bits.
    pub(crate) fn append(&mut self, mut piece: Self) {
        let share = piece.bits.len() as f64 / (self.bits.len() + piece.bits.len()).max(1) as f64;
        let mean = |old: f64, new: f64| old + (new - old) * share;
        let mean_db = |old: f64, new: f64| old + 10.0 * mean(1.0, 10_f64.powf((new - old) / 10.0)).log10();
        self.frequency_offset = mean(self.frequency_offset, piece.frequency_offset);
        self.clock_offset_ppm = mean(self.clock_offset_ppm, piece.clock_offset_ppm);
        self.cn0_db = self.cn0_db.zip(piece.cn0_db).map(|(old, new)| mean_db(old, new));
        self.ebn0_db = mean_db(self.ebn0_db, piece.ebn0_db);
        self.estimated_ber = mean(self.estimated_ber, piece.estimated_ber);
        self.end = piece.end;
        self.paths = piece.paths;
        self.bits.append(&mut piece.bits);
        self.llr.append(&mut piece.llr);
        self.last = piece.last;
        if let (Some(all), Some(mut new)) = (&mut self.diagnostics, piece.diagnostics) {
            all.constellation.append(&mut new.constellation);
            all.matched_filter_constellation.append(&mut new.matched_filter_constellation);
            all.matched_filter_bits.append(&mut new.matched_filter_bits);
            all.correlation = new.correlation;
        }
    }
}

/// Joins pieces into whole transmissions, in the order of their numbers.
#[derive(Default)]
pub(crate) struct Joiner {
    transmissions: Vec<Transmission>,
    warnings: Vec<Warning>,
    /// How many warnings of each kind have come.
    counts: HashMap<WarningCode, usize>,
}

impl Joiner {
    pub fn add(&mut self, pieces: Pieces) {
        for piece in pieces.transmissions {
            match self.transmissions.binary_search_by_key(&piece.transmission, |whole| whole.transmission) {
                Ok(index) => self.transmissions[index].append(piece),
                Err(index) => self.transmissions.insert(index, piece),
            }
        }
        for warning in pieces.warnings {
            let count = self.counts.entry(warning.code).or_default();
            *count += 1;
            self.warnings.extend((*count <= MOST_WARNINGS_OF_A_KIND).then_some(warning));
        }
    }

    /// The last warning that is kept of a kind says how many more there were.
    pub fn finish(mut self) -> (Vec<Transmission>, Vec<Warning>) {
        for (code, count) in self.counts.into_iter().filter(|kind| kind.1 > MOST_WARNINGS_OF_A_KIND) {
            if let Some(last) = self.warnings.iter_mut().rfind(|warning| warning.code == code) {
                last.detail += &format!(" ({} more such warnings are left out)", count - MOST_WARNINGS_OF_A_KIND);
            }
        }
        (self.transmissions, self.warnings)
    }
}
