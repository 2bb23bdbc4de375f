//! The Gram matrix `W = HᵀH`, in the form that multiplies fastest.

use std::sync::Arc;

use super::space::{of_lane, per_column};
use crate::kernel::{BitMatrix, FloatPanels, IntegerPanels, Kernel, LANES, Lanes, Words, vector_steps};
use crate::matrix::Matrix;
use crate::memo::Prepared;
use crate::model::{Channel, FrameChannel};

pub(super) enum Gram<const FRAMES: usize> {
    /// For ±1 codes with unit gains, `N × W` is a matrix of small integers.
    Integer(Arc<Option<IntegerPanels<FRAMES>>>),
    Float(Arc<FloatPanels>),
    /// `W` changes with the frame, but the Gram matrix of the basis does not.
    OfBasis(Arc<FloatPanels>),
}

impl<const FRAMES: usize> Prepared for IntegerPanels<FRAMES> {
    fn bytes(&self) -> usize {
        self.bytes()
    }
}

impl Prepared for FloatPanels {
    fn bytes(&self) -> usize {
        self.bytes()
    }
}

impl<const FRAMES: usize> Gram<FRAMES> {
    /// `None` if the channel is not of that kind, or its integers are too large.
    pub fn integer(channel: &Channel) -> Option<Self> {
        let codes = channel.codes();
        let bits = channel.codes().bits().filter(|_| channel.is_plain())?;
        let panels = codes.memo().get(|| integer_panels(bits, codes.users(), codes.chips()));
        panels.is_some().then_some(Self::Integer(panels))
    }

    pub fn float(channel: &Channel) -> Self {
        let narrowed = |gram: &Matrix| FloatPanels::from_fn(gram.nrows(), |row, at| gram[(row, at)] as f32);
        let basis = channel.basis();
        let memo = channel.codes().memo();
        let of_basis = || memo.get_keyed(basis.has_complex_samples().into(), || narrowed(&basis.gram().0));
        if channel.is_time_varying() {
            Self::OfBasis(of_basis())
        } else if channel.is_plain() {
            Self::Float(of_basis())
        } else {
            Self::Float(channel.memo().get(|| narrowed(&channel.at(0).gram())))
        }
    }
}

fn integer_panels<const FRAMES: usize>(bits: &BitMatrix, users: usize, chips: usize) -> Option<IntegerPanels<FRAMES>> {
    // Sums of an even number of signs are even. Halved, those of random codes fit in a byte up to about 2500 chips.
    let kernel = Kernel::active();
    let shift = u32::from(chips.is_multiple_of(2));
    kernel.vectorised(
        #[inline(always)]
        || {
            kernel.integer_panels(
                users,
                (1 << shift) as f32 / chips as f32,
                #[inline(always)]
                |upper, lower| {
                    let counts = kernel.differences(bits, upper, lower);
                    let mut block = [[0; LANES]; LANES];
                    for ((row, entries), counts) in (upper * LANES..users).zip(&mut block).zip(counts) {
                        for ((column, entry), count) in (lower * LANES..).zip(entries).zip(counts.0) {
                            let sum = chips as i32 - 2 * count as i32;
                            *entry = if column < users && column != row { sum >> shift } else { 0 };
                        }
                    }
                    block
                },
            )
        },
    )
}

/// A Gram matrix with the scratch space for its products.
pub(super) struct Product<const FRAMES: usize> {
    gram: Gram<FRAMES>,
    rounded: Vec<Words>,
    lane_weights: LaneWeights,
}

/// What a product with [`Gram::OfBasis`] needs, with frames side by side.
#[derive(Default)]
struct LaneWeights {
    users: usize,
    /// The real and the imaginary part of each bit's weight.
    weights: [Vec<Lanes>; 2],
    spread: Vec<Lanes>,
    correlated: Vec<Lanes>,
}

impl<const FRAMES: usize> Product<FRAMES> {
    pub fn new(gram: Gram<FRAMES>, channel: &Channel) -> Self {
        let bits = channel.columns();
        let basis = channel.basis();
        let mut rounded = Vec::new();
        let mut lane_weights = LaneWeights::default();
        match gram {
            Gram::Integer(_) => rounded = vec![Words::default(); (bits.div_ceil(LANES) * FRAMES).div_ceil(2)],
            Gram::Float(_) => {}
            Gram::OfBasis(_) => {
                let [spread, correlated] = [0; 2].map(|_| per_column::<FRAMES>(basis.width()));
                let weights = [0; 2].map(|_| Lanes::zeros(bits * FRAMES));
                lane_weights = LaneWeights { users: basis.users(), weights, spread, correlated };
            }
        }
        Self { gram, rounded, lane_weights }
    }

    /// Takes the weights of the frame in a lane, on a time-varying channel.
    #[inline(always)]
    pub fn follow(&mut self, lane: usize, frame_channel: &FrameChannel<'_>) {
        let [re, im] = &mut self.lane_weights.weights;
        for ((re, im), weight) in
            of_lane::<FRAMES>(re, lane).zip(of_lane::<FRAMES>(im, lane)).zip(frame_channel.weights())
        {
            *re = weight.re;
            *im = weight.im;
        }
    }

    /// `output = W x`.
    #[inline(always)]
    pub fn apply(&mut self, kernel: Kernel, x: &[Lanes], output: &mut [Lanes]) {
        match &self.gram {
            Gram::Integer(panels) => {
                if let Some(panels) = &**panels {
                    kernel.integer_product::<FRAMES>(panels, x, &mut self.rounded, output);
                }
            }
            Gram::Float(panels) => kernel.float_product::<FRAMES>(panels, x, output),
            Gram::OfBasis(panels) => {
                let LaneWeights { users, weights: [re, im], spread, correlated } = &mut self.lane_weights;
                let shift = (re.len() / *users).ilog2();
                spread.fill(Lanes::ZERO);
                for bit in vector_steps(re.len()) {
                    let user = bit >> shift;
                    spread[user] = spread[user] + re[bit] * x[bit];
                    spread[*users + user] = spread[*users + user] + im[bit] * x[bit];
                }
                kernel.float_product::<FRAMES>(panels, spread, correlated);
                for bit in vector_steps(re.len()) {
                    output[bit] = re[bit] * correlated[bit >> shift] + im[bit] * correlated[*users + (bit >> shift)];
                }
            }
        }
    }
}
