//! Subsets of the sixteen lanes.

use super::simd::Simd;
use super::{Kernel, LANES, Lanes, Words, dispatch};

/// Some of the sixteen lanes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LaneSet(u16);

impl LaneSet {
    pub const ALL: Self = Self(u16::MAX);

    /// Lanes `0..count`.
    #[inline(always)]
    pub const fn first(count: usize) -> Self {
        Self(((1_u32 << count) - 1) as u16)
    }

    #[inline(always)]
    pub const fn only(lane: usize) -> Self {
        Self(1 << lane)
    }

    #[inline(always)]
    pub fn contains(self, lane: usize) -> bool {
        u32::from(self.0) & 1 << lane != 0
    }

    /// All ones in these lanes, and zeros in the others.
    #[inline(always)]
    pub fn mask(self) -> Words {
        // Seeing through this, the compiler would select lane by lane.
        std::hint::black_box(Words(std::array::from_fn(|lane| 0_u32.wrapping_sub(u32::from(self.0) >> lane & 1))))
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// At most `count` of the lanes, the lowest ones.
    #[inline(always)]
    pub fn take(self, count: usize) -> Self {
        if count >= self.len() { self } else { Self(self.iter().take(count).fold(0, |set, lane| set | 1 << lane)) }
    }

    #[inline(always)]
    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let lane = (self.0 != 0).then(|| self.0.trailing_zeros() as usize % LANES);
            self.0 &= self.0.wrapping_sub(1);
            lane
        })
    }
}

impl Kernel {
    /// The lanes in which `a < b`.
    #[inline(always)]
    pub fn below(self, a: Lanes, b: Lanes) -> LaneSet {
        LaneSet(dispatch!(self, |simd| simd.below(simd.load(&a.0), simd.load(&b.0))))
    }
}
