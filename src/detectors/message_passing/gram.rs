//! The Gram matrix `W = HᵀH`, or that of the basis, in the form that multiplies fastest.

use std::sync::Arc;

use num_complex::Complex32;

use super::space::per_column;
use crate::kernel::{BitMatrix, ComplexPanels, FloatPanels, IntegerPanels, Kernel, LANES, Lanes, Words, vector_steps};
use crate::memo::Prepared;
use crate::model::Channel;

/// Integers round the symbols to 15 bits of the strongest user's, so they serve only users within this ratio of powers.
const MAX_INTEGER_SPREAD: f32 = 32.0;

/// Which matrix a channel's products use. All but the first belong to the basis, and need the users' weights around
/// them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// `W` itself.
    Whole,
    /// Real codes: one real matrix, for each part of the weighted symbols.
    Real,
    /// Complex codes in complex samples: a Hermitian matrix.
    Hermitian,
    /// Complex codes in real samples: a real matrix on both parts at once.
    Passband,
}

impl Form {
    pub fn of(channel: &Channel, integer: bool) -> Self {
        let basis = channel.basis();
        let form = match (channel.codes().is_complex(), basis.has_complex_samples()) {
            (false, _) => Self::Real,
            (true, true) => Self::Hermitian,
            (true, false) => Self::Passband,
        };
        let is_quick = integer && form == Self::Real;
        let whole_is_smaller = !is_quick && !channel.is_time_varying() && channel.columns() < basis.width();
        if channel.is_plain() || whole_is_smaller { Self::Whole } else { form }
    }

    /// The multiply-adds in a product with one frame.
    pub fn size(self, channel: &Channel) -> usize {
        let basis = channel.basis();
        match self {
            Self::Whole => channel.columns().pow(2),
            Self::Real => basis.users() * basis.width(),
            Self::Hermitian => 3 * basis.users().pow(2),
            Self::Passband => basis.width().pow(2),
        }
    }
}

/// Whether a channel's products are quicker in integers, and lose nothing by them.
pub(super) fn suits_integers(channel: &Channel) -> bool {
    let is_complex = channel.codes().is_complex() && channel.basis().has_complex_samples();
    let has_kernel = channel.codes().bits().is_some() || is_complex;
    // Complex codes may differ in energy, so even gains need not mean even users, nor the other way round.
    let are_users_even = || {
        is_even(channel.user_weights().map(|(weight, _)| weight.norm_sqr()))
            && (!is_complex || is_even(channel.at(0).energies()))
    };
    Kernel::active().prefers_integers() && has_kernel && channel.is_binary_on_fixed_codes() && are_users_even()
}

fn is_even(powers: impl Iterator<Item = f32>) -> bool {
    let present = powers.filter(|&power| power > 0.0);
    let (least, most) = present.fold((f32::MAX, 0.0_f32), |(least, most), power| (least.min(power), most.max(power)));
    most <= MAX_INTEGER_SPREAD * least
}

/// A Gram matrix with the scratch space for its products.
pub(super) struct Gram<const FRAMES: usize> {
    form: Form,
    entries: Entries<FRAMES>,
}

enum Entries<const FRAMES: usize> {
    /// For ±1 codes, N times the matrix has small integers.
    Integer {
        panels: Arc<Option<IntegerPanels<FRAMES>>>,
        rounded: Vec<Words>,
    },
    Float(Arc<FloatPanels>),
    FixedPoint {
        panels: Arc<ComplexPanels>,
        rounded: Vec<Words>,
    },
    Gauss {
        panels: Arc<GaussPanels>,
        sum: Vec<Lanes>,
        product: Vec<Lanes>,
    },
}

/// `A + jB`, with the `A + B` that Gauss's three multiplications need.
struct GaussPanels {
    re: FloatPanels,
    im: FloatPanels,
    sum: FloatPanels,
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

impl Prepared for ComplexPanels {
    fn bytes(&self) -> usize {
        self.bytes()
    }
}

impl Prepared for GaussPanels {
    fn bytes(&self) -> usize {
        3 * self.re.bytes()
    }
}

impl<const FRAMES: usize> Gram<FRAMES> {
    /// `None` if the codes have no such form, or the integers are too large.
    pub fn integer(channel: &Channel, form: Form) -> Option<Self> {
        let codes = channel.codes();
        if form == Form::Hermitian && (FRAMES == 1 || Kernel::active().prefers_fixed_point_side_by_side()) {
            let users = codes.users();
            let panels = codes.memo().get(|| {
                let gram = &channel.basis().gram().0;
                let entry =
                    |row, column| Complex32::new(gram[(row, column)] as f32, gram[(users + row, column)] as f32);
                ComplexPanels::from_fn(users, entry)
            });
            let rounded = vec![Words::default(); 2 * users.div_ceil(LANES) * FRAMES];
            return Some(Self { form, entries: Entries::FixedPoint { panels, rounded } });
        }
        let bits = codes.bits()?;
        let panels = codes.memo().get(|| integer_panels(bits, codes.users(), codes.chips()));
        let rounded = vec![Words::default(); (codes.users().div_ceil(LANES) * FRAMES).div_ceil(2)];
        panels.is_some().then_some(Self { form, entries: Entries::Integer { panels, rounded } })
    }

    pub fn float(channel: &Channel, form: Form) -> Self {
        let basis = channel.basis();
        let users = basis.users();
        let memo = channel.codes().memo();
        // The sum of the K × K blocks that begin at these rows of the first column.
        let block = |firsts: &[usize]| {
            let gram = &basis.gram().0;
            let entry = |row: usize, column| firsts.iter().map(|first| gram[(first + row, column)]).sum::<f64>();
            FloatPanels::from_fn(users, |row, column| entry(row, column) as f32)
        };
        let entries = match form {
            Form::Whole if !channel.is_plain() => Entries::Float(channel.memo().get(|| {
                let gram = channel.at(0).gram();
                FloatPanels::from_fn(gram.nrows(), |row, column| gram[(row, column)] as f32)
            })),
            Form::Whole | Form::Real => Entries::Float(memo.get(|| block(&[0]))),
            Form::Hermitian => Entries::Gauss {
                panels: memo.get(|| GaussPanels { re: block(&[0]), im: block(&[users]), sum: block(&[0, users]) }),
                sum: per_column::<FRAMES>(users),
                product: per_column::<FRAMES>(users),
            },
            Form::Passband => Entries::Float(memo.get(|| {
                // Each part is padded to whole panels.
                let part = users.next_multiple_of(LANES);
                let gram = &basis.gram().0;
                let index = |at: usize| (at % part < users).then_some(at / part * users + at % part);
                let entry = |row, column| index(row).zip(index(column)).map_or(0.0, |at| gram[at] as f32);
                FloatPanels::from_fn(2 * part, entry)
            })),
        };
        Self { form, entries }
    }

    pub fn form(&self) -> Form {
        self.form
    }

    /// `output = matrix × input`. For a matrix of the basis, both hold real parts and then any imaginary parts.
    #[inline(always)]
    pub fn multiply(&mut self, kernel: Kernel, parts: usize, input: &[Lanes], output: &mut [Lanes]) {
        let length = input.len() / if self.form == Form::Real { parts } else { 1 };
        let each_part = input.chunks_exact(length).zip(output.chunks_exact_mut(length));
        match &mut self.entries {
            Entries::Integer { panels, rounded } => {
                let Some(panels) = &**panels else { return };
                for (input, output) in each_part {
                    kernel.integer_product::<FRAMES>(panels, input, rounded, output);
                }
            }
            Entries::Float(panels) => {
                each_part.for_each(|(input, output)| kernel.float_product::<FRAMES>(panels, input, output));
            }
            Entries::FixedPoint { panels, rounded } => kernel.complex_product::<FRAMES>(panels, input, rounded, output),
            Entries::Gauss { panels, sum, product } => {
                let (x, y) = input.split_at(sum.len());
                let (re, im) = output.split_at_mut(sum.len());
                for at in vector_steps(sum.len()) {
                    sum[at] = x[at] + y[at];
                }
                kernel.float_product::<FRAMES>(&panels.re, x, re);
                kernel.float_product::<FRAMES>(&panels.im, y, product);
                kernel.float_product::<FRAMES>(&panels.sum, sum, im);
                for at in vector_steps(sum.len()) {
                    im[at] = im[at] - re[at] - product[at];
                    re[at] = re[at] - product[at];
                }
            }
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
