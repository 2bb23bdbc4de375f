//! The detectors: from a block of frames on a known channel to an LLR for each bit.

mod algebra;
mod auto;
mod cost;
mod decisions;
mod decorrelator;
mod demapper;
mod ep;
mod exact;
mod job;
mod kabashima;
mod linear;
mod lmmse;
mod matched_filter;
mod message_passing;
mod method;
mod neirotti_saad;
mod neirotti_saad_paper;
mod per_frame;

pub(crate) use cost::{Cost, Outline, Shape};
pub(crate) use decisions::{Decisions, count_errors, information};
pub use decisions::{Iteration, Stop};
pub(crate) use job::{Block, Settings};
pub(crate) use method::Noise;

use crate::Result;
use crate::choice::choices;
use crate::control::Control;
use crate::model::Channel;
use job::Job;
use method::Method;

macro_rules! detectors {
    ($($(#[$meta:meta])* $variant:ident = $name:literal in $module:ident,)+) => {
        choices! {
            /// A way to find the bits. `docs/detectors.md` compares them.
            #[derive(Default)]
            Detector in "detector" { $($(#[$meta])* $variant = $name,)+ }
        }

        impl Detector {
            fn method(self) -> &'static Method {
                match self {
                    $(Self::$variant => &$module::METHOD,)+
                }
            }
        }
    };
}

detectors! {
    /// Approximate message passing (AMP) that reads the noise level from its own residual. The fastest, for codes that
    /// look random.
    #[default]
    NeirottiSaad = "neirotti-saad" in neirotti_saad,
    /// The closed form of Neirotti and Saad (2005) to the letter. It breaks down on short or clean frames.
    NeirottiSaadPaper = "neirotti-saad-paper" in neirotti_saad_paper,
    /// The message passing of Kabashima (2003), which must be told the noise level.
    Kabashima = "kabashima" in kabashima,
    /// Correlation with each code, other users counting as noise.
    MatchedFilter = "matched-filter" in matched_filter,
    /// Least squares, which nulls the other users.
    Decorrelator = "decorrelator" in decorrelator,
    /// The linear estimate of least mean squared error, which must be told the noise level.
    Lmmse = "lmmse" in lmmse,
    /// Expectation propagation: near the optimum on any codes.
    Ep = "ep" in ep,
    /// The true posterior, by enumeration of up to 24 bits a frame.
    Exact = "exact" in exact,
    /// Whichever of the others suits the size, the load and the codes.
    Auto = "auto" in auto,
}

impl Detector {
    /// Detects a block. A frame's result does not depend on its neighbours, beyond rounding.
    pub(crate) fn run(
        self,
        channel: &Channel,
        block: Block<'_>,
        settings: &Settings,
        control: &Control,
    ) -> Result<Decisions> {
        (self.method().run)(&Job { channel, block, settings, control })
    }

    pub(crate) fn cost(self, shape: Shape, settings: &Settings) -> Result<Cost> {
        (self.method().cost)(shape, settings)
    }

    pub(crate) fn noise(self) -> Noise {
        self.method().noise
    }

    pub(crate) fn needs_noise_variance(self) -> bool {
        self.noise() == Noise::Required
    }

    pub(crate) fn iterates(self) -> bool {
        self.method().iterates
    }

    pub(crate) fn takes_priors(self) -> bool {
        self.method().takes_priors
    }

    /// What `auto` picks for this channel, with or without priors. Any other detector stays itself.
    pub(crate) fn resolve(self, channel: &Channel, priors: bool) -> Self {
        if self == Self::Auto { auto::choose(channel, priors) } else { self }
    }

    pub(crate) fn passes_messages(self) -> bool {
        matches!(self, Self::NeirottiSaad | Self::NeirottiSaadPaper | Self::Kabashima)
    }
}
