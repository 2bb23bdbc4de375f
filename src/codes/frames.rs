//! Codes that change with every frame: a fading channel, MIMO, or long codes.

use std::sync::Arc;

use ndarray::{ArrayView3, Axis};

use super::{Codebook, Codes, Origin, Plane, check_size};
use crate::real::{Real, finite_peak, unit_for};
use crate::{Error, Result};

impl Codes {
    /// Real signatures for each of F frames: F × K × N. Frame `f` of a signal is detected with entry `f`.
    ///
    /// # Errors
    /// If the array is empty, is all zeros, or holds a number that is not finite.
    pub fn from_real_frames<T: Real>(frames: ArrayView3<'_, T>) -> Result<Self> {
        Self::from_frames(&[frames])
    }

    /// Complex signatures for each of F frames. A MIMO channel matrix `H`, of N × K, goes in as `√N Hᵀ`.
    ///
    /// # Errors
    /// As [`Codes::from_real_frames`], and if the parts differ in shape.
    pub fn from_complex_frames<T: Real>(re: ArrayView3<'_, T>, im: ArrayView3<'_, T>) -> Result<Self> {
        Self::from_frames(&[re.view(), im.view()])
    }

    /// F, if the codes change with every frame.
    pub fn frames(&self) -> Option<usize> {
        self.each_frame().map(<[Self]>::len)
    }

    /// A plain array as people send it, which may be of bits. `declared` says that it is.
    #[cfg(feature = "formats")]
    pub(crate) fn from_frames_of_numbers<T: Real>(frames: ArrayView3<'_, T>, declared: bool) -> Result<Self> {
        if !declared && !crate::real::are_bits(frames.iter().map(|&chip| chip.into())) {
            return Self::from_real_frames(frames);
        }
        let codes = Self::from_real_frames(frames.mapv(|bit| 1.0 - 2.0 * bit.into() as f32).view())?;
        let mut book = Arc::into_inner(codes.0).expect("the codes are new");
        book.origin = if declared { Origin::Bits } else { Origin::ReadAsBits };
        Ok(Self(Arc::new(book)))
    }

    /// Each frame's own codes, all dense and of one shape and unit.
    pub(crate) fn each_frame(&self) -> Option<&[Self]> {
        self.0.frames.as_deref()
    }

    /// Dense codes of one shape and unit, as those of consecutive frames. By themselves the result has the first's.
    pub(crate) fn stacked(frames: Vec<Self>) -> Self {
        let first = &frames[0];
        let users = first.users();
        let chips = first.chips();
        let planes = first.planes().iter().map(|plane| Plane::dense(plane.to_dense(users, chips), chips)).collect();
        let book = Codebook::new(planes, (users, chips), first.unit(), first.origin());
        Self(Arc::new(Codebook { frames: Some(frames), ..book }))
    }

    /// Square codes with rows and columns exchanged in every frame.
    pub(super) fn transposed_frames(frames: &[Self]) -> Self {
        let side = frames[0].users();
        let transposed =
            |plane: &Plane| Plane::dense((0..side * side).map(|at| plane.get(at % side, at / side)).collect(), side);
        Self::stacked(
            frames.iter().map(|codes| codes.with_planes(codes.planes().iter().map(transposed).collect())).collect(),
        )
    }

    fn from_frames<T: Real>(parts: &[ArrayView3<'_, T>]) -> Result<Self> {
        let shape @ (frames, users, chips) = parts[0].dim();
        if let Some(other) = parts.iter().map(ArrayView3::dim).find(|&other| other != shape) {
            let detail = format!("codes.re has the shape {shape:?} but codes.im has {other:?}; give both the same");
            return Err(Error::shape("codes", detail));
        }
        check_size(users, chips)?;
        if frames == 0 {
            return Err(Error::shape("codes", "codes has 0 frames; give a table of codes for each frame"));
        }
        if frames == 1 {
            return Self::from_parts(&Vec::from_iter(parts.iter().map(|part| part.index_axis(Axis(0), 0))));
        }
        let peaks: Vec<f64> = parts.iter().map(|part| finite_peak("codes", part)).collect::<Result<_>>()?;
        let peak = peaks.iter().copied().fold(0.0, f64::max);
        if peak == 0.0 {
            return Err(Error::value("codes", "codes is all zeros, so nobody sends anything; fill it in"));
        }
        let parts = if peaks[1..].iter().all(|&peak| peak == 0.0) { &parts[..1] } else { parts };
        let unit = unit_for(peak);
        let of_frame = |frame: usize| {
            let plane = |part: &ArrayView3<'_, T>| {
                let table = part.index_axis(Axis(0), frame);
                let store = |&x: &T| (x.into() * unit.recip()) as f32;
                let values = table.as_slice().map(|values| values.iter().map(store).collect());
                Plane::dense(values.unwrap_or_else(|| table.iter().map(store).collect()), chips)
            };
            Self::new(parts.iter().map(plane).collect(), (users, chips), unit, Origin::Given)
        };
        Ok(Self::stacked((0..frames).map(of_frame).collect()))
    }
}
