//! One seeded check of every kernel, on every instruction set that this processor has, against a naive twin in double
//! precision. Outputs and scratch space start dirty, and sizes cross every vector, word and tile boundary.

mod gram;
mod products;
mod solvers;
mod steps;
mod waveforms;

use ndarray::{Array1, Array2, ArrayView1, Axis};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

struct Checker {
    kernel: Kernel,
    random: Xoshiro256PlusPlus,
}

fn on_each_kernel(check: impl Fn(&mut Checker)) {
    let kernels = Isa::ALL.iter().filter_map(|&isa| Kernel::new(isa));
    #[cfg(target_arch = "x86_64")]
    let kernels = kernels.chain(avx512::Avx512::detect().map(|simd| Kernel::Avx512(simd.rival())));
    for kernel in kernels {
        check(&mut Checker { kernel, random: Xoshiro256PlusPlus::seed_from_u64(7) });
    }
}

/// Every length up to 130 on each side, and a few large ones.
fn shapes() -> impl Iterator<Item = (usize, usize)> {
    (1..=130).flat_map(|size| [(size, 1 + size * 7 % 67), (1 + size * 5 % 37, size)]).chain([(500, 2000), (257, 511)])
}

fn wide(values: &[f32]) -> Array1<f64> {
    values.iter().map(|&value| f64::from(value)).collect()
}

fn table(lanes: &[Lanes]) -> Array2<f64> {
    wide(flat(lanes)).into_shape_with_order((lanes.len(), LANES)).unwrap()
}

impl Checker {
    fn floats(&mut self, count: usize) -> Vec<f32> {
        (0..count).map(|_| self.random.random_range(-1.0..1.0)).collect()
    }

    fn lanes(&mut self, count: usize, scale: f32) -> Vec<Lanes> {
        (0..count).map(|_| Lanes::padded(&self.floats(LANES)) * scale).collect()
    }

    fn signs(&mut self, rows: usize, columns: usize) -> (BitMatrix, Array2<f64>) {
        let bits = BitMatrix::from_stream(rows, columns, || self.random.random());
        let signs = Array2::from_shape_fn((rows, columns), |(i, j)| if bits.is_negative(i, j) { -1.0 } else { 1.0 });
        (bits, signs)
    }

    #[track_caller]
    fn assert_close(&self, got: &[f32], want: ArrayView1<'_, f64>, tolerance: f64) {
        assert_eq!(got.len(), want.len());
        for (at, (&got, want)) in got.iter().zip(want).enumerate() {
            assert!((f64::from(got) - want).abs() <= tolerance, "{:?}: entry {at} is {got}, not {want}", self.kernel);
        }
    }

    /// Checks `add(scale, input, output)` on one vector, and `add(first column, scale, strip, output)` on sixteen.
    fn check_products(
        &mut self,
        matrix: &Array2<f64>,
        one: impl Fn(f32, &[f32], &mut [f32]),
        sixteen: impl Fn(usize, f32, &[Lanes], &mut [Lanes]),
    ) {
        let (rows, columns) = matrix.dim();
        let tolerance = 4e-8 * matrix.ncols() as f64 + 1e-6;
        let input = self.floats(columns);
        let mut output = self.floats(rows);
        let want = wide(&output) - 0.5 * matrix.dot(&wide(&input));
        one(-0.5, &input, &mut output);
        self.assert_close(&output, want.view(), tolerance);

        let input = self.lanes(columns, 1.0);
        let mut output = self.lanes(rows, 1.0);
        let want = table(&output) - 0.5 * matrix.dot(&table(&input));
        input.chunks(96).enumerate().for_each(|(index, strip)| sixteen(96 * index, -0.5, strip, &mut output));
        self.assert_close(flat(&output), want.flatten().view(), 2.0 * tolerance);
    }
}

#[test]
fn a_kernel_is_forced_by_name() {
    assert_eq!(Isa::choose("Scalar"), Ok(Isa::Scalar));
    assert!(Kernel::new(Isa::choose("").unwrap()).is_some());
    assert!(Isa::choose("avx").unwrap_err().to_string().contains("scalar, avx2, avx512"));
}
