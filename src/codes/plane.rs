//! The real or the imaginary part of a codebook.

use std::sync::OnceLock;

use crate::kernel::{BitMatrix, Kernel, Lanes, Precision, Tables};

/// A real K × N matrix.
#[derive(Debug)]
pub(crate) enum Plane {
    /// Signs, with their transpose once something has been spread.
    Packed {
        bits: BitMatrix,
        transposed: OnceLock<BitMatrix>,
    },
    Dense {
        values: Vec<f32>,
        chips: usize,
    },
}

impl Plane {
    pub fn packed(bits: BitMatrix) -> Self {
        Self::Packed { bits, transposed: OnceLock::new() }
    }

    pub fn dense(values: Vec<f32>, chips: usize) -> Self {
        Self::Dense { values, chips }
    }

    pub fn bits(&self) -> Option<&BitMatrix> {
        match self {
            Self::Packed { bits, .. } => Some(bits),
            Self::Dense { .. } => None,
        }
    }

    /// One user's chips, if they are held as numbers.
    pub fn dense_row(&self, user: usize) -> Option<&[f32]> {
        match self {
            Self::Packed { .. } => None,
            Self::Dense { values, chips } => Some(&values[user * chips..][..*chips]),
        }
    }

    #[inline]
    pub fn get(&self, user: usize, chip: usize) -> f32 {
        match self {
            Self::Packed { bits, .. } => 1.0 - 2.0 * f32::from(bits.is_negative(user, chip)),
            Self::Dense { values, chips } => values[user * chips + chip],
        }
    }

    pub fn to_dense(&self, users: usize, chips: usize) -> Vec<f32> {
        let mut values = Vec::with_capacity(users * chips);
        (0..users).for_each(|user| values.extend((0..chips).map(|chip| self.get(user, chip))));
        values
    }

    /// Adds `scale × Σₖ weights[k] × row k` to `samples`.
    pub fn add_spread(&self, precision: Precision, scale: f32, weights: &[f32], samples: &mut [f32]) {
        let kernel = Kernel::active();
        match self {
            Self::Packed { bits, transposed } => {
                let transposed = transposed.get_or_init(|| kernel.transpose(bits));
                kernel.add_signed_sums(transposed, precision, scale, weights, samples);
            }
            Self::Dense { values, .. } => kernel.add_weighted_rows(values, scale, weights, samples),
        }
    }

    /// Adds `scale × row k · frame` to entry `k` of `output`.
    pub fn add_correlations(&self, precision: Precision, scale: f32, frame: &[f32], output: &mut [f32]) {
        match self {
            Self::Packed { bits, .. } => Kernel::active().add_signed_sums(bits, precision, scale, frame, output),
            Self::Dense { values, .. } => Kernel::active().add_row_dots(values, scale, frame, output),
        }
    }

    /// The same for a strip of sixteen frames, one to a lane. It runs from chip `first` for whole words, or to the end.
    pub fn add_correlations_side_by_side(
        &self,
        scale: f32,
        first: usize,
        strip: &[Lanes],
        tables: &mut Tables,
        output: &mut [Lanes],
    ) {
        let kernel = Kernel::active();
        match self {
            Self::Packed { bits, .. } => kernel.add_signed_sums_side_by_side(bits, first, scale, strip, tables, output),
            Self::Dense { values, chips } => {
                kernel.add_row_dots_side_by_side(&values[first..], *chips, scale, strip, output);
            }
        }
    }

    /// The inner product of one of this plane's rows with a row of another plane of the same codebook.
    pub fn dot(&self, user: usize, other: &Self, other_user: usize, chips: usize) -> f32 {
        match (self, other) {
            (Self::Dense { values, .. }, Self::Dense { values: others, .. }) => {
                Kernel::active().dot(&values[user * chips..][..chips], &others[other_user * chips..][..chips])
            }
            (Self::Packed { .. }, _) if user == other_user => chips as f32,
            (Self::Packed { bits, .. }, _) | (_, Self::Packed { bits, .. }) => {
                let differ = |word| (bits.word(user, word) ^ bits.word(other_user, word)).count_ones();
                chips as f32 - 2.0 * (0..bits.words()).map(differ).sum::<u32>() as f32
            }
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Packed { bits, transposed } => bits.bytes() + transposed.get().map_or(0, BitMatrix::bytes),
            Self::Dense { values, .. } => size_of_val(&values[..]),
        }
    }
}
