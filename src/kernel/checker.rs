//! One seeded check of every kernel, on every instruction set that this processor has, against a naive twin in double
//! precision. Outputs and scratch space start dirty, and sizes cross every vector, word and tile boundary.

use std::f32::consts::FRAC_1_SQRT_2;

use ndarray::{Array1, Array2, ArrayView1, Axis};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const STEPS: f32 = panels::STEPS as f32;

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
fn conjugate_row_dots() {
    on_each_kernel(|checker| {
        for (rows, columns) in shapes() {
            let [a, b] = [0; 2].map(|_| checker.floats(rows * columns));
            let [x, y] = [0; 2].map(|_| checker.floats(columns));
            let [mut re, mut im] = [0; 2].map(|_| checker.floats(rows));
            let times =
                |matrix, vector| wide(matrix).into_shape_with_order((rows, columns)).unwrap().dot(&wide(vector));
            let want_re = wide(&re) - 0.5 * (times(&a, &x) + times(&b, &y));
            let want_im = wide(&im) - 0.5 * (times(&a, &y) - times(&b, &x));
            checker.kernel.add_conjugate_row_dots([&a, &b], -0.5, [&x, &y], [&mut re, &mut im]);
            checker.assert_close(&re, want_re.view(), 4e-8 * columns as f64 + 2e-6);
            checker.assert_close(&im, want_im.view(), 4e-8 * columns as f64 + 2e-6);
        }
    });
}

#[test]
fn cholesky() {
    on_each_kernel(|checker| {
        for size in (1..=21).chain([64]) {
            let kernel = checker.kernel;
            let mut system = Cholesky::new(size);
            let mut grams = Vec::new();
            for lane in 0..LANES {
                let rows = wide(&checker.floats(size * size)).into_shape_with_order((size, size)).unwrap();
                let gram = rows.dot(&rows.t()) / size as f64;
                (0..size).for_each(|row| system.load(lane, row, gram.row(row).iter().map(|&entry| entry as f32)));
                grams.push(gram);
            }
            let loadings: Vec<Lanes> = checker.lanes(size, 0.1).into_iter().map(|lanes| lanes + 0.2).collect();
            system.factorise(kernel, &checker.lanes(size, f32::NAN));
            system.factorise(kernel, &loadings);
            for k in 0..size {
                let mut column = vec![Lanes::ZERO; size];
                column[k] = Lanes::ONE;
                system.solve(kernel, &mut column);
                checker.assert_close(&system.variances()[k].0, wide(&column[k].0).view(), 2e-5);
                let mut negated = vec![Lanes::ZERO; size];
                system.subtract_product(kernel, &column, &mut negated);
                for (lane, gram) in grams.iter().enumerate() {
                    let [column, loadings, negated] =
                        [&column, &loadings, &negated].map(|it| table(it).column(lane).to_owned());
                    let product = gram.dot(&column);
                    let mut error = &product + loadings * column;
                    error[k] -= 1.0;
                    assert!(
                        error.iter().chain(&(negated + product)).all(|error| error.abs() < 2e-5),
                        "{kernel:?}: {size}"
                    );
                }
            }
        }
    });
}

#[test]
fn carrier_dots() {
    on_each_kernel(|checker| {
        for (rows, columns) in shapes() {
            let (bits, signs) = checker.signs(rows, columns);
            let frequencies = wide(&checker.floats(rows)) * 3.0;
            let angles = Array2::from_shape_fn((rows, columns), |(row, column)| frequencies[row] * column as f64);
            let phasor = |row, column| {
                let (sin, cos) = (frequencies[row] * column as f64).sin_cos();
                Complex32::new(cos as f32, sin as f32)
            };
            let [x, y] = [0; 2].map(|_| checker.floats(columns));
            let [mut re, mut im] = [0; 2].map(|_| checker.floats(rows));
            let a = &signs * angles.cos();
            let b = &signs * angles.sin();
            let want_re = wide(&re) - 0.5 * (a.dot(&wide(&x)) + b.dot(&wide(&y)));
            let want_im = wide(&im) - 0.5 * (a.dot(&wide(&y)) - b.dot(&wide(&x)));
            checker.kernel.add_carrier_dots(&CarrierMatrix::new(bits, phasor), -0.5, [&x, &y], [&mut re, &mut im]);
            checker.assert_close(&re, want_re.view(), 4e-8 * columns as f64 + 2e-6);
            checker.assert_close(&im, want_im.view(), 4e-8 * columns as f64 + 2e-6);
        }
    });
}

#[test]
fn complex_panels() {
    fn check(checker: &mut Checker, matrix: &Array2<Complex32>, operand: Option<Complex32>) {
        let size = matrix.nrows();
        let half = size.div_ceil(LANES);
        let mut input = checker.lanes(2 * half, FRAC_1_SQRT_2);
        for (part, values) in flat_mut(&mut input).chunks_mut(half * LANES).enumerate() {
            operand.inspect(|operand| values.fill([operand.re, operand.im][part]));
            values[size..].fill(0.0);
        }
        let mut output = checker.lanes(2 * half, f32::NAN);
        let mut dirt = vec![Words([0x7fff_8000; LANES]); 2 * half];
        let panels = ComplexPanels::from_fn(size, |row, column| matrix[(row, column)]);
        checker.kernel.complex_product(&panels, &input, &mut dirt, &mut output);

        let [x, y] = [0, half].map(|first| wide(&flat(&input[first..])[..size]));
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
                check(checker, &matrix, operand);
            }
        }
    });
}

#[test]
fn signed_sums() {
    on_each_kernel(|checker| {
        // Around the strips and the pairs of bands that AVX2 takes a large matrix in.
        for (rows, columns) in shapes().chain([(160, 160), (161, 512), (176, 513), (177, 1025)]) {
            let kernel = checker.kernel;
            let (bits, signs) = checker.signs(rows, columns);
            checker.check_products(
                &signs,
                |scale, input, output| kernel.add_signed_sums(&bits, Precision::Full, scale, input, output),
                |first, scale, input, output| {
                    let mut tables = Tables::default().map(|table| table.map(|_| Lanes::splat(f32::NAN)));
                    kernel.add_signed_sums_side_by_side(&bits, first, scale, input, &mut tables, output);
                },
            );
        }
    });
}

#[test]
fn short_signed_sums_keep_fifteen_bits_and_all_of_a_sign() {
    on_each_kernel(|checker| {
        for (rows, columns) in [(160, 160), (177, 1025), (500, 2000)] {
            let (bits, signs) = checker.signs(rows, columns);
            let fractions = checker.floats(columns);
            let certain = fractions.iter().map(|x| x.signum()).collect();
            // Five standard deviations of the rounding errors, of which there is one for every four columns.
            let rounding = 5.0 * (columns as f64 / 4.0 / 12.0).sqrt() / 30_720.0;
            for (input, tolerance) in [(fractions, rounding), (certain, 2e-5)] {
                let mut output = vec![0.0; rows];
                checker.kernel.add_signed_sums(&bits, Precision::Short, 1.0, &input, &mut output);
                checker.assert_close(&output, signs.dot(&wide(&input)).view(), tolerance);
            }
        }
    });
}

#[test]
fn signed_sums_bear_extreme_inputs() {
    on_each_kernel(|checker| {
        let rows = 200;
        let columns = 1100;
        let alternating = BitMatrix::from_rows(rows, columns, |row, _| [0, u32::MAX][row % 2]);
        let product = |precision, input: &[f32]| {
            let mut output = vec![0.0; rows];
            checker.kernel.add_signed_sums(&alternating, precision, 1.0, input, &mut output);
            output
        };
        for precision in [Precision::Full, Precision::Short] {
            for value in [0.0, 1e-28, -0.75, 1.0, 1e34] {
                let sum = f64::from(value) * columns as f64;
                let want = Array1::from_shape_fn(rows, |row| [sum, -sum][row % 2]);
                checker.assert_close(&product(precision, &vec![value; columns]), want.view(), 1e-5 * sum.abs());
            }
            for flaw in [f32::NAN, f32::INFINITY] {
                let mut input = vec![1.0; columns];
                input[700] = flaw;
                assert!(product(precision, &input).iter().all(|sum| !sum.is_finite()), "{:?}", checker.kernel);
            }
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

            let last = bits.bands() - 1;
            for (row, counts) in (0..rows).zip(checker.kernel.differences(&bits, 0, last)) {
                for (other, count) in (last * LANES..rows).zip(counts.0) {
                    assert_eq!(columns as f64 - 2.0 * f64::from(count), signs.row(row).dot(&signs.row(other)));
                }
            }
        }
    });
}

#[test]
fn dense_products() {
    on_each_kernel(|checker| {
        for (rows, columns) in shapes() {
            let kernel = checker.kernel;
            let values = checker.floats(rows * columns);
            let matrix = wide(&values).into_shape_with_order((rows, columns)).unwrap();
            checker.check_products(
                &matrix,
                |scale, input, output| kernel.add_row_dots(&values, scale, input, output),
                |first, scale, input, output| {
                    kernel.add_row_dots_side_by_side(&values[first..], columns, scale, input, output)
                },
            );
            let weights = checker.floats(rows);
            let mut output = checker.floats(columns);
            let want = wide(&output) + 2.0 * wide(&weights).dot(&matrix);
            kernel.add_weighted_rows(&values, 2.0, &weights, &mut output);
            checker.assert_close(&output, want.view(), 2e-7 * (rows as f64 + 4.0));
            let lanes = checker.lanes(rows, 1.0);
            checker.assert_close(
                &kernel.squares(&lanes).0,
                table(&lanes).pow2().sum_axis(Axis(0)).view(),
                2e-7 * rows as f64,
            );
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

#[test]
fn rows_go_to_lanes_and_back() {
    on_each_kernel(|checker| {
        for (length, share) in (1..=70).flat_map(|length| [0.1, 0.5, 1.0].map(|share| (length, share))) {
            let kernel = checker.kernel;
            let draws = checker.lanes(1, 1.0)[0];
            let lanes = kernel.below(draws, Lanes::splat(2.0 * share - 1.0));
            let chosen: Vec<usize> = (0..LANES).filter(|&lane| draws.0[lane] < 2.0 * share - 1.0).collect();
            assert_eq!(lanes.iter().collect::<Vec<_>>(), chosen);

            let rows = Rows::consecutive(lanes, length + 3);
            let values = checker.floats(chosen.len() * (length + 3));
            let mut side_by_side = checker.lanes(length, 1.0);
            let mut want = side_by_side.clone();
            let mut back = vec![7.0; values.len()];
            for (&lane, row) in chosen.iter().zip(values.chunks(length + 3)) {
                want.iter_mut().zip(row).for_each(|(want, &value)| want.0[lane] = value);
            }
            kernel.rows_to_lanes(&values, &rows, &mut side_by_side);
            assert_eq!(side_by_side, want);
            kernel.lanes_to_rows(&side_by_side, &rows, &mut back);
            for (back, row) in back.chunks(length + 3).zip(values.chunks(length + 3)) {
                assert_eq!(back, [&row[..length], &[7.0; 3]].concat());
            }
        }
    });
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
            let [energy, prior, llr, mean, feedback, mut u, z, w] = [0; 8].map(|_| checker.lanes(count, 1.0));
            let [precision, weight, onsager] = [5.0, 1.0, 1.0].map(|scale| checker.lanes(1, scale)[0]);
            let last_present = Lanes::padded(&[1.0; 5]);
            let mut beliefs = Beliefs { energy, prior, llr, mean, feedback, last_present };
            let same = |got: &[Lanes], want: &Array2<f64>| checker.assert_close(flat(got), want.flatten().view(), 4e-6);
            let sum = |table: Array2<f64>| table.sum_axis(Axis(0)).insert_axis(Axis(0));

            let old_mean = table(&beliefs.mean);
            let old_u = table(&u);
            let c = table(&beliefs.energy);
            let x = &old_mean * table(&[weight]) + table(&beliefs.feedback) * (1.0 - table(&[weight]));
            checker.kernel.feed_back(&mut beliefs, weight);
            same(&beliefs.feedback, &x);

            let difference = table(&z) - table(&w);
            let sums = checker.kernel.advance(&mut u, &z, &w, &beliefs.feedback, onsager);
            same(&u, &(&difference + &old_u * table(&[onsager])));
            sums.iter().zip([table(&z), difference, old_u]).for_each(|(&got, other)| same(&[got], &sum(&x * other)));

            same(&sums[3..], &sum(table(&u).pow2()));

            let h = (table(&u) + &c * &x) * table(&[precision]) + table(&beliefs.prior) / 2.0;
            let m = h.mapv(f64::tanh);
            let mut errors = h.mapv(|h| 1.0 / (1.0 + (2.0 * h.abs()).exp()));
            errors.slice_mut(ndarray::s![count - 1, 5..]).fill(0.0);
            let moments = checker.kernel.denoise(&mut beliefs, &u, precision);
            same(&beliefs.llr, &(2.0 * &h));
            same(&beliefs.mean, &m);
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
            let stride = size.next_multiple_of(8);
            let signs = checker.signs(size, 2 * size + 9).1;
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
