//! NumPy arrays, in and out. Python has already made them contiguous, and of one of four types.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use ndarray::{Array, Dimension, Zip};
use num_complex::{Complex32, Complex64};
use numpy::{Element, IntoPyArray, PyArray2, PyArrayMethods, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::Signal;

/// A matrix of any of the four types.
pub(super) enum Table<'py> {
    Singles(PyReadonlyArray2<'py, f32>),
    Doubles(PyReadonlyArray2<'py, f64>),
    ComplexSingles(PyReadonlyArray2<'py, Complex32>),
    ComplexDoubles(PyReadonlyArray2<'py, Complex64>),
}

impl<'py> Table<'py> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(if let Ok(array) = array.cast::<PyArray2<f32>>() {
            Self::Singles(array.try_readonly()?)
        } else if let Ok(array) = array.cast::<PyArray2<Complex32>>() {
            Self::ComplexSingles(array.try_readonly()?)
        } else if let Ok(array) = array.cast::<PyArray2<f64>>() {
            Self::Doubles(array.try_readonly()?)
        } else {
            Self::ComplexDoubles(array.cast::<PyArray2<Complex64>>()?.try_readonly()?)
        })
    }

    /// Rows as frames. Single precision is read where it lies, and doubles are rounded to it.
    pub fn signal(&self, py: Python<'_>) -> PyResult<Signal> {
        Ok(match self {
            Self::Singles(frames) => {
                let floats = Lent::new(frames)?;
                let frames = frames.as_array();
                py.detach(|| Signal::lent(floats, &[frames]))
            }
            Self::ComplexSingles(frames) => {
                let floats = Lent::new(frames)?;
                let parts = frames.as_array().split_complex();
                py.detach(|| Signal::lent(floats, &[parts.re, parts.im]))
            }
            Self::Doubles(frames) => {
                let frames = frames.as_array();
                py.detach(|| Signal::from_real(frames))
            }
            Self::ComplexDoubles(frames) => {
                let parts = frames.as_array().split_complex();
                py.detach(|| Signal::from_complex(parts.re, parts.im))
            }
        }?)
    }
}

/// The floats of an array, with the reference that keeps them where they are.
struct Lent {
    floats: &'static [f32],
    _array: AssertUnwindSafe<Py<PyAny>>,
}

impl Lent {
    #[allow(unsafe_code, reason = "a signal is shared between threads, so it cannot borrow for a Rust lifetime")]
    fn new<T: Element + bytemuck::Pod>(array: &PyReadonlyArray2<'_, T>) -> PyResult<Arc<Self>> {
        let floats: &[f32] = bytemuck::cast_slice(array.as_slice()?);
        // SAFETY: NumPy neither frees nor moves an array's data while it is referred to, as `_array` does for as long
        // as the slice can be reached. Nothing may write to it meanwhile, as during any NumPy call that frees the GIL.
        let floats = unsafe { std::slice::from_raw_parts(floats.as_ptr(), floats.len()) };
        Ok(Arc::new(Self { floats, _array: AssertUnwindSafe(array.as_any().clone().unbind()) }))
    }
}

impl AsRef<[f32]> for Lent {
    fn as_ref(&self) -> &[f32] {
        self.floats
    }
}

/// A real array, or a complex one if there are imaginary parts.
pub(super) fn from_parts<D: Dimension>(
    py: Python<'_>,
    re: Array<f64, D>,
    im: Option<Array<f64, D>>,
) -> Bound<'_, PyAny> {
    match im {
        Some(im) => Zip::from(&re).and(&im).map_collect(|&re, &im| Complex64::new(re, im)).into_pyarray(py).into_any(),
        None => re.into_pyarray(py).into_any(),
    }
}
