//! The steps of message passing that go entry by entry.

use super::*;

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
