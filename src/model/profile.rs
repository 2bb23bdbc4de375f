//! How far codes are from looking random, found at about the cost of detecting one frame.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Basis;
use crate::codes::{Codes, Origin};
use crate::kernel::{BitMatrix, Kernel, LANES, Precision, vector_steps};
use crate::memo::Prepared;

/// All pairs among this many users are measured exactly.
const SAMPLED_USERS: usize = 32;
/// All pairs among all users are screened on the signs of this many chips.
const SKETCH_WORDS: usize = 8;
const POWER_STEPS: usize = 6;

/// The correlations among a codebook's signatures, each scaled to unit energy.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Profile {
    /// N times the mean squared correlation, where that is clearly not the 1 of random codes; otherwise 1.
    pub interference_factor: f32,
    /// The largest eigenvalue of the correlation matrix, from below.
    pub top_eigenvalue: f32,
    pub closest: Pair,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pair {
    pub users: (usize, usize),
    /// The magnitude of the correlation.
    pub correlation: f32,
}

impl Prepared for Profile {
    fn bytes(&self) -> usize {
        size_of::<Self>()
    }
}

impl Profile {
    pub fn of(codes: &Codes) -> Self {
        if codes.origin() == Origin::Drawn {
            return Self { interference_factor: 1.0, top_eigenvalue: random_edge(codes), closest: Pair::default() };
        }
        // Codes that change with every frame are judged by the typical one of three.
        let measure = || match codes.each_frame() {
            None => Self::measure(codes),
            Some(frames) => {
                let mut three = [0, frames.len() / 2, frames.len() - 1].map(|frame| Self::measure(&frames[frame]));
                three.sort_by(|a, b| a.top_eigenvalue.total_cmp(&b.top_eigenvalue));
                three[1]
            }
        };
        Arc::unwrap_or_clone(codes.memo().get(measure))
    }

    pub fn is_orthogonal(&self) -> bool {
        self.top_eigenvalue < 1.001 && self.closest.correlation < 1e-4
    }

    /// Whether two codes are more alike than random codes of this size are, even once in 10,000 codebooks.
    pub fn has_close_pair(&self, codes: &Codes) -> bool {
        let pairs = (codes.users() as f32).powi(2) / 2.0;
        let by_chance = (2.0 * (1e4 * pairs).ln() / codes.chips() as f32).sqrt();
        self.closest.correlation > by_chance.clamp(0.5, 0.999)
    }

    /// Whether many codes share a direction, which makes message passing oscillate along it.
    pub fn has_shared_direction(&self, codes: &Codes) -> bool {
        self.top_eigenvalue > (1.25 * random_edge(codes) + 0.3).max(2.5)
    }

    fn measure(codes: &Codes) -> Self {
        let basis = Basis::new(codes.clone(), codes.is_complex());
        let users = codes.users();
        let norm = |user| basis.inner_products(user, user)[0][0].sqrt().max(1e-15);
        let norms: Vec<f32> = (0..users).map(norm).collect();
        let pair = |(a, b): (usize, usize)| {
            let [[re, im], _] = basis.inner_products(a, b).map(|row| row.map(|dot| dot / (norms[a] * norms[b])));
            Pair { users: (a, b), correlation: (re * re + im * im).sqrt() }
        };
        let count = users.min(SAMPLED_USERS);
        let all_pairs = (0..count).flat_map(|b| (0..b).map(move |a| (a * users / count, b * users / count)));
        let sampled: Vec<Pair> = all_pairs.map(pair).collect();
        let pairs = sampled.len().max(1) as f32;
        let interference_factor =
            codes.chips() as f32 * sampled.iter().map(|pair| pair.correlation.powi(2)).sum::<f32>() / pairs;
        // Far past the threshold load the search would cost more than detection, and could add nothing to the verdict.
        let searched = users > count && users <= 4 * codes.chips();
        let suspects = if searched { suspect_pairs(codes) } else { Vec::new() };
        let candidates = sampled.into_iter().chain(suspects.into_iter().map(pair));
        let top_eigenvalue = top_eigenvalue(&basis, &norms);
        let concentrated = interference_factor > 1.0 + 7.0 * (2.0 / pairs).sqrt() + 14.0 / pairs;
        let nearly_orthogonal = interference_factor < 0.3 && top_eigenvalue < 1.25;
        Self {
            interference_factor: if concentrated || nearly_orthogonal { interference_factor } else { 1.0 },
            top_eigenvalue,
            closest: candidates.max_by(|a, b| a.correlation.total_cmp(&b.correlation)).unwrap_or_default(),
        }
    }
}

/// The largest eigenvalue of large random codes at this load (Marchenko and Pastur).
fn random_edge(codes: &Codes) -> f32 {
    (1.0 + (codes.users() as f32 / codes.chips() as f32).sqrt()).powi(2)
}

fn top_eigenvalue(basis: &Basis, norms: &[f32]) -> f32 {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut vector: Vec<f32> = (0..basis.width()).map(|_| generator.random::<f32>() - 0.4).collect();
    let mut samples = vec![0.0; basis.dims()];
    let mut growth = 0.0;
    let length = |vector: &[f32]| Kernel::active().dot(vector, vector).sqrt().max(1e-15);
    let divide = |vector: &mut [f32]| vector.iter_mut().zip(norms.iter().cycle()).for_each(|(x, norm)| *x /= norm);
    for _ in 0..POWER_STEPS {
        let scale = length(&vector).recip();
        divide(&mut vector);
        samples.fill(0.0);
        basis.add_spread(Precision::Full, scale, &vector, &mut samples);
        basis.correlate(Precision::Full, &samples, &mut vector);
        divide(&mut vector);
        growth = length(&vector);
    }
    growth
}

/// For each user, the other whose signs agree or disagree most on a spread of chips, if that is notable.
fn suspect_pairs(codes: &Codes) -> Vec<(usize, usize)> {
    let users = codes.users();
    let chips = codes.chips();
    let kernel = Kernel::active();
    let words = (chips / 32).clamp(1, SKETCH_WORDS);
    let length = chips.min(32 * words);
    let stride = (chips / 32 / words).max(1);
    let sketch = BitMatrix::from_rows(users, length, |user, word| match codes.bits() {
        Some(bits) => bits.word(user, word * stride),
        None => (0..length.min(32))
            .fold(0, |bits, bit| bits | u32::from(codes.planes()[0].get(user, 32 * word * stride + bit) < 0.0) << bit),
    });
    // A score is the size of the sketched inner product, above the partner's index.
    const INDEX_BITS: u32 = 23;
    let mut best = vec![[0_u32; LANES]; sketch.bands()];
    kernel.vectorised(
        #[inline(always)]
        || {
            for (right, best) in best.iter_mut().enumerate() {
                for left in 0..=right {
                    let counts = kernel.differences(&sketch, left, right);
                    for row in vector_steps(LANES) {
                        let partner = (left * LANES + row) as u32;
                        let first_user = (right * LANES) as u32;
                        *best = std::array::from_fn(|lane| {
                            let score = (length as u32).abs_diff(2 * counts[row].0[lane]) << INDEX_BITS | partner;
                            best[lane].max(if partner < first_user + lane as u32 { score } else { 0 })
                        });
                    }
                }
            }
        },
    );
    let notable = |&(_, &score): &(usize, &u32)| (score >> INDEX_BITS) as usize * 10 >= 3 * length;
    let scores = best.as_flattened()[..users].iter().enumerate().filter(notable);
    scores.map(|(user, score)| (*score as usize % (1 << INDEX_BITS), user)).collect()
}
