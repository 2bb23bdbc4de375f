//! Each product and factorisation against its definition, at sizes on both sides of every block length.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Inverse, Matrix, Tridiagonal};

const SIZES: [usize; 16] = [1, 2, 3, 7, 8, 9, 16, 31, 32, 33, 64, 65, 72, 81, 96, 131];

fn random(rows: usize, columns: usize) -> Matrix {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64((rows * 1000 + columns) as u64);
    Matrix::from_fn(rows, columns, |_, _| rng.random_range(-1.0..1.0))
}

fn product(a: &Matrix, b: &Matrix) -> Matrix {
    Matrix::from_fn(a.rows, b.columns, |row, column| (0..a.columns).map(|k| a[(row, k)] * b[(k, column)]).sum())
}

fn transposed(a: &Matrix) -> Matrix {
    Matrix::from_fn(a.columns, a.rows, |row, column| a[(column, row)])
}

fn gram(size: usize, length: usize) -> Matrix {
    product(&random(size, length), &transposed(&random(size, length)))
}

fn identity(size: usize) -> Matrix {
    Matrix::from_fn(size, size, |row, column| f64::from(row == column))
}

/// The padding is compared too, since the kernels count on its zeros.
#[track_caller]
fn assert_close(found: &Matrix, expected: &Matrix, tolerance: f64) {
    assert_eq!((found.rows, found.columns), (expected.rows, expected.columns));
    for (a, b) in found.entries.iter().zip(&expected.entries).flat_map(|(a, b)| a.0.into_iter().zip(b.0)) {
        assert!((a - b).abs() <= tolerance, "{a} against {b}, at {} × {}", found.rows, found.columns);
    }
}

#[test]
fn products_with_vectors_are_the_plain_sums() {
    for (rows, columns) in SIZES.into_iter().flat_map(|rows| [1, 5, 8, 19].map(|columns| (rows, columns))) {
        let matrix = random(rows, columns);
        let mut tall = random(rows, 1);
        matrix.multiply(random(columns, 1).column(0), tall.column_mut(0));
        assert_close(&tall, &product(&matrix, &random(columns, 1)), 1e-13);
        let mut wide = random(columns, 1);
        matrix.multiply_transposed(tall.column(0), wide.column_mut(0));
        assert_close(&wide, &product(&transposed(&matrix), &tall), 1e-12);
    }
}

#[test]
fn gram_matrices_are_the_plain_sums() {
    for (size, length) in SIZES.into_iter().zip([1, 127, 128, 300].into_iter().cycle()) {
        let rows = random(size, length);
        assert_close(&Matrix::gram(size, length, |row, column| rows[(row, column)]), &gram(size, length), 1e-12);
    }
}

#[test]
fn inverses_undo_their_matrices_even_when_only_the_ridge_keeps_them_regular() {
    let mut inverse = Inverse::default();
    for size in SIZES.into_iter().chain([70, 5]) {
        for (length, ridge, tolerance) in [(2 * size, 0.1, 1e-12), (size.div_ceil(2), 1e-4, 1e-7)] {
            let mut matrix = gram(size, length);
            let ridge = |k: usize| ridge * (1 + k % 3) as f64;
            assert!(inverse.compute(&matrix, ridge));
            (0..size).for_each(|k| matrix[(k, k)] += ridge(k));
            assert_close(&product(inverse.matrix(), &matrix), &identity(size), tolerance);
            assert_close(inverse.matrix(), &transposed(inverse.matrix()), 0.0);
        }
    }
}

#[test]
fn matrices_that_are_not_positive_definite_are_reported() {
    for size in SIZES {
        for (at, fault) in [(0, -1e4), (size - 1, -1e4), (size / 2, f64::NAN)] {
            assert!(!Inverse::default().compute(&gram(size, 2 * size), |k| if k == at { fault } else { 0.0 }));
        }
    }
}

#[test]
fn tridiagonal_forms_multiply_back() {
    for size in SIZES {
        for matrix in [gram(size, 2 * size), gram(size, size.div_ceil(4)), identity(size), Matrix::zeros(size, size)] {
            let Tridiagonal { rotation, diagonal, links } = Tridiagonal::new(matrix.clone());
            let middle = Matrix::from_fn(size, size, |row, column| match row.abs_diff(column) {
                0 => diagonal[row],
                1 => links[row.max(column)],
                _ => 0.0,
            });
            assert_close(&product(&rotation, &transposed(&rotation)), &identity(size), 1e-13);
            assert_close(&product(&product(&rotation, &middle), &transposed(&rotation)), &matrix, 1e-11);
            assert_eq!([links[0], links[size]], [0.0; 2]);
        }
    }
}
