//! Corrections that make the LLRs predict the error rate, where the detector alone cannot.

use crate::detectors::{Decisions, Detector};
use crate::model::{Channel, Profile};

/// Up to this many real samples, one bit weighs noticeably in its frame's noise estimate.
const SHORT_DIMS: usize = 48;
/// Frames that expect fewer errors than this, and LLRs beyond this, have nothing to correct.
const FEW_ERRORS: f32 = 3e-3;
const CERTAIN: f32 = 16.0;
/// The Onsager term counts a bit's own error again, in part.
const ONSAGER_WEIGHT: f32 = 1.5;

/// Takes each bit's own noise out of the noise estimate that its LLR rests on.
///
/// A bit is uncertain because the noise along its code was large. On a short frame that noise also swells the
/// estimate, which would make the bit seem less certain still.
pub(super) fn leave_own_noise_out(detector: Detector, channel: &Channel, decisions: &mut Decisions) {
    let is_amp = detector == Detector::NeirottiSaad;
    let is_orthogonal = || Profile::of(channel.codes()).is_orthogonal();
    let applies = is_amp || detector == Detector::Exact || detector == Detector::MatchedFilter && is_orthogonal();
    if channel.dims() > SHORT_DIMS || !applies || !channel.is_binary_on_fixed_codes() {
        return;
    }
    let dims = channel.dims() as f32;
    let energies: Vec<f32> = channel.at(0).energies().collect();
    let weight = if is_amp && energies.len() > 1 { ONSAGER_WEIGHT } else { 1.0 };
    for frame in 0..decisions.summaries.len() {
        let summary = &decisions.summaries[frame];
        let errors = summary.estimated_ber * energies.len() as f32;
        if errors < FEW_ERRORS {
            continue;
        }
        // A bit's posterior variance is about three times its error probability.
        let mean_energy = energies.iter().sum::<f32>() / energies.len() as f32;
        let variance = summary.noise_variance + if is_amp { 3.0 * errors * mean_energy / dims } else { 0.0 };
        for (llr, &c) in decisions.llr_mut(frame).iter_mut().zip(&energies) {
            if llr.abs() >= CERTAIN || c == 0.0 {
                continue;
            }
            let amplitude = llr.abs() * variance / (2.0 * c);
            if amplitude < 1.0 {
                let own = c * ((1.0 - amplitude).powi(2) + 4.0 * amplitude / (1.0 + llr.abs().exp()));
                *llr /= (1.0 - weight * own / (dims * variance)).max(0.5);
            }
        }
        decisions.revise(frame, None);
    }
}

/// Allows for the chance that a user's carrier is the wrong one, which would make its bits guesses.
/// `unlocked` has the users, each with that chance.
pub(super) fn allow_for_loss_of_lock(unlocked: &[(usize, f32)], bits_a_user: usize, decisions: &mut Decisions) {
    if unlocked.is_empty() {
        return;
    }
    for frame in 0..decisions.summaries.len() {
        for &(user, chance) in unlocked {
            for llr in &mut decisions.llr_mut(frame)[user * bits_a_user..][..bits_a_user] {
                let error = chance / 2.0 + (1.0 - chance) / (1.0 + llr.abs().exp());
                *llr = (1.0 / error - 1.0).ln().copysign(*llr);
            }
        }
        decisions.revise(frame, None);
    }
}
