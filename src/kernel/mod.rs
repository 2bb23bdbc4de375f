//! Arithmetic, and the library's only `unsafe`.
//!
//! Each kernel is written once, in safe code, over the sixteen-lane vectors of [`simd::Simd`]. An instruction set is
//! one file that implements that trait. A [`Kernel`] holds the proof that the processor has one of them. Only
//! `byte_tables` is written for a single instruction set.

// Loops over registers index several arrays alike. As iterators they read worse, and unroll less surely.
#![allow(clippy::needless_range_loop)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod bits;
mod byte_panels;
#[cfg(target_arch = "x86_64")]
mod byte_tables;
mod carriers;
#[cfg(test)]
mod checker;
mod cholesky;
mod complex_panels;
mod dense;
mod doubles;
mod householder;
mod integer_panels;
mod lane_set;
mod lanes;
#[cfg(target_arch = "aarch64")]
mod neon;
mod panels;
mod planes;
mod rows;
mod scalar;
mod signed_sums;
mod simd;
mod soft;
mod spectra;
mod sweep;
mod waveform;
mod winograd;

use std::sync::OnceLock;

pub(crate) use bits::BitMatrix;
pub(crate) use carriers::CarrierMatrix;
pub(crate) use cholesky::Cholesky;
pub(crate) use complex_panels::ComplexPanels;
pub(crate) use householder::RowBand;
pub(crate) use integer_panels::IntegerPanels;
pub(crate) use lane_set::LaneSet;
pub(crate) use lanes::{DOUBLES, Doubles, LANES, Lanes, Words, flat, flat_mut, vector_steps};
pub(crate) use panels::FloatPanels;
pub(crate) use planes::{Planes, Span, SpanMut};
pub(crate) use rows::Rows;
pub(crate) use signed_sums::{Precision, Tables};
pub(crate) use soft::{Beliefs, Moments};
pub(crate) use spectra::SplitBins;

use crate::choice::{choices, quoted};
use crate::{Error, Result};

const VARIABLE: &str = "DESPREAD_KERNEL";

choices! {
    /// An instruction set that the arithmetic can run on.
    Isa in "DESPREAD_KERNEL" {
        /// Portable code, for any processor.
        Scalar = "scalar",
        /// AVX2 with FMA.
        Avx2 = "avx2",
        /// AVX-512 with VNNI and VPOPCNTDQ: Ice Lake, Zen 4 and later.
        Avx512 = "avx512",
        /// NEON, which every 64-bit Arm processor has.
        Neon = "neon",
    }
}

impl Isa {
    /// The instruction set in use: the one that `DESPREAD_KERNEL` names, or else the processor's best.
    ///
    /// # Errors
    /// If the variable names an unknown instruction set, or one that this processor lacks.
    pub fn active() -> Result<Self> {
        static ACTIVE: OnceLock<Result<Isa>> = OnceLock::new();
        ACTIVE.get_or_init(|| Self::choose(&std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy())).clone()
    }

    fn choose(forced: &str) -> Result<Self> {
        let best = Self::ALL.iter().copied().rfind(|&isa| Kernel::new(isa).is_some()).unwrap_or(Self::Scalar);
        if forced.is_empty() {
            return Ok(best);
        }
        let isa = forced.parse()?;
        let lacking =
            || format!("{VARIABLE} is {}, which this processor lacks; unset it to use {best}", quoted(forced));
        Kernel::new(isa).map(|_| isa).ok_or_else(|| Error::value(VARIABLE, lacking()))
    }
}

/// The kernels of one instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kernel {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::Neon),
}

/// Compiles `$body` for each instruction set, and runs the kernel's own. What it calls must be `#[inline(always)]`.
macro_rules! dispatch {
    ($kernel:expr, |$simd:ident| $body:expr) => {
        match $kernel {
            $crate::kernel::Kernel::Scalar => {
                let $simd = $crate::kernel::scalar::Scalar;
                $simd.enable(
                    #[inline(always)]
                    || $body,
                )
            }
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::Kernel::Avx2($simd) => $simd.enable(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::Kernel::Avx512($simd) => $simd.enable(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "aarch64")]
            $crate::kernel::Kernel::Neon($simd) => $simd.enable(
                #[inline(always)]
                || $body,
            ),
        }
    };
}
use dispatch;

impl Kernel {
    fn new(isa: Isa) -> Option<Self> {
        match isa {
            Isa::Scalar => Some(Self::Scalar),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => avx2::Avx2::detect().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => avx512::Avx512::detect().map(Self::Avx512),
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => Some(Self::Neon(neon::Neon)),
            _ => None,
        }
    }

    /// The kernels of [`Isa::active`]. Entry points report its error; past them, the portable kernels stand in.
    pub fn active() -> Self {
        static ACTIVE: OnceLock<Kernel> = OnceLock::new();
        *ACTIVE.get_or_init(|| Isa::active().ok().and_then(Self::new).unwrap_or(Self::Scalar))
    }

    /// As [`Kernel::vectorised`], but `work` gets the kernel as a constant, so that its methods can be inlined.
    #[inline(always)]
    pub fn specialised<R>(self, work: impl FnOnce(Self) -> R) -> R {
        dispatch!(self, |simd| work(simd::Simd::kernel(simd)))
    }

    /// Lets the compiler vectorise plain loops with this instruction set. Mark `work` as `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        dispatch!(self, |_simd| work())
    }
}
