//! Products with matrices of floats and of signs, and what lays their operands out.

use super::*;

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
            let a = &signs * angles.cos();
            let b = &signs * angles.sin();
            // One group, and one frame more.
            let frames = checker.floats(5 * 2 * columns);
            let mut output = checker.floats(5 * 2 * rows);
            checker.kernel.carrier_dots(&CarrierMatrix::new(bits, phasor), -0.5, &frames, &mut output);
            for (frame, output) in frames.chunks(2 * columns).zip(output.chunks(2 * rows)) {
                let [x, y] = [&frame[..columns], &frame[columns..]].map(wide);
                for (got, want) in output.chunks(rows).zip([a.dot(&x) + b.dot(&y), a.dot(&y) - b.dot(&x)]) {
                    checker.assert_close(got, (-0.5 * want).view(), 4e-8 * columns as f64 + 2e-6);
                }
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
