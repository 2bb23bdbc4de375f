//! Sixteen numbers on one cache line: the unit in which the kernels' operands are stored.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable};

/// The width of every vector, whatever the instruction set.
pub(crate) const LANES: usize = 16;

/// Sixteen floats, with arithmetic lane by lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Lanes(pub [f32; LANES]);

/// Sixteen 32-bit words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Words(pub [u32; LANES]);

/// The doubles on a cache line.
pub(crate) const DOUBLES: usize = 8;

/// Eight doubles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Doubles(pub [f64; DOUBLES]);

impl Doubles {
    pub const ZERO: Self = Self([0.0; DOUBLES]);

    /// Up to eight values, then zeros.
    #[inline(always)]
    pub fn padded(values: &[f64]) -> Self {
        Self(std::array::from_fn(|i| values.get(i).copied().unwrap_or(0.0)))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let half: [f64; 4] = std::array::from_fn(|i| self.0[i] + self.0[i + 4]);
        (half[0] + half[2]) + (half[1] + half[3])
    }
}

/// A word from the low 16 bits of two numbers.
#[inline(always)]
pub(super) fn join(low: i32, high: i32) -> u32 {
    (low & 0xffff | high << 16).cast_unsigned()
}

/// A word's two signed halves, the low one first.
#[inline(always)]
pub(super) fn split(word: u32) -> [i32; 2] {
    [(word as i16).into(), word.cast_signed() >> 16]
}

impl Lanes {
    pub const ZERO: Self = Self::splat(0.0);
    pub const ONE: Self = Self::splat(1.0);

    #[inline(always)]
    pub const fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    /// Room for `count` floats, all zero.
    pub fn zeros(count: usize) -> Vec<Self> {
        vec![Self::ZERO; count.div_ceil(LANES)]
    }

    /// Up to sixteen values, then zeros.
    #[inline(always)]
    pub fn padded(values: &[f32]) -> Self {
        let mut lanes = Self::ZERO;
        lanes.0[..values.len()].copy_from_slice(values);
        lanes
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        for lane in 0..LANES {
            self.0[lane] = combine(self.0[lane], other.0[lane]);
        }
        self
    }

    /// The larger of each pair, and `other` where `self` is NaN.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    /// Takes the values of `other` where `mask` is set.
    #[inline(always)]
    pub fn assign(&mut self, mask: &Words, other: Self) {
        for lane in 0..LANES {
            let old = self.0[lane].to_bits();
            let new = other.0[lane].to_bits();
            self.0[lane] = f32::from_bits(old ^ (old ^ new) & mask.0[lane]);
        }
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let half: [f32; 8] = std::array::from_fn(|i| self.0[i] + self.0[i + 8]);
        let quarter: [f32; 4] = std::array::from_fn(|i| half[i] + half[i + 4]);
        (quarter[0] + quarter[2]) + (quarter[1] + quarter[3])
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident),+) => {$(
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f32::$method)
            }
        }

        impl $trait<f32> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                self.$method(Self::splat(other))
            }
        }
    )+};
}
operators!(Add::add, Sub::sub, Mul::mul, Div::div);

/// `0..count`, for a loop whose body works on whole [`Lanes`]. Left alone, the compiler vectorises such a loop a second
/// time, across its steps, with gathers and scatters that make it many times slower.
#[inline(always)]
pub(crate) fn vector_steps(count: usize) -> impl Iterator<Item = usize> {
    (0..count).inspect(|_| std::hint::black_box(()))
}

#[inline(always)]
pub(crate) fn flat(lanes: &[Lanes]) -> &[f32] {
    bytemuck::cast_slice(lanes)
}

#[inline(always)]
pub(crate) fn flat_mut(lanes: &mut [Lanes]) -> &mut [f32] {
    bytemuck::cast_slice_mut(lanes)
}
