//! One seeded check of every kernel, on every instruction set that this processor has, against a naive twin in double
//! precision. Outputs and scratch space start dirty, and sizes cross every vector, word and tile boundary.

use ndarray::{Array1, Array2, ArrayView1};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

struct Checker {
    kernel: Kernel,
    random: Xoshiro256PlusPlus,
}

fn on_each_kernel(check: impl Fn(&mut Checker)) {
    for kernel in Isa::ALL.iter().filter_map(|&isa| Kernel::new(isa)) {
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

    /// Checks `add(scale, inputs, outputs)` on one input and on four, which must agree to the last bit.
    fn check_products(
        &mut self,
        matrix: &Array2<f64>,
        one: impl Fn(f32, [&[f32]; 1], [&mut [f32]; 1]),
        four: impl Fn(f32, [&[f32]; 4], [&mut [f32]; 4]),
    ) {
        let (rows, columns) = matrix.dim();
        let (inputs, dirt) = ([0; 4].map(|_| self.floats(columns)), self.floats(rows));
        let mut outputs = [0; 4].map(|_| dirt.clone());
        four(-0.5, inputs.each_ref().map(Vec::as_slice), outputs.each_mut().map(Vec::as_mut_slice));
        for (input, output) in inputs.iter().zip(&outputs) {
            let want = wide(&dirt) - 0.5 * matrix.dot(&wide(input));
            self.assert_close(output, want.view(), 4e-8 * columns as f64 + 1e-6);
            let mut alone = dirt.clone();
            one(-0.5, [input], [&mut alone]);
            assert_eq!(&alone, output);
        }
    }

    /// Checks `product(input, output)` on `VECTORS` vectors laid out as the panels want them.
    fn check_panels<const VECTORS: usize>(
        &mut self,
        matrix: &Array2<f64>,
        tolerance: f64,
        product: impl Fn(&[Lanes], &mut [Lanes]),
    ) {
        let (size, vectors) = (matrix.nrows(), matrix.nrows().div_ceil(LANES) * VECTORS);
        let (mut input, mut output) = (self.lanes(vectors, 1.0), self.lanes(vectors, f32::NAN));
        flat_mut(&mut input)[size * VECTORS..].fill(0.0);
        (input[0].0[0], flat_mut(&mut input)[size * VECTORS - 1]) = (1.0, -1.0);
        product(&input, &mut output);
        let want = matrix.dot(&wide(&flat(&input)[..size * VECTORS]).into_shape_with_order((size, VECTORS)).unwrap());
        let want: Array1<f64> = want.iter().copied().chain(std::iter::repeat(0.0)).take(vectors * LANES).collect();
        self.assert_close(flat(&output), want.view(), tolerance);
    }
}

#[test]
fn signed_sums() {
    on_each_kernel(|checker| {
        for (rows, columns) in shapes() {
            let (kernel, (bits, signs)) = (checker.kernel, checker.signs(rows, columns));
            checker.check_products(
                &signs,
                |scale, inputs, outputs| kernel.add_signed_sums(&bits, scale, inputs, outputs),
                |scale, inputs, outputs| kernel.add_signed_sums(&bits, scale, inputs, outputs),
            );
        }
    });
}

#[test]
fn transposes_and_differences() {
    on_each_kernel(|checker| {
        for (rows, columns) in shapes() {
            let (bits, signs) = checker.signs(rows, columns);
            let word = |row, word| {
                (0..32.min(rows - 32 * word)).map(|bit| u32::from(bits.is_negative(32 * word + bit, row)) << bit).sum()
            };
            assert_eq!(checker.kernel.transpose(&bits), BitMatrix::from_rows(columns, rows, word));

            let (last, gram) = (bits.bands() - 1, signs.dot(&signs.t()));
            for (row, counts) in (0..rows).zip(checker.kernel.differences(&bits, 0, last)) {
                for (other, count) in (last * LANES..rows).zip(counts.0) {
                    assert_eq!(columns as f64 - 2.0 * f64::from(count), gram[(row, other)]);
                }
            }
        }
    });
}

#[test]
fn dense_products() {
    on_each_kernel(|checker| {
        for (rows, columns) in shapes() {
            let (kernel, values) = (checker.kernel, checker.floats(rows * columns));
            let matrix = wide(&values).into_shape_with_order((rows, columns)).unwrap();
            checker.check_products(
                &matrix,
                |scale, inputs, outputs| kernel.add_row_dots(&values, scale, inputs, outputs),
                |scale, inputs, outputs| kernel.add_row_dots(&values, scale, inputs, outputs),
            );
            let (weights, mut output) = (checker.floats(rows), checker.floats(columns));
            let want = wide(&output) + 2.0 * wide(&weights).dot(&matrix);
            kernel.add_weighted_rows(&values, 2.0, &weights, &mut output);
            checker.assert_close(&output, want.view(), 2e-7 * (rows as f64 + 4.0));
            let dot = kernel.dot(&values[..columns], &output);
            checker.assert_close(
                &[dot],
                ndarray::array![matrix.row(0).dot(&wide(&output))].view(),
                2e-7 * columns as f64 + 1e-5,
            );
        }
    });
}

#[test]
fn complex_products() {
    on_each_kernel(|checker| {
        for sign in [1.0, -1.0] {
            let [a, b, mut output] = [0; 3].map(|_| [0; 2].map(|_| checker.lanes(3, 1.0)));
            checker.kernel.complex_products(&a, &b, sign, &mut output);
            let [a_re, a_im, b_re, b_im] = [&a[0], &a[1], &b[0], &b[1]].map(|part| wide(flat(part)));
            let b_im = b_im * f64::from(sign);
            checker.assert_close(flat(&output[0]), (&a_re * &b_re - &a_im * &b_im).view(), 2e-7);
            checker.assert_close(flat(&output[1]), (&a_re * &b_im + &a_im * &b_re).view(), 2e-7);
        }
    });
}

#[test]
fn panel_products() {
    on_each_kernel(|checker| {
        for size in (1..=70).chain([500]) {
            let (kernel, chips) = (checker.kernel, 2 * size + 1);
            let signs = checker.signs(size, chips).1;
            let whole = signs.dot(&signs.t());
            let gram = &whole / chips as f64;

            let floats = FloatPanels::from_fn(size, |i, j| gram[(i, j)] as f32);
            checker.check_panels::<1>(&gram, 4e-6, |x, output| kernel.float_product::<1>(&floats, x, output));
            checker.check_panels::<16>(&gram, 4e-6, |x, output| kernel.float_product::<16>(&floats, x, output));

            let entry = |i, j| whole.get((i, j)).filter(|_| i != j).map_or(0, |&entry| entry as i32);
            let block = |a, b| std::array::from_fn(|i| std::array::from_fn(|j| entry(a * LANES + i, b * LANES + j)));
            let integers = IntegerPanels::symmetric(size, (chips as f32).recip(), block).unwrap();
            let dirt = || vec![Words([0x7fff_8000; LANES]); size + LANES];
            checker
                .check_panels::<1>(&gram, 6e-5, |x, out| kernel.integer_product::<1>(&integers, x, &mut dirt(), out));
            checker
                .check_panels::<16>(&gram, 6e-5, |x, out| kernel.integer_product::<16>(&integers, x, &mut dirt(), out));
        }
    });
}

#[test]
fn integer_panels_refuse_what_could_overflow() {
    let uniform = |size, entry| IntegerPanels::symmetric(size, 1.0, |_, _| [[entry; LANES]; LANES]).is_some();
    assert!(uniform(16, 8191) && uniform(32, -4095));
    assert!(!uniform(16, 8192) && !uniform(32, -4096) && !uniform(16, 1 << 28));
}

#[test]
fn tanh_and_error_probabilities() {
    on_each_kernel(|checker| {
        let ramp = (-4000..=4000).map(|step| step as f32 / 200.0);
        let fields: Vec<f32> = ramp.chain([1e-30, -1e30, 35.0, 88.0, f32::MAX, f32::NEG_INFINITY]).collect();
        let mut means = fields.clone();
        checker.kernel.tanh(&mut means);
        checker.assert_close(&means, wide(&fields).mapv(f64::tanh).view(), 4e-7);
        assert_eq!((means[0], means[4000], means[8000]), (-1.0, 0.0, 1.0));

        for llr in fields.chunks(21) {
            let want = wide(llr).mapv(|llr| 1.0 / (1.0 + llr.abs().exp())).sum();
            checker.assert_close(
                &[checker.kernel.expected_errors(llr)],
                ndarray::array![want].view(),
                3e-6 * want + 1e-28,
            );
        }
    });
}

#[test]
fn steps_of_message_passing() {
    on_each_kernel(|checker| {
        for count in 1..=9 {
            let [energy, prior, field, mean, feedback, mut u, z, w] = [0; 8].map(|_| checker.lanes(count, 1.0));
            let [precision, weight, memory] = [5.0, 1.0, 1.0].map(|scale| checker.lanes(1, scale)[0]);
            let last_present = Lanes::padded(&[1.0; 5]);
            let mut beliefs = Beliefs { energy, prior, field, mean, feedback, last_present };
            let table = |lanes: &[Lanes]| wide(flat(lanes)).into_shape_with_order((lanes.len(), LANES)).unwrap();
            let same = |got: &[Lanes], want: &Array2<f64>| checker.assert_close(flat(got), want.flatten().view(), 4e-6);
            let sum = |table: Array2<f64>| table.sum_axis(ndarray::Axis(0)).insert_axis(ndarray::Axis(0));

            let (old_mean, old_u, c) = (table(&beliefs.mean), table(&u), table(&beliefs.energy));
            let x = &old_mean * table(&[weight]) + table(&beliefs.feedback) * (1.0 - table(&[weight]));
            checker.kernel.feed_back(&mut beliefs, weight);
            same(&beliefs.feedback, &x);

            let difference = table(&z) - table(&w);
            let sums = checker.kernel.advance(&mut u, &z, &w, &beliefs.feedback, memory);
            same(&u, &(&difference + &old_u * table(&[memory])));
            sums.iter().zip([table(&z), difference, old_u]).for_each(|(&got, other)| same(&[got], &sum(&x * other)));

            same(&sums[3..], &sum(table(&u).pow2()));

            let h = (table(&u) + &c * &x) * table(&[precision]) + table(&beliefs.prior);
            let (m, mut errors) = (h.mapv(f64::tanh), h.mapv(|h| 1.0 / (1.0 + (2.0 * h.abs()).exp())));
            errors.slice_mut(ndarray::s![count - 1, 5..]).fill(0.0);
            let moments = checker.kernel.denoise(&mut beliefs, &u, precision);
            same(&beliefs.field, &h);
            same(&beliefs.mean, &m);
            same(&[moments.overlap], &sum(m.pow2()));
            same(&[moments.change], &sum((&m - old_mean).pow2()));
            same(&[moments.uncertainty], &sum(c * (1.0 - m.pow2())));
            same(&[moments.errors], &sum(errors));
        }
    });
}

#[test]
fn inverses() {
    on_each_kernel(|checker| {
        for size in 1..=40_usize {
            let (stride, signs) = (size.next_multiple_of(8), checker.signs(size, 2 * size + 9).1);
            let matrix = signs.dot(&signs.t());
            let lower = |at: usize| if at % stride <= at / stride { matrix[(at / stride, at % stride)] } else { 1e30 };
            let mut entries: Vec<f64> = (0..size * stride).map(lower).collect();
            assert!(checker.kernel.invert(&mut entries, size, stride, &mut vec![f64::NAN; stride]));
            let inverse = Array2::from_shape_fn((size, size), |(i, j)| entries[i.max(j) * stride + i.min(j)]);
            assert!((inverse.dot(&matrix) - Array2::<f64>::eye(size)).iter().all(|error| error.abs() < 1e-12));
        }
        let mut indefinite = [[1.0; 8], [2.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]];
        assert!(!checker.kernel.invert(indefinite.as_flattened_mut(), 2, 8, &mut [0.0; 8]));
    });
}

#[test]
fn a_kernel_is_forced_by_name() {
    assert_eq!(Isa::choose("Scalar"), Ok(Isa::Scalar));
    assert!(Kernel::new(Isa::choose("").unwrap()).is_some());
    assert!(Isa::choose("avx").unwrap_err().to_string().contains("scalar, avx2, avx512"));
}
