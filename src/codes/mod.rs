//! Codebooks: each user's signature, and the products with it.

mod family;
mod frames;
mod plane;
mod scrambling;
mod sequence;

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2};
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

pub use family::{Family, FamilyName};
pub(crate) use plane::Plane;
pub(crate) use scrambling::scrambling_chips;

use crate::kernel::{BitMatrix, Kernel};
use crate::memo::Memo;
use crate::real::{Real, checked_peak, finite, unit_for};
use crate::{Error, Result};

/// The spreading codes of K users, N chips each.
///
/// Codes of ±1 are held at one bit a chip. Clones share the chips and whatever detectors have prepared from them, so
/// keep a `Codes` for as long as its frames keep coming.
#[derive(Clone, Debug)]
pub struct Codes(Arc<Codebook>);

#[derive(Debug)]
struct Codebook {
    users: usize,
    chips: usize,
    /// The real part, then the imaginary part if there is one.
    planes: Vec<Plane>,
    /// What a stored 1 stands for.
    unit: f64,
    origin: Origin,
    /// Each user's PRN, if the codes are GPS C/A.
    prns: OnceLock<Vec<usize>>,
    memo: Memo,
    /// Present if the codes change with every frame. `planes` are then the first frame's.
    frames: Option<Vec<Codes>>,
}

impl Codebook {
    fn new(planes: Vec<Plane>, (users, chips): (usize, usize), unit: f64, origin: Origin) -> Self {
        Self { users, chips, planes, unit, origin, prns: OnceLock::new(), memo: Memo::default(), frames: None }
    }

    fn own_bytes(&self) -> usize {
        size_of::<Self>() + self.planes.iter().map(Plane::bytes).sum::<usize>() + self.memo.bytes()
    }
}

/// How codes came about, where that matters later.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Given,
    /// Given as bits, and said to be.
    Bits,
    /// A plain list of 0s and 1s, read as bits.
    ReadAsBits,
    /// Drawn at random for one trial, so not worth examining.
    Drawn,
}

/// Far past any real system, and small enough that no size overflows.
const MAX_SIDE: usize = 1 << 26;
const MAX_CHIPS_IN_ALL: u64 = 1 << 36;

impl Codes {
    /// Real signatures taken literally, one row to a user.
    ///
    /// # Errors
    /// If the matrix is empty, holds a number that is not finite, or has a row of zeros.
    pub fn from_real<T: Real>(rows: ArrayView2<'_, T>) -> Result<Self> {
        Self::from_parts(&[rows])
    }

    /// Complex signatures, one row to a user.
    ///
    /// # Errors
    /// As [`Codes::from_real`], and if the parts differ in shape.
    pub fn from_complex<T: Real>(re: ArrayView2<'_, T>, im: ArrayView2<'_, T>) -> Result<Self> {
        Self::from_parts(&[re.view(), im.view()])
    }

    /// Chips as bits, one row to a user: 0 is +1 and 1 is −1.
    ///
    /// # Errors
    /// If the matrix is empty or holds another value.
    pub fn from_bits(rows: ArrayView2<'_, u8>) -> Result<Self> {
        check_size(rows.nrows(), rows.ncols())?;
        let flawed = rows.fold(0, |all, bit| all | bit) > 1;
        if let Some(((user, chip), bit)) = flawed.then(|| rows.indexed_iter().find(|&(_, &bit)| bit > 1)).flatten() {
            let found = format!("codes.bits[{user}][{chip}] is {bit}");
            return Err(Error::value("codes.bits", format!("{found}; bits are 0 (for +1) or 1 (for −1)")));
        }
        Ok(Self::signs(pack(rows, |bit| bit == 1), rows.dim(), 1.0, Origin::Bits))
    }

    /// Chips packed eight to a byte, highest bit first, each user starting on a new byte:
    /// `numpy.packbits(bits, axis=1)`.
    ///
    /// # Errors
    /// If the length does not fit the shape.
    pub fn from_packed(bytes: &[u8], users: usize, chips: usize) -> Result<Self> {
        check_size(users, chips)?;
        let row_bytes = chips.div_ceil(8);
        if bytes.len() != users * row_bytes {
            let detail = format!(
                "codes.packed holds {} bytes, but {users} users of {chips} chips take {users} × {row_bytes} = {}; \
                 pack each row by itself, as numpy.packbits(bits, axis=1) does",
                bytes.len(),
                users * row_bytes
            );
            return Err(Error::shape("codes.packed", detail));
        }
        let bits = BitMatrix::from_rows(users, chips, |user, word| {
            let row = &bytes[user * row_bytes..][..row_bytes];
            u32::from_be_bytes(std::array::from_fn(|at| row.get(4 * word + at).copied().unwrap_or(0))).reverse_bits()
        });
        Ok(Self::signs(bits, (users, chips), 1.0, Origin::Bits))
    }

    /// Random ±1 codes, the same for a seed on every platform and in every release.
    ///
    /// The generator is xoshiro256++, seeded by SplitMix64. User after user takes ⌈N/64⌉ outputs, lowest bit first.
    ///
    /// # Errors
    /// If a size is zero or absurdly large.
    pub fn random(users: usize, chips: usize, seed: u64) -> Result<Self> {
        check_size(users, chips)?;
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut output = 0;
        let bits = BitMatrix::from_rows(users, chips, |_, word| {
            output = if word % 2 == 0 { generator.next_u64() } else { output >> 32 };
            output as u32
        });
        Ok(Self::signs(bits, (users, chips), 1.0, Origin::Given))
    }

    /// K, the number of users.
    pub fn users(&self) -> usize {
        self.0.users
    }

    /// N, the number of chips, which is the number of samples in a frame.
    pub fn chips(&self) -> usize {
        self.0.chips
    }

    /// Whether the signatures have an imaginary part.
    pub fn is_complex(&self) -> bool {
        self.0.planes.len() == 2
    }

    /// The real part of the signatures, K × N. Of codes that change with every frame, it is the first frame's.
    pub fn to_real(&self) -> Array2<f64> {
        self.unpack(&self.0.planes[0])
    }

    /// The imaginary part of the signatures, if there is one.
    pub fn to_imaginary(&self) -> Option<Array2<f64>> {
        self.0.planes.get(1).map(|plane| self.unpack(plane))
    }

    /// A plain list as people send it, which may be of bits.
    #[cfg(feature = "formats")]
    pub(crate) fn from_numbers<T: Real>(rows: ArrayView2<'_, T>) -> Result<Self> {
        if crate::real::are_bits(rows.iter().map(|&chip| chip.into())) {
            check_size(rows.nrows(), rows.ncols())?;
            return Ok(Self::signs(pack(rows, |bit| bit.into() == 1.0), rows.dim(), 1.0, Origin::ReadAsBits));
        }
        Self::from_real(rows)
    }

    /// The real (0) or imaginary (1) part of one user's chips.
    #[cfg(feature = "formats")]
    pub(crate) fn row(&self, part: usize, user: usize) -> impl Iterator<Item = f64> + Clone {
        let plane = &self.0.planes[part];
        (0..self.chips()).map(move |chip| finite(f64::from(plane.get(user, chip)) * self.unit()))
    }

    /// Chips of ±1, each given by whether it is negative (1) or not (0).
    #[cfg(feature = "formats")]
    pub(crate) fn from_signs(rows: ArrayView2<'_, u8>) -> Result<Self> {
        check_size(rows.nrows(), rows.ncols())?;
        Ok(Self::signs(pack(rows, |negative| negative == 1), rows.dim(), 1.0, Origin::Given))
    }

    /// Square codes with rows and columns exchanged, if that makes other codes.
    pub(crate) fn transposed(&self) -> Option<Self> {
        /// A larger square is not a table that anyone has typed or exported by hand.
        const MAX_SIDE: usize = 1024;
        if self.users() != self.chips() || self.users() > MAX_SIDE {
            return None;
        }
        if let Some(frames) = self.each_frame() {
            return (frames.len() * self.users() * self.chips() <= 16 * MAX_SIDE * MAX_SIDE)
                .then(|| Self::transposed_frames(frames));
        }
        let re = self.to_real();
        let im = self.to_imaginary().unwrap_or_else(|| Array2::zeros(re.dim()));
        (re != re.t() || im != im.t()).then(|| Self::from_complex(re.t(), im.t()).ok())?
    }

    pub(crate) fn were_given_as_bits(&self) -> bool {
        matches!(self.origin(), Origin::Bits | Origin::ReadAsBits)
    }

    /// Whether all the chips of a user are the same.
    pub(crate) fn is_constant(&self, user: usize) -> bool {
        self.frames().is_none()
            && self
                .planes()
                .iter()
                .all(|plane| (1..self.chips()).all(|chip| plane.get(user, chip) == plane.get(user, 0)))
    }

    /// Fresh ±1 codes for one trial.
    pub(crate) fn draw(users: usize, chips: usize, generator: &mut impl Rng) -> Self {
        Self::signs(BitMatrix::from_stream(users, chips, || generator.next_u64()), (users, chips), 1.0, Origin::Drawn)
    }

    /// One frame of Rayleigh fading: independent complex normal chips of unit mean energy.
    pub(crate) fn draw_rayleigh(users: usize, chips: usize, generator: &mut impl Rng) -> Self {
        let mut chip = |_| (generator.sample::<f64, _>(StandardNormal) * FRAC_1_SQRT_2) as f32;
        let planes = [0; 2].map(|_| Plane::dense((0..users * chips).map(&mut chip).collect(), chips));
        Self::new(planes.into(), (users, chips), 1.0, Origin::Drawn)
    }

    /// Whether every chip is +1 or −1.
    pub(crate) fn is_binary(&self) -> bool {
        self.bits().is_some() && self.0.unit == 1.0
    }

    /// The memory held now, prepared forms included.
    pub(crate) fn bytes(&self) -> usize {
        let frames: usize = self.0.frames.iter().flatten().map(|frame| frame.0.own_bytes()).sum();
        self.0.own_bytes() + frames
    }

    /// The chips, if they are held at one bit each.
    pub(crate) fn bits(&self) -> Option<&BitMatrix> {
        self.0.planes[0].bits()
    }

    pub(crate) fn planes(&self) -> &[Plane] {
        &self.0.planes
    }

    /// The real and the imaginary parts, row after row, if the codes are complex.
    pub(crate) fn complex_rows(&self) -> Option<[&[f32]; 2]> {
        match self.planes() {
            [Plane::Dense { values: re, .. }, Plane::Dense { values: im, .. }] => Some([re, im]),
            _ => None,
        }
    }

    pub(crate) fn unit(&self) -> f64 {
        self.0.unit
    }

    pub(crate) fn origin(&self) -> Origin {
        self.0.origin
    }

    /// Each user's PRN, if the codes are GPS C/A.
    pub(crate) fn prns(&self) -> Option<&[usize]> {
        self.0.prns.get().map(Vec::as_slice)
    }

    fn with_prns(self, prns: Vec<usize>) -> Self {
        self.0.prns.get_or_init(|| prns);
        self
    }

    pub(crate) fn memo(&self) -> &Memo {
        &self.0.memo
    }

    /// Codes of the same shape and unit, with other entries.
    pub(crate) fn with_planes(&self, planes: Vec<Plane>) -> Self {
        Self::new(planes, (self.users(), self.chips()), self.unit(), self.origin())
    }

    fn from_parts<T: Real>(parts: &[ArrayView2<'_, T>]) -> Result<Self> {
        let peak = checked_peak("codes", parts)?;
        let shape @ (users, chips) = parts[0].dim();
        check_size(users, chips)?;
        let is_zero = |value: &T| (*value).into() == 0.0;
        if let Some(user) = (0..users).find(|&user| parts.iter().all(|part| part.row(user).iter().all(is_zero))) {
            let detail =
                format!("codes[{user}] is all zeros, so that user sends nothing; remove the row or fill it in");
            return Err(Error::value("codes", detail));
        }
        let parts = if parts[1..].iter().flatten().all(is_zero) { &parts[..1] } else { parts };
        if parts.len() == 1 && parts[0].fold(true, |all, &value| all & (value.into().abs() == peak)) {
            return Ok(Self::signs(pack(parts[0], |value| value.into() < 0.0), shape, peak, Origin::Given));
        }
        let unit = unit_for(peak);
        let plane = |part: &ArrayView2<'_, T>| {
            Plane::dense(part.iter().map(|&value| (value.into() * unit.recip()) as f32).collect(), chips)
        };
        Ok(Self::new(parts.iter().map(plane).collect(), shape, unit, Origin::Given))
    }

    fn signs(bits: BitMatrix, shape: (usize, usize), unit: f64, origin: Origin) -> Self {
        Self::new(vec![Plane::packed(bits)], shape, unit, origin)
    }

    fn new(planes: Vec<Plane>, shape: (usize, usize), unit: f64, origin: Origin) -> Self {
        Self(Arc::new(Codebook::new(planes, shape, unit, origin)))
    }

    fn unpack(&self, plane: &Plane) -> Array2<f64> {
        let entry = |(user, chip)| finite(f64::from(plane.get(user, chip)) * self.unit());
        Array2::from_shape_fn((self.users(), self.chips()), entry)
    }
}

fn pack<T: Copy>(rows: ArrayView2<'_, T>, is_negative: impl Fn(T) -> bool) -> BitMatrix {
    let (users, chips) = rows.dim();
    let rows = rows.as_standard_layout();
    let values = rows.as_slice().expect("the standard layout is contiguous");
    let word =
        |chips: &[T]| chips.iter().enumerate().fold(0, |word, (bit, &chip)| word | u32::from(is_negative(chip)) << bit);
    Kernel::active().vectorised(
        #[inline(always)]
        || {
            BitMatrix::from_rows(users, chips, |user, index| {
                let (whole, rest) = values[user * chips..][..chips].as_chunks::<32>();
                whole.get(index).map_or_else(|| word(rest), |whole| word(whole))
            })
        },
    )
}

fn check_size(users: usize, chips: usize) -> Result<()> {
    if users == 0 || chips == 0 {
        return Err(Error::shape(
            "codes",
            format!("codes has {users} users of {chips} chips; both must be at least 1"),
        ));
    }
    if users.max(chips) > MAX_SIDE || users as u64 * chips as u64 > MAX_CHIPS_IN_ALL {
        let limit = format!("{MAX_SIDE} a side and {MAX_CHIPS_IN_ALL} in all");
        return Err(Error::too_large("codes", format!("{users} users of {chips} chips is past the limit of {limit}")));
    }
    Ok(())
}
