//! Whether the Gram matrix is worth building.
//!
//! Each run on a channel adds what the matrix would have saved it to an account. The matrix is built once the account
//! covers its price. So a first frame never pays for it, and no sequence of requests costs over twice the least
//! possible. Prices are rough counts of cycles; only their ratios matter.

use std::sync::atomic::{AtomicU64, Ordering};

use super::gram::{Form, Gram, suits_integers};
use crate::codes::Origin;
use crate::detectors::cost::Shape;
use crate::detectors::job::Job;
use crate::kernel::LANES;
use crate::memo::Prepared;
use crate::model::Channel;

/// Past these sizes the matrix would take too much memory and too long to build.
const MAX_INTEGER_SIZE: usize = 3072;
const MAX_FLOAT_SIZE: usize = 1536;
/// What one iteration on a lone frame costs, whatever its size.
const OVERHEAD: f64 = 200.0;
/// A product with more floats than these waits on memory.
const CACHED_ENTRIES: f64 = 250_000.0;
const ITERATIONS_TO_SETTLE: usize = 10;

pub(super) enum Route {
    Direct,
    Single(Gram<1>),
    SideBySide(Gram<LANES>),
}

#[derive(Default)]
struct Savings(AtomicU64);

impl Prepared for Savings {
    fn bytes(&self) -> usize {
        size_of::<Self>()
    }
}

impl Route {
    pub fn choose(job: &Job<'_>) -> Self {
        let channel = job.channel;
        let settings = job.settings;
        let frames = if channel.is_batch_invariant() { 1 << 20 } else { job.frames() };
        let integer = suits_integers(channel);
        let form = Form::of(channel, integer);
        let exact = integer && channel.codes().bits().is_some();
        let size = if form == Form::Whole || exact { channel.columns() } else { channel.basis().width() };
        let one_off = frames == 1 && channel.codes().origin() == Origin::Drawn;
        if one_off || channel.has_own_codes_per_frame() || size > if exact { MAX_INTEGER_SIZE } else { MAX_FLOAT_SIZE }
        {
            return Self::Direct;
        }
        let product = form.size(channel) as f64 / if exact { 32.0 } else { 16.0 };
        let side_by_side = (product + 2.0 * size as f64 + OVERHEAD / 16.0) * frames.next_multiple_of(LANES) as f64;
        let single = (if integer && form == Form::Hermitian { 1.5 } else { 2.5 } * product + OVERHEAD) * frames as f64;
        let iterations =
            settings.max_iterations.min(if settings.tolerance > 0.0 { ITERATIONS_TO_SETTLE } else { usize::MAX });
        let direct = (2.0 * product_price(channel) + 1.5 * OVERHEAD) * frames as f64;
        let saving = (direct - side_by_side.min(single)) * iterations.saturating_sub(1) as f64;
        if saving <= 0.0 {
            return Self::Direct;
        }
        // A matrix of the basis outlasts the gains, and so does its account.
        let memo = if form == Form::Whole { channel.memo() } else { channel.codes().memo() };
        let saved = memo.get(Savings::default).0.fetch_add(saving.min(1e13) as u64, Ordering::Relaxed);
        if saved as f64 + saving < gram_price(channel, exact) {
            return Self::Direct;
        }
        if single < side_by_side {
            gram(channel, form, integer).map_or(Self::Direct, Self::Single)
        } else {
            gram(channel, form, integer).map_or(Self::Direct, Self::SideBySide)
        }
    }
}

fn gram<const FRAMES: usize>(channel: &Channel, form: Form, integer: bool) -> Option<Gram<FRAMES>> {
    let in_integers = if integer { Gram::integer(channel, form) } else { None };
    in_integers.or_else(|| (channel.columns() <= MAX_FLOAT_SIZE).then(|| Gram::float(channel, form)))
}

fn product_price(channel: &Channel) -> f64 {
    let codes = channel.codes();
    let entries = (codes.planes().len() * codes.users()) as f64 * channel.dims() as f64;
    let is_cached = entries <= CACHED_ENTRIES;
    entries
        / if codes.bits().is_some() {
            34.0
        } else if is_cached {
            8.0
        } else {
            3.0
        }
}

/// `exact` says that the matrix is counted straight from the codes' bits.
fn gram_price(channel: &Channel, exact: bool) -> f64 {
    let codes = channel.codes();
    let per_entry = codes.chips() as f64 / if codes.bits().is_some() { 700.0 } else { 12.0 };
    let entries = ((codes.planes().len() * codes.users()) as f64).powi(2);
    entries * per_entry + if exact { entries } else { 20.0 * (channel.basis().width() as f64).powi(2) }
}

/// The most memory that a Gram matrix and the steps to it may take.
pub(super) fn gram_bytes(shape: Shape) -> f64 {
    let plain = shape.packed && !shape.unequal;
    match shape.columns {
        bits @ ..=MAX_FLOAT_SIZE if !plain => 80.0 * (bits as f64).powi(2),
        bits @ ..=MAX_FLOAT_SIZE => 14.0 * (bits as f64).powi(2),
        bits @ ..=MAX_INTEGER_SIZE if shape.packed => 3.0 * (bits as f64).powi(2),
        _ => 0.0,
    }
}
