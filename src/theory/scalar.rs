//! The channel that one user sees once the interference has turned Gaussian: `x = 1 + √τ z`, decided as `tanh(x/v)`.
//!
//! The averages use the trapezoid rule, which converges geometrically on smooth integrands that decay at both ends.
//! The variable is whichever keeps the integrand smooth: z while the field `h = x/v` is narrow, and h once it is so
//! wide that tanh is a step in z.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use libm::{erfc, exp};

/// The poles of tanh lie π/2 off the axis, so the rule's error is about exp(−π²/STEP).
const STEP: f64 = 0.25;
const Z_NODES: i32 = 40;
const H_NODES: i32 = 96;

/// The error rate of a ±1 symbol in Gaussian noise of this variance.
pub(super) fn ber(variance: f64) -> f64 {
    erfc((2.0 * variance).sqrt().recip()) / 2.0
}

/// Averages over the soft bit `m = tanh h`, each accurate relative to its own size, however small.
#[derive(Clone, Copy, Default)]
pub(super) struct Moments {
    /// ⟨1 − m⟩
    shortfall: f64,
    /// ⟨1 − m²⟩ = 1 − Q
    pub variance: f64,
    /// ⟨(1 − m²)²⟩, which on a matched channel is −d(variance)/d(1/v).
    pub slope: f64,
}

/// The integrands at the nodes in h. The step is taken out of `1 − m` as erfc h, whose average has a closed form.
static FIELD_NODES: LazyLock<Vec<(f64, Moments)>> = LazyLock::new(|| {
    let node = |h: f64| {
        let moments = Moments::at(h);
        (h, Moments { shortfall: moments.shortfall - erfc(h), ..moments })
    };
    nodes(H_NODES).map(node).collect()
});

impl Moments {
    /// For a detector that assumes the variance `assumed` (v) where the truth is `actual` (τ).
    pub fn new(assumed: f64, actual: f64) -> Self {
        let deviation = actual.sqrt();
        let mut sum = Self::default();
        if deviation <= assumed {
            nodes(Z_NODES).for_each(|z| sum.add(Self::at((1.0 + deviation * z) / assumed), weight(z)));
        } else {
            for &(h, moments) in FIELD_NODES.iter() {
                sum.add(moments, weight((h * assumed - 1.0) / deviation) * (assumed / deviation));
            }
            sum.shortfall += 2.0 * ber(actual + assumed * assumed / 2.0);
        }
        sum
    }

    /// ⟨(1 − m)²⟩ = 1 − 2M + Q
    pub fn squared_error(self) -> f64 {
        (2.0 * self.shortfall - self.variance).max(0.0)
    }

    fn at(h: f64) -> Self {
        let odds = exp(-2.0 * h.abs());
        let twice_error = 2.0 * odds / (1.0 + odds);
        let variance = twice_error * (2.0 - twice_error);
        Self { shortfall: if h < 0.0 { 2.0 - twice_error } else { twice_error }, variance, slope: variance * variance }
    }

    fn add(&mut self, other: Self, weight: f64) {
        self.shortfall += weight * other.shortfall;
        self.variance += weight * other.variance;
        self.slope += weight * other.slope;
    }
}

fn nodes(each_side: i32) -> impl Iterator<Item = f64> {
    (-each_side..=each_side).map(|index| f64::from(index) * STEP)
}

fn weight(z: f64) -> f64 {
    STEP / TAU.sqrt() * exp(-z * z / 2.0)
}
