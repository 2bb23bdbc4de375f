//! Whether a track is a user, or only the cross-correlation of a signal whose code is not among the candidates.
//!
//! Such a ghost has a steady carrier and clean symbols, since they are the stranger's. But most of the stranger is
//! still in the residual, and there it follows the ghost's symbols. Nothing in the residual follows a real user's.

use num_complex::Complex32;

use super::track::Track;
use crate::kernel::{Kernel, Planes};
use crate::receiver::air::Air;
use crate::receiver::plan::Plan;

/// The most that the residual may follow a user's symbols, over the user's own energy. Its echoes do, until they are
/// learnt. A ghost on a code of 63 chips has at least 3.
const MOST_FOLLOWING: f32 = 2.2;
/// The same, where nothing else speaks for the user.
const MOST_FOLLOWING_ALONE: f32 = 1.3;
/// Noise that is decided as if it were symbols has an SNR of 0.47 on one axis of two, and otherwise of 1.75.
const LEAST_SNR: [f32; 2] = [2.2, 4.5];
/// Cancellation leaves no remnant within 20 dB of its user.
const REMNANT_RATIO: f32 = 100.0;
/// The louder user's symbols explain at least this share of a remnant's energy.
const REMNANT_SHARE: f32 = 0.6;
/// Fewer segments than this may agree by chance, or by a shared preamble.
const LEAST_COMPARED: usize = 24;

impl Track {
    /// `stands_out` says whether the track has passed the detection test. Without that, its symbols must be clean.
    pub fn has_own_signature(&self, plan: &Plan, air: &Air, stands_out: bool) -> bool {
        let has_free_axis = plan.signalling.modulation.bits() == 1 && !air.noise.is_real;
        match stands_out {
            true => self.following(plan, air) < MOST_FOLLOWING,
            false => self.decision_snr(plan) > LEAST_SNR[usize::from(!has_free_axis)] && !self.is_followed(plan, air),
        }
    }

    /// Whether more of the residual follows the symbols than a user's echoes would as a rule.
    pub fn is_followed(&self, plan: &Plan, air: &Air) -> bool {
        self.following(plan, air) > MOST_FOLLOWING_ALONE
    }

    /// Whether this is what cancellation has left of a far louder user, whose carrier and symbols it then has.
    pub fn is_remnant_of(&self, louder: &Self) -> bool {
        let segments = &self.segments[self.segments_of(self.active())];
        if louder.level < REMNANT_RATIO * self.level || segments.len() < LEAST_COMPARED {
            return false;
        }
        let offset =
            (self.first_symbol * self.segments_per_symbol as i64) as f64 + self.segments_of(self.active()).start as f64;
        let first = louder.timing.segment_at(self.timing.position(offset)).floor() as i64
            - louder.first_symbol * louder.segments_per_symbol as i64;
        // Each segment overlaps two of the other's.
        let explained = |first: i64| {
            let skipped = (-first).max(0) as usize;
            let pairs = segments.iter().skip(skipped).zip(louder.segments.iter().skip(first.max(0) as usize));
            let sum: Complex32 = pairs.clone().map(|(own, other)| own.observed * other.cancelled.conj()).sum();
            sum.norm_sqr() / pairs.map(|(_, other)| other.cancelled.norm_sqr()).sum::<f32>()
        };
        explained(first) + explained(first + 1) > REMNANT_SHARE * self.level * segments.len() as f32
    }

    /// The energy of the decided symbols, over that of their distance from what was despread.
    fn decision_snr(&self, plan: &Plan) -> f32 {
        let axes = plan.signalling.modulation.bits() as f32;
        let mut amplitude = 0.0;
        let mut power = 0.0;
        let mut weight = 0.0;
        for segments in self.segments[self.segments_of(self.active())].chunks_exact(self.segments_per_symbol) {
            let point = self.constellation_point(segments, |segment| segment.observed);
            let share: f32 = segments.iter().map(|segment| segment.weight).sum();
            amplitude += share * if axes == 1.0 { point.re.abs() } else { point.l1_norm() / axes.sqrt() };
            power += share * point.norm_sqr();
            weight += share;
        }
        let energy = amplitude * amplitude / weight;
        energy / (power - energy).max(1e-6 * energy)
    }

    /// The energy in the residual that follows the symbols, within a segment of each, over the user's own.
    fn following(&self, plan: &Plan, air: &Air) -> f32 {
        let kernel = Kernel::active();
        let length = plan.segment_samples();
        let segments = &self.segments[self.segments_of(self.active())];
        let mut halves = [Planes::zeros(3 * length as usize), Planes::zeros(3 * length as usize)];
        let mut weights = [0.0; 2];
        let run = (segments.len() / 4).clamp(1, 8);
        for (index, segment) in segments.iter().enumerate() {
            // Alternate runs give two estimates, whose product is free of the bias that noise gives a square.
            let half = index / run % 2;
            let weight = air.noise.cell(segment.cell).weight;
            let first = segment.first + segment.waveform.lead - length;
            air.residual.accumulate(first, segment.cancelled.conj() * weight, &mut halves[half]);
            weights[half] += segment.cancelled.norm_sqr() * weight;
        }
        let following = kernel.correlate(halves[0].all(), halves[1].all()).re / weights[0] / weights[1];
        if following.is_finite() { following / plan.spreading.segment_chips as f32 } else { f32::INFINITY }
    }
}
