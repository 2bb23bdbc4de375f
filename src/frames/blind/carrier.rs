//! Acquisition of a user's carrier: the strongest tone once its modulation is removed.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use super::prior::{FrequencyPrior, REACH};
use crate::model::Modulation;

/// The tone is this many times as fast as the carrier, once it has been decimated.
const SPEED_UP: usize = 8;

pub(super) struct Tone {
    /// In cycles a frame.
    pub frequency: f64,
    /// At the middle frame, up to the modulation's symmetry.
    pub phase: f64,
    /// By how many nats it stands above the highest peak that noise is expected to give.
    pub detection_statistic: f64,
}

pub(super) struct Search {
    /// The power that takes every symbol to the same point: 2 or 4.
    order: usize,
    frames: usize,
    fft: Arc<dyn Fft<f32>>,
    tone: Vec<Complex32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    pub prior: FrequencyPrior,
    /// The prior of each bin, in nats.
    bin_priors: Vec<f32>,
}

impl Search {
    pub fn new(frames: usize, modulation: Modulation) -> Self {
        let order = 2 * modulation.bits();
        let fft =
            FftPlanner::new().plan_fft_forward((2 * frames.div_ceil(SPEED_UP / order)).next_power_of_two().max(32));
        let spectrum = vec![Complex32::ZERO; fft.len()];
        let scratch = vec![Complex32::ZERO; fft.get_inplace_scratch_len()];
        let bin_priors = vec![0.0; fft.len()];
        Self { order, frames, fft, tone: Vec::new(), spectrum, scratch, prior: FrequencyPrior::default(), bin_priors }
    }

    pub fn set_prior(&mut self, prior: FrequencyPrior) {
        let bins = self.bin_priors.len();
        for (bin, nats) in self.bin_priors.iter_mut().enumerate() {
            let signed = bin as f64 - if 2 * bin > bins { bins as f64 } else { 0.0 };
            *nats = prior.nats(signed / (SPEED_UP * bins) as f64) as f32;
        }
        self.prior = prior;
    }

    /// The highest peak but `rank`. The observations are divided by `size` first, so that their powers stay in range.
    pub fn find(&mut self, re: &[f32], im: &[f32], size: f32, rank: usize) -> Tone {
        let order = self.order;
        let group = SPEED_UP / self.order;
        let scale = size.recip();
        let raise = |(&re, &im): (&f32, &f32)| {
            let square = (Complex32::new(re, im) * scale) * (Complex32::new(re, im) * scale);
            // Viterbi and Viterbi: weighting by |t|², not |t|⁴, keeps the noisiest frames from drowning the rest.
            if order == 2 { square } else { -square * square / (square.norm_sqr().sqrt() + 1e-12) }
        };
        let groups = re[..self.frames].chunks(group).zip(im.chunks(group));
        self.tone.clear();
        self.tone.extend(groups.map(|(re, im)| re.iter().zip(im).map(raise).sum::<Complex32>()));
        self.spectrum.fill(Complex32::ZERO);
        self.spectrum[..self.tone.len()].copy_from_slice(&self.tone);
        self.fft.process_with_scratch(&mut self.spectrum, &mut self.scratch);

        let bins = self.spectrum.len();
        let power = |bin: isize| self.spectrum[bin.cast_unsigned() & (bins - 1)].norm_sqr();
        let reach = (REACH * (SPEED_UP * bins) as f64).ceil() as isize;
        // Over the tone's energy, the power of a bin is a log-likelihood ratio.
        let per_energy = self.tone.iter().map(Complex32::norm_sqr).sum::<f32>().max(1e-30).recip();
        let posterior = |bin: isize| power(bin) * per_energy + self.bin_priors[bin.cast_unsigned() & (bins - 1)];
        let mut ceiling = f32::INFINITY;
        let mut next_peak = || {
            let peaks = (-reach..=reach).filter(|&bin| {
                posterior(bin) < ceiling && posterior(bin) >= posterior(bin - 1).max(posterior(bin + 1))
            });
            peaks.max_by(|&a, &b| posterior(a).total_cmp(&posterior(b))).inspect(|&bin| ceiling = posterior(bin))
        };
        let peak = (0..=rank).map_while(|_| next_peak()).last().unwrap_or(0);
        let [below, top, above] = [-1, 0, 1].map(|side| f64::from(power(peak + side).sqrt()));
        let between = (0.5 * (above - below) / (2.0 * top - below - above).max(1e-30)).clamp(-0.5, 0.5);
        let cycles = (peak as f64 + between) / bins as f64;

        let step = Complex64::cis(-TAU * cycles);
        let first = self
            .tone
            .iter()
            .rev()
            .fold(Complex64::ZERO, |sum, value| sum * step + Complex64::new(value.re.into(), value.im.into()));
        let to_middle = PI * cycles * (self.frames - group) as f64 / group as f64;
        // What the peak leaves of the energy is the noise's.
        let count = self.tone.len() as f64;
        let energy = self.tone.iter().map(|value| f64::from(value.norm_sqr())).sum::<f64>();
        let evidence = -(count - 1.5) * (1.0 - first.norm_sqr() / (count * energy)).max(1e-12).ln();
        let detection_statistic = evidence - (2.0 * count).ln() + self.prior.nats(cycles / SPEED_UP as f64);
        Tone {
            frequency: cycles / SPEED_UP as f64,
            phase: (first.arg() + to_middle) / order as f64,
            detection_statistic,
        }
    }
}
