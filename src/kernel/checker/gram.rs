//! Products with Gram matrices, in each form of panels.

use std::f32::consts::FRAC_1_SQRT_2;

use super::*;

const STEPS: f32 = panels::STEPS as f32;

impl Checker {
    /// Checks both products with a symmetric matrix of integers. On operands that need no rounding they are exact.
    fn check_integers(&mut self, whole: &Array2<i32>) {
        let kernel = self.kernel;
        let size = whole.nrows();
        let entry = |i, j| whole.get((i, j)).copied().unwrap_or(0);
        let block = |a, b| std::array::from_fn(|i| std::array::from_fn(|j| entry(a * LANES + i, b * LANES + j)));
        let one = kernel.integer_panels(size, 1.0, block);
        let sixteen = kernel.integer_panels(size, 1.0, block);
        let one = one.unwrap();
        let sixteen = sixteen.unwrap();
        let dirt = || vec![Words([0x7fff_8000; LANES]); size + LANES];
        let matrix = whole.mapv(f64::from) + Array2::<f64>::eye(size);
        let weight = matrix.abs().sum_axis(Axis(0)).fold(0.0, |a: f64, &b| a.max(b));
        let extreme: fn(f32) -> f32 = f32::signum;
        let unrounded = |x: f32| (x * STEPS).round() / STEPS;
        for (grid, error) in [(extreme, 2e-7), (unrounded, 2e-7), (|x| x, 0.5 / f64::from(STEPS))] {
            let tolerance = error * weight;
            self.check_panels::<1>(&matrix, grid, tolerance, |x, out| {
                kernel.integer_product::<1>(&one, x, &mut dirt(), out)
            });
            self.check_panels::<16>(&matrix, grid, tolerance, |x, out| {
                kernel.integer_product::<16>(&sixteen, x, &mut dirt(), out)
            });
        }
    }

    /// Checks `product(input, output)` on `VECTORS` vectors laid out as the panels want them.
    fn check_panels<const VECTORS: usize>(
        &mut self,
        matrix: &Array2<f64>,
        grid: impl Fn(f32) -> f32,
        tolerance: f64,
        product: impl Fn(&[Lanes], &mut [Lanes]),
    ) {
        let size = matrix.nrows();
        let vectors = matrix.nrows().div_ceil(LANES) * VECTORS;
        let mut input = self.lanes(vectors, 1.0);
        let mut output = self.lanes(vectors, f32::NAN);
        flat_mut(&mut input).iter_mut().for_each(|x| *x = grid(*x));
        flat_mut(&mut input)[size * VECTORS..].fill(0.0);
        input[0].0[0] = 1.0;
        flat_mut(&mut input)[size * VECTORS - 1] = -1.0;
        product(&input, &mut output);
        let want = matrix.dot(&wide(&flat(&input)[..size * VECTORS]).into_shape_with_order((size, VECTORS)).unwrap());
        let want: Array1<f64> = want.iter().copied().chain(std::iter::repeat(0.0)).take(vectors * LANES).collect();
        self.assert_close(flat(&output), want.view(), tolerance);
    }
}

#[test]
fn complex_panels() {
    fn check<const VECTORS: usize>(checker: &mut Checker, matrix: &Array2<Complex32>, operand: Option<Complex32>) {
        let size = matrix.nrows();
        let half = size.div_ceil(LANES) * VECTORS;
        let mut input = checker.lanes(2 * half, FRAC_1_SQRT_2);
        for (part, values) in flat_mut(&mut input).chunks_mut(half * LANES).enumerate() {
            operand.inspect(|operand| values.fill([operand.re, operand.im][part]));
            values[size * VECTORS..].fill(0.0);
        }
        let mut output = checker.lanes(2 * half, f32::NAN);
        let mut dirt = vec![Words([0x7fff_8000; LANES]); 2 * half];
        let panels = ComplexPanels::from_fn(size, |row, column| matrix[(row, column)]);
        checker.kernel.complex_product::<VECTORS>(&panels, &input, &mut dirt, &mut output);

        let vectors = |first: usize| wide(&flat(&input[first..])[..size * VECTORS]);
        let [x, y] = [0, half].map(|first| vectors(first).into_shape_with_order((size, VECTORS)).unwrap());
        let a = matrix.mapv(|entry| f64::from(entry.re));
        let b = matrix.mapv(|entry| f64::from(entry.im));
        // Random rounding errors add in power, and equal ones in amplitude.
        let tolerance = if operand.is_some() { 2e-4 * size as f64 } else { 3e-4 * (size as f64).sqrt() };
        for (got, want) in flat(&output).chunks(half * LANES).zip([a.dot(&x) - b.dot(&y), a.dot(&y) + b.dot(&x)]) {
            let want: Array1<f64> = want.into_iter().chain(std::iter::repeat(0.0)).take(got.len()).collect();
            checker.assert_close(got, want.view(), tolerance);
        }
    }
    on_each_kernel(|checker| {
        for size in (1..=70).chain([129, 500]) {
            let random = Array2::from_shape_fn((size, size), |(row, column)| {
                let parts = checker.floats(2);
                Complex32::new(parts[0], if row == column { 0.0 } else { parts[1] })
            });
            // Every product of this pair is as large as it can be, and of one sign.
            let aligned = Complex32::new(0.6, 0.8);
            let worst = Array2::from_shape_fn((size, size), |(i, j)| if i == j { Complex32::ONE } else { aligned });
            for (matrix, operand) in [(random, None), (worst, Some(aligned.conj()))] {
                check::<1>(checker, &matrix, operand);
                check::<LANES>(checker, &matrix, operand);
            }
        }
    });
}

#[test]
fn panel_products() {
    on_each_kernel(|checker| {
        for size in (1..=70).chain([500]) {
            let kernel = checker.kernel;
            let chips = 2 * size + 1;
            let signs = checker.signs(size, chips).1;
            let whole = signs.dot(&signs.t());
            let gram = &whole / chips as f64;

            let floats = FloatPanels::from_fn(size, |i, j| gram[(i, j)] as f32);
            checker.check_panels::<1>(&gram, |x| x, 4e-6, |x, output| kernel.float_product::<1>(&floats, x, output));
            checker.check_panels::<16>(&gram, |x| x, 4e-6, |x, output| kernel.float_product::<16>(&floats, x, output));
            checker.check_integers(&(whole - chips as f64 * Array2::<f64>::eye(size)).mapv(|entry| entry as i32));
        }
    });
}

#[test]
fn integer_panels_are_exact_on_both_sides_of_each_form_s_limit() {
    on_each_kernel(|checker| {
        for largest in [127, 128, 1023, 1024, 3000] {
            let signs = checker.signs(37, 37).1;
            checker.check_integers(&Array2::from_shape_fn((37, 37), |(i, j)| {
                largest * signs[(i.min(j), i.max(j))] as i32
            }));
        }
    });
}

#[test]
fn integer_panels_refuse_what_could_overflow() {
    let uniform = |size, entry| Kernel::Scalar.integer_panels::<1>(size, 1.0, |_, _| [[entry; LANES]; LANES]).is_some();
    assert!(uniform(16, 8738) && uniform(32, -4369));
    assert!(!uniform(16, 8739) && !uniform(32, -4370) && !uniform(16, 1 << 28));
}
