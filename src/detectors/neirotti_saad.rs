//! The default detector: Neirotti and Saad's approximate message passing (AMP), in its residual form.
//!
//! **Model.** `y = H b + noise`, with white noise of unknown variance and waveforms that look random.
//!
//! **Rule.** `v = ⟨r²⟩`. This is the paper's condition `E = F` before its large-system limit is taken, so unlike the
//! closed form it cannot go negative. Once the change fails to halve, the feedback is averaged, which ends the
//! oscillations of short frames.
//!
//! J. P. Neirotti and D. Saad, *Improved message passing for inference in densely connected systems* (2005).

use super::message_passing::{self, Variance};
use super::{Method, Noise};

pub(super) const METHOD: Method = Method {
    run: |job| message_passing::run(job, Variance::Residual),
    cost: message_passing::cost,
    noise: Noise::Ignored,
    iterates: true,
    takes_priors: true,
};
