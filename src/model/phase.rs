//! Angles in fixed point, so that a carrier's phase is as exact after a day as after a frame.

use std::f32::consts::TAU;

use num_complex::Complex32;

/// An angle, in units of 2⁻⁶⁴ of a cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Phase(u64);

impl Phase {
    pub fn from_cycles(cycles: f64) -> Self {
        Self((((cycles - cycles.round()) * 2_f64.powi(63)) as i64).cast_unsigned() << 1)
    }

    pub fn to_bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    pub fn times(self, count: u64) -> Self {
        Self(self.0.wrapping_mul(count))
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }

    /// `e^{jθ}` to single precision, without a branch, so that loops over it vectorise.
    #[inline(always)]
    pub fn phasor(self) -> Complex32 {
        let angle = (self.0 >> 32) as u32;
        let quadrant = angle.wrapping_add(1 << 29) >> 30;
        let x = angle.wrapping_sub(quadrant << 30).cast_signed() as f32 * (TAU / 4_294_967_296.0);
        let square = x * x;
        let series = |terms: [f32; 4]| terms.iter().fold(0.0, |sum, term| (sum + term) * square);
        let sin = x + x * series([1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0]);
        let cos = 1.0 + series([1.0 / 40320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5]);
        let (re, im) = if quadrant & 1 == 1 { (-sin, cos) } else { (cos, sin) };
        let half_turn = |value: f32| f32::from_bits(value.to_bits() ^ (quadrant >> 1) << 31);
        Complex32::new(half_turn(re), half_turn(im))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn phasors_agree_with_double_precision() {
        for step in -2000..2000 {
            let cycles = f64::from(step) * 0.001_37;
            let got = Phase::from_cycles(cycles).phasor();
            let want = (cycles * std::f64::consts::TAU).sin_cos();
            assert!((f64::from(got.im) - want.0).hypot(f64::from(got.re) - want.1) < 2e-7, "{cycles}");
        }
    }

    #[test]
    fn a_trillion_steps_lose_no_phase() {
        let got = Phase::from_cycles(-0.375).times(1_000_000_000_002).phasor();
        assert!((got - Complex32::I).norm() < 1e-7, "{got}");
    }
}
