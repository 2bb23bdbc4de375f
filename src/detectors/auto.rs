//! The choice of a detector. `docs/detectors.md` has the measurements behind each step.

use super::algebra::MAX_BITS;
use super::{Cost, Detector, Method, Noise, Settings, Shape, ep};
use crate::Result;
use crate::model::{Channel, Profile};

pub(super) const METHOD: Method = Method {
    run: |job| (choose(job.channel, job.block.priors.is_some()).method().run)(job),
    cost,
    noise: Noise::Optional,
    iterates: true,
    takes_priors: true,
};

/// Up to here enumeration costs little more than expectation propagation.
const MAX_EXACT_BITS: usize = 10;
/// Under a heavy load it halves the errors, which is worth a millisecond a frame.
const MAX_LOADED_EXACT_BITS: usize = 16;
const HEAVY_LOAD: f32 = 0.7;
/// From here on, message passing on random-looking codes is as accurate as expectation propagation.
const LARGE_BITS: usize = 96;
/// Past this load, expectation propagation holds out longer.
const MAX_MESSAGE_PASSING_LOAD: f32 = 1.2;
/// Past this size, a factorisation for each iteration or each frame takes too long.
const MAX_REFACTORISED_BITS: usize = 256;

/// With QAM or codes that change, AMP is as accurate as expectation propagation up to this load, from this many real
/// samples on.
const MAX_TALL_LOAD: f32 = 0.5;
const LEAST_TALL_DIMS: usize = 128;

pub(super) fn choose(channel: &Channel, priors: bool) -> Detector {
    if !channel.is_binary_on_fixed_codes() {
        return choose_for_mimo(channel, priors);
    }
    let bits = channel.bits();
    let codes = channel.codes();
    let profile = Profile::of(codes);
    let lasting = !channel.is_time_varying();
    if profile.is_orthogonal() && !priors && bits <= if lasting { MAX_BITS } else { MAX_REFACTORISED_BITS } {
        return Detector::MatchedFilter;
    }
    if enumerates(bits, channel.dims()) {
        return Detector::Exact;
    }
    let looks_random = profile.interference_factor == 1.0
        && profile.top_eigenvalue > 1.5
        && !profile.has_close_pair(codes)
        && !profile.has_shared_direction(codes);
    let load = channel.at(0).interference_factor(&profile).max(1.0) * bits as f32 / channel.dims() as f32;
    let affordable = bits <= if lasting && ep::shares_variance(channel) { MAX_BITS } else { MAX_REFACTORISED_BITS };
    let suits = bits >= LARGE_BITS && (looks_random && load <= MAX_MESSAGE_PASSING_LOAD || load < 0.05);
    if suits || !affordable { Detector::NeirottiSaad } else { Detector::Ep }
}

/// For QAM, and for codes that change with every frame.
fn choose_for_mimo(channel: &Channel, priors: bool) -> Detector {
    let columns = channel.columns();
    let codes = channel.codes();
    let profile = Profile::of(codes);
    if profile.is_orthogonal() && !priors && !channel.is_time_varying() && columns <= MAX_BITS {
        return Detector::MatchedFilter;
    }
    if channel.bits() <= MAX_EXACT_BITS {
        return Detector::Exact;
    }
    let looks_random =
        profile.interference_factor == 1.0 && !profile.has_close_pair(codes) && !profile.has_shared_direction(codes);
    let load = channel.at(0).interference_factor(&profile).max(1.0) * columns as f32 / channel.dims() as f32;
    let is_tall = looks_random && load <= MAX_TALL_LOAD && channel.dims() >= LEAST_TALL_DIMS;
    if is_tall || columns > MAX_REFACTORISED_BITS { Detector::NeirottiSaad } else { Detector::Ep }
}

fn enumerates(bits: usize, dims: usize) -> bool {
    bits <= if bits as f32 > HEAVY_LOAD * dims as f32 { MAX_LOADED_EXACT_BITS } else { MAX_EXACT_BITS }
}

/// The cost of the dearest detector that could be chosen for this shape.
fn cost(shape: Shape, settings: &Settings) -> Result<Cost> {
    let is_mimo = shape.own_codes || !shape.pam.is_binary();
    if is_mimo && shape.bits() > MAX_EXACT_BITS {
        let dearest = if shape.columns <= MAX_REFACTORISED_BITS { Detector::Ep } else { Detector::NeirottiSaad };
        let filter = if shape.time_varying { None } else { Detector::MatchedFilter.cost(shape, settings).ok() };
        Ok(dearest.cost(shape, settings)? + filter.unwrap_or_default())
    } else if enumerates(shape.bits(), shape.dims) {
        Detector::Exact.cost(shape, settings)
    } else if shape.columns <= MAX_REFACTORISED_BITS {
        Detector::Ep.cost(shape, settings)
    } else if shape.columns <= MAX_BITS && !shape.time_varying {
        Detector::Ep.cost(Shape { unequal: false, ..shape }, settings)
    } else {
        Detector::NeirottiSaad.cost(shape, settings)
    }
}
