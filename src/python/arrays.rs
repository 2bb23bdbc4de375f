//! NumPy arrays, in and out. Those that are not contiguous, and of one of four types, are converted by Python first.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use ndarray::{Array, Array2, Array3, ArrayView2, Axis, Dimension, Ix2, Ix3, Zip};
use num_complex::{Complex, Complex32, Complex64};
use numpy::{
    Element, IntoPyArray, PyArray, PyArrayDescrMethods, PyArrayMethods, PyReadonlyArray, PyUntypedArray,
    PyUntypedArrayMethods,
};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::{Codes, Result, Signal};

/// An array of any of the four types.
pub(super) enum Table<'py, D: Dimension = Ix2> {
    Singles(PyReadonlyArray<'py, f32, D>),
    Doubles(PyReadonlyArray<'py, f64, D>),
    ComplexSingles(PyReadonlyArray<'py, Complex32, D>),
    ComplexDoubles(PyReadonlyArray<'py, Complex64, D>),
}

impl<'py, D: Dimension> Table<'py, D> {
    /// For what Python has converted.
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        Self::if_plain(array).ok_or_else(|| PyTypeError::new_err("not a contiguous array of floats"))
    }

    /// None if the array needs converting. Subclasses do, since they may mask some entries.
    pub fn if_plain(array: &Bound<'py, PyAny>) -> Option<Self> {
        fn typed<'py, T: Element, D: Dimension>(array: &Bound<'py, PyAny>) -> Option<PyReadonlyArray<'py, T, D>> {
            array.cast::<PyArray<T, D>>().ok()?.try_readonly().ok()
        }
        let untyped = array.cast_exact::<PyUntypedArray>().ok()?;
        if !untyped.is_c_contiguous() || !untyped.is_aligned() {
            return None;
        }
        let dtype = untyped.dtype();
        match (dtype.kind(), dtype.itemsize()) {
            (b'f', 4) => typed(array).map(Self::Singles),
            (b'f', 8) => typed(array).map(Self::Doubles),
            (b'c', 8) => typed(array).map(Self::ComplexSingles),
            (b'c', 16) => typed(array).map(Self::ComplexDoubles),
            _ => None,
        }
    }

    pub fn is_complex(&self) -> bool {
        matches!(self, Self::ComplexSingles(_) | Self::ComplexDoubles(_))
    }

    /// Whether it is a matrix, or flat.
    pub fn has_rows(&self) -> bool {
        let rank = match self {
            Self::Singles(array) => array.ndim(),
            Self::Doubles(array) => array.ndim(),
            Self::ComplexSingles(array) => array.ndim(),
            Self::ComplexDoubles(array) => array.ndim(),
        };
        matches!(rank, 1 | 2)
    }

    pub fn numbers(&self) -> Vec<Complex64> {
        match self {
            Self::Singles(array) => array.as_array().iter().map(|&it| f64::from(it).into()).collect(),
            Self::Doubles(array) => array.as_array().iter().map(Complex64::from).collect(),
            Self::ComplexSingles(array) => {
                array.as_array().iter().map(|it| Complex64::new(it.re.into(), it.im.into())).collect()
            }
            Self::ComplexDoubles(array) => array.as_array().iter().copied().collect(),
        }
    }

    /// Rows as frames. Single precision is read where it lies, and doubles are rounded to it.
    pub fn signal(&self, py: Python<'_>) -> PyResult<Signal> {
        Ok(match self {
            Self::Singles(frames) => {
                let floats = Lent::new(frames)?;
                let frames = rows(frames)?;
                py.detach(|| Signal::lent(floats, &[frames]))
            }
            Self::ComplexSingles(frames) => {
                let floats = Lent::new(frames)?;
                let parts = rows(frames)?.split_complex();
                py.detach(|| Signal::lent(floats, &[parts.re, parts.im]))
            }
            Self::Doubles(frames) => {
                let frames = rows(frames)?;
                py.detach(|| Signal::from_real(frames))
            }
            Self::ComplexDoubles(frames) => {
                let parts = rows(frames)?.split_complex();
                py.detach(|| Signal::from_complex(parts.re, parts.im))
            }
        }?)
    }
}

/// A matrix, of which a flat array is the one row.
fn rows<'a, T: Element, D: Dimension>(array: &'a PyReadonlyArray<'_, T, D>) -> PyResult<ArrayView2<'a, T>> {
    let shape = match *array.shape() {
        [rows, columns] => (rows, columns),
        _ => (1, array.len()),
    };
    Ok(ArrayView2::from_shape(shape, array.as_slice()?).expect("the shape has every entry"))
}

impl Table<'_, Ix3> {
    /// A table of codes for each frame.
    pub fn codes(&self) -> Result<Codes> {
        match self {
            Self::Singles(frames) => Codes::from_frames_of_numbers(frames.as_array(), false),
            Self::Doubles(frames) => Codes::from_frames_of_numbers(frames.as_array(), false),
            Self::ComplexSingles(frames) => {
                let parts = frames.as_array().split_complex();
                Codes::from_complex_frames(parts.re, parts.im)
            }
            Self::ComplexDoubles(frames) => {
                let parts = frames.as_array().split_complex();
                Codes::from_complex_frames(parts.re, parts.im)
            }
        }
    }
}

impl Table<'_, Ix2> {
    /// Rows as users.
    pub fn codes(&self) -> Result<Codes> {
        match self {
            Self::Singles(rows) => Codes::from_numbers(rows.as_array()),
            Self::Doubles(rows) => Codes::from_numbers(rows.as_array()),
            Self::ComplexSingles(rows) => {
                let parts = rows.as_array().split_complex();
                Codes::from_complex(parts.re, parts.im)
            }
            Self::ComplexDoubles(rows) => {
                let parts = rows.as_array().split_complex();
                Codes::from_complex(parts.re, parts.im)
            }
        }
    }
}

/// The floats of an array, with the reference that keeps them where they are.
struct Lent {
    floats: &'static [f32],
    _array: AssertUnwindSafe<Py<PyAny>>,
}

impl Lent {
    #[allow(unsafe_code, reason = "a signal is shared between threads, so it cannot borrow for a Rust lifetime")]
    fn new<T: Element + bytemuck::Pod, D: Dimension>(array: &PyReadonlyArray<'_, T, D>) -> PyResult<Arc<Self>> {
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

/// The chips: K × N, or F × K × N if they change with every frame.
pub(super) fn from_codes<'py>(py: Python<'py>, codes: &Codes) -> Bound<'py, PyAny> {
    let Some(frames) = codes.each_frame() else { return from_parts(py, codes.to_real(), codes.to_imaginary()) };
    let stack = |part: fn(&Codes) -> Option<Array2<f64>>| {
        let mut stack = Array3::zeros((frames.len(), codes.users(), codes.chips()));
        for (mut table, frame) in stack.axis_iter_mut(Axis(0)).zip(frames) {
            part(frame).inspect(|values| table.assign(values));
        }
        stack
    };
    from_parts(py, stack(|frame| Some(frame.to_real())), codes.is_complex().then(|| stack(Codes::to_imaginary)))
}

/// A real array, or a complex one if there are imaginary parts.
pub(super) fn from_parts<T: Element + Copy, D: Dimension>(
    py: Python<'_>,
    re: Array<T, D>,
    im: Option<Array<T, D>>,
) -> Bound<'_, PyAny>
where
    Complex<T>: Element,
{
    match im {
        Some(im) => Zip::from(&re).and(&im).map_collect(|&re, &im| Complex::new(re, im)).into_pyarray(py).into_any(),
        None => re.into_pyarray(py).into_any(),
    }
}
