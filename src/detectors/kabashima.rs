//! Kabashima's message passing, the baseline of Neirotti and Saad's paper.
//!
//! **Model.** `y = H b + noise`, with white noise of known variance σ² and waveforms that look random.
//!
//! **Rule.** `v = σ² + β (1 − Q)`. Told too small a σ², it is overconfident and never settles.
//!
//! Y. Kabashima, *A CDMA multiuser detection algorithm on the basis of belief propagation* (2003).

use super::message_passing::{self, Variance};
use super::{Method, Noise};

pub(super) const METHOD: Method = Method {
    run: |job| message_passing::run(job, Variance::Given(job.settings.noise_variance.unwrap_or(0.0))),
    cost: message_passing::cost,
    noise: Noise::Required,
    iterates: true,
    takes_priors: true,
};
