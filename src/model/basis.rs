//! The real waveforms that every frame is a weighted sum of.

use std::iter::zip;
use std::sync::Arc;

use super::Phase;
use crate::codes::{Codes, Plane};
use crate::kernel::{CarrierMatrix, Kernel, LANES, LaneSet, Lanes, Precision, Rows, Tables, vector_steps};
use crate::matrix::Matrix;
use crate::memo::Prepared;

/// Codes, scaled by `1/√N`, as a real matrix from weights to samples.
///
/// Complex weights are K real parts followed by K imaginary parts, and complex samples likewise. Real samples are the
/// real part of the sum, which is what a receiver that samples an intermediate frequency sees.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    codes: Codes,
    complex_samples: bool,
    /// Present if `codes` are ±1 codes on carriers.
    carriers: Option<Arc<CarrierMatrix>>,
}

/// One real product in `samples = codes × weights`. Index 0 is a real part and 1 an imaginary part.
#[derive(Clone, Copy)]
struct Term {
    samples: usize,
    codes: usize,
    weights: usize,
    sign: f32,
}

const TERMS: [Term; 4] = [
    Term { samples: 0, codes: 0, weights: 0, sign: 1.0 },
    Term { samples: 0, codes: 1, weights: 1, sign: -1.0 },
    Term { samples: 1, codes: 0, weights: 1, sign: 1.0 },
    Term { samples: 1, codes: 1, weights: 0, sign: 1.0 },
];

/// Scratch space for [`Basis::correlate_side_by_side`].
#[derive(Default)]
pub(crate) struct Strip {
    samples: Vec<Lanes>,
    tables: Box<Tables>,
    /// For complex codes: the imaginary parts of the samples, and their products with those of the codes.
    imaginary: Vec<Lanes>,
    products: Vec<Lanes>,
}

impl Strip {
    /// The chips in a strip. With packed codes it stays in the nearest cache, beside the tables. Dense codes may have
    /// to come from memory, which wants long runs of each row.
    const PACKED_CHIPS: usize = 128;
    const DENSE_CHIPS: usize = 1024;
}

/// The real part of complex codes less their imaginary part.
struct Differences(Vec<f32>);

impl Prepared for Differences {
    fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }
}

/// The inner products of all the waveforms.
#[derive(Debug)]
pub(crate) struct BasisGram(pub Matrix);

impl Prepared for BasisGram {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

/// Codes with each user's carrier multiplied in.
struct OnCarriers {
    dense: Codes,
    compact: Option<Arc<CarrierMatrix>>,
}

impl Prepared for OnCarriers {
    fn bytes(&self) -> usize {
        self.dense.bytes() + self.compact.as_ref().map_or(0, |matrix| matrix.bytes())
    }
}

impl Basis {
    pub fn new(codes: Codes, complex_samples: bool) -> Self {
        Self { codes, complex_samples, carriers: None }
    }

    /// The same with each user's code on a carrier that advances by its `steps` a sample.
    /// The newest such codes are kept with the original ones.
    pub fn on_carriers(&self, steps: &[Phase]) -> Self {
        let key: Vec<u64> = steps.iter().map(|step| step.to_bits()).collect();
        let kept = self.codes.memo().get_keyed(&key, || {
            // The compact form has a user in each lane.
            let signs = self.codes.bits().filter(|_| self.users() >= LANES).cloned();
            let phasor = |user: usize, chip: usize| steps[user].times(chip as u64).phasor();
            let compact = signs.map(|signs| Arc::new(CarrierMatrix::new(signs, phasor)));
            OnCarriers { dense: self.modulated(steps), compact }
        });
        Self { codes: kept.dense.clone(), complex_samples: self.complex_samples, carriers: kept.compact.clone() }
    }

    fn modulated(&self, steps: &[Phase]) -> Codes {
        let planes = self.codes.planes();
        let chips = self.codes.chips();
        let [mut re, mut im] = [0, 1].map(|part| match planes.get(part) {
            Some(plane) => plane.to_dense(self.users(), chips),
            None => vec![0.0; self.users() * chips],
        });
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                for ((re, im), step) in re.chunks_exact_mut(chips).zip(im.chunks_exact_mut(chips)).zip(steps) {
                    for (chip, (re, im)) in re.iter_mut().zip(im).enumerate() {
                        let rotated = step.times(chip as u64).phasor() * num_complex::Complex32::new(*re, *im);
                        *re = rotated.re;
                        *im = rotated.im;
                    }
                }
            },
        );
        self.codes.with_planes(vec![Plane::dense(re, chips), Plane::dense(im, chips)])
    }

    pub fn codes(&self) -> &Codes {
        &self.codes
    }

    pub fn users(&self) -> usize {
        self.codes.users()
    }

    pub fn has_complex_samples(&self) -> bool {
        self.complex_samples
    }

    pub fn has_complex_weights(&self) -> bool {
        self.complex_samples || self.codes.is_complex()
    }

    /// The number of real parts in a weight.
    pub fn parts(&self) -> usize {
        1 + usize::from(self.has_complex_weights())
    }

    /// The number of real weights.
    pub fn width(&self) -> usize {
        self.users() * self.parts()
    }

    /// The number of real values in a frame.
    pub fn dims(&self) -> usize {
        self.codes.chips() << usize::from(self.complex_samples)
    }

    /// Adds `scale` times the weighted sum of the waveforms to `samples`.
    pub fn add_spread(&self, precision: Precision, scale: f32, weights: &[f32], samples: &mut [f32]) {
        let users = self.users();
        let chips = self.codes.chips();
        for term in self.terms() {
            let weights = &weights[term.weights * users..];
            let samples = &mut samples[term.samples * chips..];
            let scale = scale * term.sign / (chips as f32).sqrt();
            self.codes.planes()[term.codes].add_spread(precision, scale, &weights[..users], &mut samples[..chips]);
        }
    }

    /// The inner product of a frame with each waveform.
    pub fn correlate(&self, precision: Precision, frame: &[f32], output: &mut [f32]) {
        let users = self.users();
        let chips = self.codes.chips();
        let scale = self.chip_amplitude();
        output.fill(0.0);
        if let Some(matrix) = self.carriers() {
            return Kernel::active().carrier_dots(matrix, scale, &frame[..2 * chips], output);
        }
        if let Some(rows) = self.codes.complex_rows().filter(|_| self.complex_samples) {
            let frame = frame[..2 * chips].split_at(chips).into();
            let output = output[..2 * users].split_at_mut(users).into();
            return Kernel::active().add_conjugate_row_dots(rows, scale, frame, output);
        }
        for term in self.terms() {
            let frame = &frame[term.samples * chips..];
            let output = &mut output[term.weights * users..];
            let scale = term.sign / (chips as f32).sqrt();
            self.codes.planes()[term.codes].add_correlations(precision, scale, &frame[..chips], &mut output[..users]);
        }
    }

    /// The same for frame after frame, at full precision.
    pub fn correlate_each(&self, frames: &[f32], output: &mut [f32]) {
        match self.carriers() {
            Some(matrix) => Kernel::active().carrier_dots(matrix, self.chip_amplitude(), frames, output),
            None => zip(frames.chunks_exact(self.dims()), output.chunks_exact_mut(self.width()))
                .for_each(|(frame, output)| self.correlate(Precision::Full, frame, output)),
        }
    }

    /// Whether many frames are correlated more quickly side by side than by [`Basis::correlate_each`].
    pub fn gains_from_side_by_side(&self) -> bool {
        self.carriers().is_none() || !Kernel::active().groups_carrier_dots()
    }

    /// The same for up to sixteen frames, each in its lane of `output`. Gives their energies.
    /// Spare lanes hold finite rubbish.
    pub fn correlate_side_by_side(&self, frames: &[f32], scratch: &mut Strip, output: &mut [Lanes]) -> Lanes {
        let kernel = Kernel::active();
        let users = self.users();
        let chips = self.codes.chips();
        let rows = Rows::consecutive(LaneSet::first(frames.len() / self.dims()), self.dims());
        let scale = self.chip_amplitude();
        let length = if self.codes.bits().is_some() { Strip::PACKED_CHIPS } else { Strip::DENSE_CHIPS };
        scratch.samples.resize(length.min(chips), Lanes::ZERO);
        output.fill(Lanes::ZERO);
        if let Some(planes) = self.codes.complex_rows().filter(|_| self.complex_samples) {
            return self.correlate_by_gauss(planes, frames, &rows, scratch, output);
        }
        let mut energies = Lanes::ZERO;
        for part in 0..=usize::from(self.complex_samples) {
            for first in (0..chips).step_by(length) {
                let strip = &mut scratch.samples[..length.min(chips - first)];
                kernel.rows_to_lanes(&frames[part * chips + first..], &rows, strip);
                energies = energies + kernel.squares(strip);
                for term in self.terms().filter(|term| term.samples == part) {
                    let plane = &self.codes.planes()[term.codes];
                    let output = &mut output[term.weights * users..][..users];
                    plane.add_correlations_side_by_side(term.sign * scale, first, strip, &mut scratch.tables, output);
                }
            }
        }
        energies
    }

    /// For complex codes and samples, in three real products: `(A − jB)(x + jy)` has the real part `Ax + By` and the
    /// imaginary part `(A − B)(x + y) − Ax + By`.
    fn correlate_by_gauss(
        &self,
        [a, b]: [&[f32]; 2],
        frames: &[f32],
        rows: &Rows,
        scratch: &mut Strip,
        output: &mut [Lanes],
    ) -> Lanes {
        let kernel = Kernel::active();
        let chips = self.codes.chips();
        let scale = self.chip_amplitude();
        let differences = self.codes.memo().get(|| Differences(a.iter().zip(b).map(|(a, b)| a - b).collect()));
        let (re, im) = output.split_at_mut(self.users());
        let Strip { samples, imaginary, products, .. } = scratch;
        imaginary.resize(samples.len(), Lanes::ZERO);
        products.clear();
        products.resize(re.len(), Lanes::ZERO);
        let mut energies = Lanes::ZERO;
        for first in (0..chips).step_by(samples.len()) {
            let length = samples.len().min(chips - first);
            let x = &mut samples[..length];
            let y = &mut imaginary[..length];
            kernel.rows_to_lanes(&frames[first..], rows, x);
            kernel.rows_to_lanes(&frames[chips + first..], rows, y);
            energies = energies + kernel.squares(x) + kernel.squares(y);
            kernel.add_row_dots_side_by_side(&a[first..], chips, scale, x, re);
            kernel.add_row_dots_side_by_side(&b[first..], chips, scale, y, products);
            vector_steps(length).for_each(|chip| x[chip] = x[chip] + y[chip]);
            kernel.add_row_dots_side_by_side(&differences.0[first..], chips, scale, x, im);
        }
        for user in vector_steps(re.len()) {
            im[user] = im[user] - re[user] + products[user];
            re[user] = re[user] + products[user];
        }
        energies
    }

    /// The inner products of two users' waveforms, indexed by the part of each one's weight.
    pub fn inner_products(&self, user: usize, other: usize) -> [[f32; 2]; 2] {
        let planes = self.codes.planes();
        let chips = self.codes.chips();
        let mut dots = [[0.0; 2]; 2];
        for (a, plane) in planes.iter().enumerate() {
            for (b, other_plane) in planes.iter().enumerate() {
                dots[a][b] = plane.dot(user, other_plane, other, chips) / chips as f32;
            }
        }
        let mut products = [[0.0; 2]; 2];
        for (a, b) in self.term_pairs() {
            products[a.weights][b.weights] += a.sign * b.sign * dots[a.codes][b.codes];
        }
        products
    }

    /// All the inner products, in double precision. The two parts of a weight on real codes never meet and have the
    /// same matrix, which is given once.
    pub fn gram(&self) -> Arc<BasisGram> {
        let key = self.codes.is_complex() && self.complex_samples;
        self.codes.memo().get_keyed(&[key.into()], || {
            let users = self.users();
            let planes = plane_gram(&self.codes);
            if !self.codes.is_complex() {
                return BasisGram(planes);
            }
            let mut gram = Matrix::zeros(self.width(), self.width());
            for (a, b) in self.term_pairs() {
                for user in 0..users {
                    let block = &mut gram.column_mut(b.weights * users + user)[a.weights * users..][..users];
                    let dots = &planes.column(b.codes * users + user)[a.codes * users..];
                    block.iter_mut().zip(dots).for_each(|(entry, dot)| *entry += f64::from(a.sign * b.sign) * dot);
                }
            }
            BasisGram(gram)
        })
    }

    /// `1/√N`.
    fn chip_amplitude(&self) -> f32 {
        (self.codes.chips() as f32).sqrt().recip()
    }

    fn carriers(&self) -> Option<&CarrierMatrix> {
        self.carriers.as_deref().filter(|_| self.complex_samples)
    }

    fn terms(&self) -> impl Iterator<Item = Term> + use<> {
        let samples = usize::from(self.complex_samples);
        let codes = usize::from(self.codes.is_complex());
        TERMS.into_iter().filter(move |term| term.samples <= samples && term.codes <= codes)
    }

    /// The terms that meet in the same samples.
    fn term_pairs(&self) -> impl Iterator<Item = (Term, Term)> {
        self.terms().flat_map(|a| self.terms().filter(move |b| a.samples == b.samples).map(move |b| (a, b)))
    }
}

/// The inner products over N of all the rows of all the planes.
fn plane_gram(codes: &Codes) -> Matrix {
    let users = codes.users();
    let chips = codes.chips();
    let planes = codes.planes();
    let size = planes.len() * users;
    let per_chip = (chips as f64).recip();
    let Some(bits) = codes.bits() else {
        let mut gram = Matrix::gram(size, chips, |row, chip| f64::from(planes[row / users].get(row % users, chip)));
        (0..size).for_each(|column| gram.column_mut(column).iter_mut().for_each(|entry| *entry *= per_chip));
        return gram;
    };
    let mut gram = Matrix::zeros(size, size);
    for (left, right) in (0..bits.bands()).flat_map(|left| (0..=left).map(move |right| (left, right))) {
        for (column, counts) in (left * LANES..users).zip(Kernel::active().differences(bits, left, right)) {
            for (entry, count) in gram.column_mut(column)[right * LANES..].iter_mut().zip(counts.0) {
                *entry = (chips as f64 - 2.0 * f64::from(count)) * per_chip;
            }
        }
    }
    gram.mirror_upper();
    gram
}
