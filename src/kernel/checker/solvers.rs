//! Factors and inverses.

use super::*;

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
