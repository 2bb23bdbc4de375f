//! The loop over frames that the detectors which work from the Gram matrix share.

use super::decisions::{Decisions, Ending, Iteration};
use super::job::{Job, RESOLUTION};
use crate::Result;
use crate::kernel::Kernel;
use crate::matrix::Matrix;
use crate::memo::Prepared;
use crate::model::Pam;

/// One frame, as the detectors that work from the Gram matrix see it.
pub(super) struct Observed<'a> {
    /// `Hᵀy`.
    pub z: &'a [f64],
    /// `‖y‖²`.
    pub energy: f64,
    pub dims: f64,
    pub pam: Pam,
    pub priors: Option<&'a [f32]>,
    pub sent: Option<&'a [f32]>,
    /// The least noise variance that can be resolved.
    pub floor: f64,
}

impl Observed<'_> {
    pub fn prior(&self, bit: usize) -> f64 {
        self.priors.map_or(0.0, |priors| priors[bit].into())
    }
}

impl Job<'_> {
    /// Runs `detect` on each frame, with what `prepare` makes of the Gram matrix. That is kept under `key` while it
    /// holds. `detect` fills in the frame's LLRs, and adds to the trace if one was asked for.
    pub fn each_frame<T: Prepared>(
        &self,
        key: u64,
        prepare: impl Fn(Matrix) -> T,
        mut detect: impl FnMut(&T, &Observed<'_>, &mut [f32], &mut Vec<Iteration>) -> Result<Ending>,
    ) -> Result<Decisions> {
        let bits = self.channel.bits();
        let dims = self.channel.dims() as f64;
        let mut decisions = Decisions::new(self.frames(), bits);
        let mut observations = self.observations(false);
        let mut frame_channel = self.channel.at(0);
        let mut kept = None;
        let mut z = vec![0.0; self.channel.columns()];
        let mut trace = Vec::new();
        for frame in 0..self.frames() {
            self.control.check()?;
            let (narrow, energies) = observations.starting_at(frame);
            let energy = energies[0];
            frame_channel.seek(self.block.first_frame + frame as u64);
            kept = kept.filter(|_| !self.channel.is_time_varying());
            let (prepared, sent_energy) = kept
                .get_or_insert_with(|| (frame_channel.prepared(key, &prepare), frame_channel.energies().sum::<f32>()));
            z.iter_mut().zip(narrow).for_each(|(z, &narrow)| *z = narrow.into());
            let floor = (f64::from(RESOLUTION * (energy + *sent_energy)) / dims).max(1e-24);
            let priors = self.priors(frame);
            let sent = self.sent(frame);
            let observed =
                Observed { pam: self.channel.pam(), z: &z, energy: energy.into(), dims, priors, sent, floor };
            let ending = detect(prepared, &observed, decisions.llr_mut(frame), &mut trace)?;
            let errors = Kernel::active().expected_errors(decisions.llr_mut(frame));
            decisions.conclude(frame, &ending, errors, &mut trace);
        }
        Ok(decisions)
    }
}
