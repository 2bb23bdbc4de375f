//! Shift-register sequences, and the families made of them. A `true` chip is bit 1, which is sent as −1.

use num_complex::Complex32;
use rustfft::FftPlanner;

use crate::{Error, Result};

pub(super) const DEGREES: std::ops::RangeInclusive<u32> = 3..=16;
const FIELD: &str = "codes.polynomials";

/// A primitive polynomial of each degree, as exponents. Stored requests depend on these: never change one.
const PRIMITIVE: [&[u32]; 14] = [
    &[3, 1, 0],
    &[4, 1, 0],
    &[5, 2, 0],
    &[6, 1, 0],
    &[7, 3, 0],
    &[8, 4, 3, 2, 0],
    &[9, 4, 0],
    &[10, 3, 0],
    &[11, 2, 0],
    &[12, 6, 4, 1, 0],
    &[13, 4, 3, 1, 0],
    &[14, 10, 6, 1, 0],
    &[15, 1, 0],
    &[16, 12, 3, 1, 0],
];

/// The customary partners that make preferred pairs with [`PRIMITIVE`].
const PARTNERS: [&[u32]; 6] =
    [&[5, 4, 3, 2, 0], &[6, 5, 2, 1, 0], &[7, 3, 2, 1, 0], &[9, 6, 4, 3, 0], &[10, 8, 3, 2, 0], &[11, 8, 5, 2, 0]];

/// By how many chips G2 is delayed for PRN 1 to 210, from IS-GPS-200. PRNs 34 and 37 share a code.
pub(super) const GPS_DELAYS: [usize; 210] = [
    5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258, 469, 470, 471, 472, 473, 474, 509, 512, 513,
    514, 515, 516, 859, 860, 861, 862, 863, 950, 947, 948, 950, 67, 103, 91, 19, 679, 225, 625, 946, 638, 161, 1001,
    554, 280, 710, 709, 775, 864, 558, 220, 397, 55, 898, 759, 367, 299, 1018, 729, 695, 780, 801, 788, 732, 34, 320,
    327, 389, 407, 525, 405, 221, 761, 260, 326, 955, 653, 699, 422, 188, 438, 959, 539, 879, 677, 586, 153, 792, 814,
    446, 264, 1015, 278, 536, 819, 156, 957, 159, 712, 885, 461, 248, 713, 126, 807, 279, 122, 197, 693, 632, 771, 467,
    647, 203, 145, 175, 52, 21, 237, 235, 886, 657, 634, 762, 355, 1012, 176, 603, 130, 359, 595, 68, 386, 797, 456,
    499, 883, 307, 127, 211, 121, 118, 163, 628, 853, 484, 289, 811, 202, 1021, 463, 568, 904, 670, 230, 911, 684, 309,
    644, 932, 12, 314, 891, 212, 185, 675, 503, 150, 395, 345, 846, 798, 992, 357, 995, 877, 112, 144, 476, 193, 109,
    445, 291, 87, 399, 292, 901, 339, 208, 711, 189, 263, 537, 663, 942, 173, 900, 30, 500, 935, 556, 373, 85, 652,
    310,
];

/// Two sequences whose sums, at each relative shift, make a family.
pub(super) struct Pair {
    pub first: Vec<bool>,
    pub second: Vec<bool>,
}

impl Pair {
    pub fn gold(degree: u32, polynomials: Option<&[Vec<u32>]>) -> Result<Self> {
        let Some(polynomials) = polynomials else {
            let first = maximal(degree, default_polynomial(degree))?;
            let second = match PARTNERS.iter().find(|partner| partner[0] == degree) {
                Some(partner) => maximal(degree, partner)?,
                None => decimated(&first, if degree % 2 == 1 { 3 } else { 5 }),
            };
            return Ok(Self { first, second });
        };
        let [first, second] = exactly(polynomials, "gold takes a pair, such as [[5,2,0],[5,4,3,2,0]]")?;
        let pair = Self { first: maximal(degree, first)?, second: maximal(degree, second)? };
        let bound = 1 + (1 << (degree / 2 + 1));
        match pair.cross_correlations().find(|value| ![-bound, -1, bound - 2].contains(value)) {
            None => Ok(pair),
            Some(value) => Err(Error::value(
                FIELD,
                format!(
                    "polynomials {first:?} and {second:?} are not a preferred pair: their cross-correlation takes the \
                     value {value}, not only {}, -1 and {}; leave polynomials out to get one",
                    -bound,
                    bound - 2
                ),
            )),
        }
    }

    pub fn kasami(degree: u32, polynomials: Option<&[Vec<u32>]>) -> Result<Self> {
        let first = match polynomials {
            Some(polynomials) => maximal(degree, &exactly::<1>(polynomials, "kasami takes one, such as [[6,1,0]]")?[0]),
            None => maximal(degree, default_polynomial(degree)),
        }?;
        // Some starting points decimate to all zeros, but never one that is itself a 1, as the first chip is.
        let second = decimated(&first, (1 << (degree / 2)) + 1);
        Ok(Self { first, second })
    }

    /// G1 and G2. IS-GPS-200 writes their polynomials as delays, which are the reciprocals of these.
    pub fn gps() -> Result<Self> {
        Ok(Self { first: maximal(10, &[10, 7, 0])?, second: maximal(10, &[10, 8, 7, 4, 2, 1, 0])? })
    }

    /// A chip of the first sequence plus the second, advanced by `shift`.
    pub fn sum(&self, shift: usize, chip: usize) -> bool {
        self.first[chip] ^ self.second[(chip + shift) % self.second.len()]
    }

    fn cross_correlations(&self) -> impl Iterator<Item = i32> + use<> {
        let length = self.first.len();
        let mut planner = FftPlanner::new();
        let [mut first, second] = [&self.first, &self.second].map(|bits| {
            let mut chips: Vec<_> = bits.iter().map(|&bit| Complex32::from(1.0 - 2.0 * f32::from(bit))).collect();
            planner.plan_fft_forward(length).process(&mut chips);
            chips
        });
        first.iter_mut().zip(second).for_each(|(first, second)| *first *= second.conj());
        planner.plan_fft_inverse(length).process(&mut first);
        first.into_iter().map(move |value| (value.re / length as f32).round() as i32)
    }
}

fn default_polynomial(degree: u32) -> &'static [u32] {
    PRIMITIVE[(degree - DEGREES.start()) as usize]
}

fn exactly<'a, const COUNT: usize>(polynomials: &'a [Vec<u32>], advice: &str) -> Result<&'a [Vec<u32>; COUNT]> {
    let wrong = |_| Error::shape(FIELD, format!("polynomials has {} entries; {advice}", polynomials.len()));
    polynomials.try_into().map_err(wrong)
}

/// One period of the sequence with `Σ s[t + e] = 0` over the exponents `e`, starting from all ones.
fn maximal(degree: u32, exponents: &[u32]) -> Result<Vec<bool>> {
    let shown = &exponents[..exponents.len().min(20)];
    if exponents.iter().max() != Some(&degree) || !exponents.contains(&0) {
        let advice = format!("list its exponents, from {degree} down to 0, as in {:?}", default_polynomial(degree));
        return Err(Error::value(FIELD, format!("polynomial {shown:?} is not primitive of degree {degree}; {advice}")));
    }
    let full = (1_u32 << degree) - 1;
    let taps = exponents.iter().fold(0, |taps, exponent| taps | 1 << exponent) & full;
    let step =
        |state: &u32| Some(state >> 1 | ((state & taps).count_ones() & 1) << (degree - 1)).filter(|&s| s != full);
    let bits: Vec<bool> = std::iter::successors(Some(full), step).map(|state| state & 1 == 1).collect();
    if bits.len() != full as usize {
        let found = format!("polynomial {shown:?} is not primitive: its period is {}, not {full}", bits.len());
        return Err(Error::value(FIELD, format!("{found}; {:?} is one that is", default_polynomial(degree))));
    }
    Ok(bits)
}

fn decimated(bits: &[bool], step: usize) -> Vec<bool> {
    (0..bits.len()).map(|chip| bits[chip * step % bits.len()]).collect()
}
