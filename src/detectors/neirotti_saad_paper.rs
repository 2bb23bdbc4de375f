//! Neirotti and Saad's closed form, to the letter.
//!
//! **Model.** As for the default detector, in the limit of long frames.
//!
//! **Rule.** `v = ⟨y²⟩ − β Q`. `⟨y²⟩` fluctuates by more than the noise variance on short or clean frames. Then `v`
//! reaches zero, past which every bit would flip, so the frame stops there with `breakdown`.
//!
//! J. P. Neirotti and D. Saad, *Improved message passing for inference in densely connected systems* (2005).

use super::message_passing::{self, Variance};
use super::{Method, Noise};
use crate::Error;

pub(super) const METHOD: Method = Method {
    run: |job| message_passing::run(job, Variance::ClosedForm),
    cost: |shape, settings| {
        if !shape.pam.is_binary() {
            let detail = "neirotti-saad-paper takes only bpsk and qpsk, since its closed form needs symbols of one \
                          energy; use neirotti-saad";
            return Err(Error::invalid("unsupported", "detector", detail));
        }
        message_passing::cost(shape, settings)
    },
    noise: Noise::Ignored,
    iterates: true,
    takes_priors: true,
};
