//! The shape of a chip in time, as a table.

use std::f64::consts::{PI, TAU};

/// A pulse is cut off this many chips to each side of its centre.
pub(super) const SPAN_CHIPS: usize = 8;
/// Table rows in a chip. Taking the nearest leaves an error 65 dB down.
const STEPS: usize = 1024;
/// A radio's filter passes no more of a rectangle than this, in cycles a chip.
const WIDEST_CUTOFF: f64 = 2.0;

/// A pulse of unit mean power, laid out so that one row weighs all the chips about an instant.
#[derive(Clone, Debug)]
pub(super) struct PulseTable(Vec<[f32; 2 * SPAN_CHIPS]>);

impl PulseTable {
    pub fn root_raised_cosine(roll_off: f64) -> Self {
        Self::of(|time| {
            // The closed form is 0/0 at the centre and at ±1/(4 × roll-off), so it is taken just beside them.
            let time = time + 1e-7;
            let numerator =
                (PI * time * (1.0 - roll_off)).sin() + 4.0 * roll_off * time * (PI * time * (1.0 + roll_off)).cos();
            numerator / (PI * time * (1.0 - (4.0 * roll_off * time).powi(2)))
        })
    }

    /// A rectangle behind the low-pass filter of a radio that takes so many samples a chip.
    pub fn filtered_rectangle(samples_per_chip: f64) -> Self {
        const POINTS: u32 = 24;
        let cutoff = (0.45 * samples_per_chip).min(WIDEST_CUTOFF);
        let reach = SPAN_CHIPS as f64 - 0.5;
        let low_pass = |time: f64| {
            let window = if time.abs() < reach { (PI / 2.0 * time / reach).cos().powi(2) } else { 0.0 };
            window * (TAU * cutoff * (time + 1e-9)).sin() / (time + 1e-9)
        };
        Self::of(|time| (0..POINTS).map(|at| low_pass(time + (f64::from(at) + 0.5) / f64::from(POINTS) - 0.5)).sum())
    }

    /// The weights of the chips from `SPAN_CHIPS − 1` before the last centre on, at this fraction of a chip after it.
    pub fn row(&self, fraction: f64) -> &[f32; 2 * SPAN_CHIPS] {
        &self.0[(fraction * STEPS as f64 + 0.5) as usize]
    }

    fn of(pulse: impl Fn(f64) -> f64) -> Self {
        let row = |step: usize| -> [f64; 2 * SPAN_CHIPS] {
            std::array::from_fn(|chip| pulse(step as f64 / STEPS as f64 + (SPAN_CHIPS - 1) as f64 - chip as f64))
        };
        let rows: Vec<_> = (0..=STEPS).map(row).collect();
        let power = rows[..STEPS].iter().flatten().map(|value| value * value).sum::<f64>() / STEPS as f64;
        Self(rows.iter().map(|row| row.map(|value| (value / power.sqrt()) as f32)).collect())
    }
}
