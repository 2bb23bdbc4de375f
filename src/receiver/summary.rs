//! What is averaged over all the blocks of a capture: the noise, and the course of the iterations.

use super::tracking::Totals;
use crate::Iteration;
use crate::real::finite;

/// A block that acquires many users may iterate more often. The rest count as its last.
const MOST_ITERATIONS: usize = 100;

#[derive(Default)]
pub(super) struct Summary {
    noise_sum: f64,
    samples: f64,
    /// For each iteration, sums over the blocks, weighted by their bits.
    iterations: Vec<[f64; 4]>,
    /// The same for each block's last iteration.
    last: [f64; 4],
    bits: f64,
}

impl Summary {
    pub fn add_noise(&mut self, variance: f64, samples: i64) {
        self.samples += samples as f64;
        self.noise_sum = finite(self.noise_sum + variance * samples as f64);
    }

    /// `precision_unit` brings a precision to the scale of the input.
    pub fn add_block(&mut self, iterations: &[Totals], precision_unit: f64) {
        let Some(last) = iterations.last() else { return };
        let bits = f64::from(last.bits);
        let add = |sums: &mut [f64; 4], totals: &Totals| {
            let means = [totals.precision, totals.overlap, totals.change, totals.errors]
                .map(|sum| f64::from(sum / totals.bits));
            let units = [precision_unit, 1.0, 1.0, 1.0];
            *sums = std::array::from_fn(|at| finite(sums[at] + bits * means[at] * units[at]));
        };
        self.iterations.resize(self.iterations.len().max(iterations.len().min(MOST_ITERATIONS)), self.last);
        for (index, sums) in self.iterations.iter_mut().enumerate() {
            add(sums, iterations.get(index).filter(|_| index + 1 < MOST_ITERATIONS).unwrap_or(last));
        }
        add(&mut self.last, last);
        self.bits += bits;
    }

    pub fn noise_variance(&self) -> f64 {
        finite(self.noise_sum / self.samples)
    }

    pub fn iterations(&self) -> Vec<Iteration> {
        let iteration = |sums: &[f64; 4]| {
            let [precision, overlap, change, errors] = sums.map(|sum| sum / self.bits);
            Iteration {
                precision,
                overlap: overlap as f32,
                change: change as f32,
                estimated_ber: errors as f32,
                ..Iteration::default()
            }
        };
        self.iterations.iter().map(iteration).collect()
    }
}
