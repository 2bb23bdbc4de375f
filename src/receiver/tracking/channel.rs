//! A user's response to one chip: a few paths of the declared pulse, and whatever else stands out of the noise.
//!
//! A weak user is best served by few parameters, and a loud one needs them all to be cancelled. So the least-squares
//! estimate is kept whole, and the response in use takes from it only what is significant.

use std::iter::zip;

use num_complex::Complex32;

use super::code_spectrum::CodeSpectrum;
use crate::receiver::plan::Plan;
use crate::receiver::response::ResponseGrid;

const MAX_PATHS: usize = 8;
/// An echo is a path if its energy is this many times the variance of its estimate. Noise gets there once in 1000 fits.
const PATH_SIGNIFICANCE: f32 = 10.0;
/// Weaker echoes than this, against the strongest path, are left to the free taps.
const LEAST_PATH_POWER: f32 = 0.01;
/// Closer paths than this, in chips, cannot be told from a pulse of another shape.
const PATH_RESOLUTION: f64 = 0.9;
/// A free tap is kept where the taps around it have this many times the power that noise would give them.
const TAP_SIGNIFICANCE: f32 = 2.5;
/// The weight that the past keeps from one hop to the next.
const FORGETTING: f32 = 0.9;

#[derive(Clone, Copy, Debug)]
pub(super) struct Path {
    pub delay_chips: f64,
    pub gain: Complex32,
}

pub(super) struct Channel {
    /// At unit energy.
    pub response: Vec<Complex32>,
    /// The strongest first.
    pub paths: Vec<Path>,
    pub code_spectrum: CodeSpectrum,
    estimate: Vec<Complex32>,
    /// The reciprocal of the variance of a bin of `estimate`.
    information: f32,
}

impl Channel {
    pub fn new(plan: &Plan, user: usize) -> Self {
        Self {
            response: plan.response.declared(),
            paths: vec![Path { delay_chips: 0.0, gain: Complex32::ONE }],
            code_spectrum: CodeSpectrum::new(plan, user),
            estimate: plan.response.declared(),
            information: 0.0,
        }
    }

    /// Forgets the evidence, and keeps the response as the next starting point.
    pub fn restart(&mut self) {
        self.information = 0.0;
    }

    /// Takes in the residual's correlation with the user's chips, which is `information × code_spectrum × error`.
    pub fn update(&mut self, plan: &Plan, correlation: &[Complex32], information: f32) {
        // At one sample a chip, a bin and its alias each take up the same error.
        let scale = (information * if plan.oversampling == 1 { 2.0 } else { 1.0 }).recip();
        let steps = self.code_spectrum.step(plan, correlation);
        let seen: Vec<_> = zip(&self.response, steps).map(|(bin, step)| bin + step * scale).collect();

        // A channel that has changed by more than the noise explains makes the past count for less.
        let change = zip(zip(&seen, &self.estimate), &self.code_spectrum.powers)
            .map(|((a, b), power)| (a - b).norm_sqr() * power);
        let old_variance = (FORGETTING * self.information).recip();
        let drift = (change.sum::<f32>() / seen.len() as f32 - 1.5 * (old_variance + information.recip())).max(0.0);
        self.information = (old_variance + drift).recip() + information;
        let share = information / self.information;
        zip(&mut self.estimate, seen).for_each(|(estimate, seen)| *estimate += (seen - *estimate) * share);

        let mut remainder = self.estimate.clone();
        let paths = self.find_paths(plan, &mut remainder);
        let free_taps = self.significant_taps(plan, &remainder);
        let response: Vec<_> =
            zip(zip(&self.estimate, remainder), free_taps).map(|((all, rest), taps)| all - rest + taps).collect();

        // The gains carry the level and the phase, so the response keeps unit energy and the phase that it had.
        let overlap: Complex32 = zip(&self.response, &response).map(|(old, new)| old * new.conj()).sum();
        let factor = overlap / (overlap.norm() * response.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt());
        if factor.is_finite() {
            self.response = response.iter().map(|bin| bin * factor).collect();
            self.estimate.iter_mut().for_each(|bin| *bin *= factor);
            self.paths = paths.iter().map(|path| Path { gain: path.gain * factor, ..*path }).collect();
        } else {
            self.estimate.clone_from(&self.response);
            self.restart();
        }
    }

    /// Moves the strongest path to delay 0. Gives the delay that it had, in chips.
    pub fn recentre(&mut self, grid: &ResponseGrid) -> f64 {
        let delay = self.paths[0].delay_chips;
        for (ramp, (response, estimate)) in zip(grid.ramp(-delay), zip(&mut self.response, &mut self.estimate)) {
            *response *= ramp;
            *estimate *= ramp;
        }
        self.paths.iter_mut().for_each(|path| path.delay_chips -= delay);
        delay
    }

    /// The power of the correlation with the declared pulse against delay, with its peak at 1.
    pub fn delay_profile(&self, grid: &ResponseGrid) -> Vec<(f64, f32)> {
        let profile: Vec<_> = grid.profile(zip(&self.estimate, &grid.pulse).map(|(bin, pulse)| bin * pulse)).collect();
        let peak = profile.iter().map(|point| point.1).fold(f32::MIN_POSITIVE, f32::max);
        profile.into_iter().map(|(delay, power)| (delay - self.paths[0].delay_chips, power / peak)).collect()
    }

    /// Matching pursuit: takes the strongest path out of `remainder`, refits those before it, and looks again.
    fn find_paths(&self, plan: &Plan, remainder: &mut [Complex32]) -> Vec<Path> {
        let grid = &plan.response;
        let matched: Vec<f32> =
            zip(&grid.pulse, &self.code_spectrum.powers).map(|(pulse, power)| pulse * power).collect();
        let energy: f32 = zip(&matched, &grid.pulse).map(|(matched, pulse)| matched * pulse).sum();
        let pursuit = Pursuit { grid, matched: matched.iter().map(|bin| bin / energy).collect() };
        let mut paths: Vec<Path> = Vec::new();
        while paths.len() < MAX_PATHS {
            let is_allowed = |delay: f64| match paths.first() {
                None => delay.abs() <= plan.delay_spread + 1.0,
                Some(strongest) => {
                    (delay - strongest.delay_chips).abs() <= plan.delay_spread + 0.2
                        && paths.iter().all(|path| (delay - path.delay_chips).abs() >= PATH_RESOLUTION)
                }
            };
            let profile = grid.profile(zip(&*remainder, &pursuit.matched).map(|(bin, matched)| bin * matched));
            let peak = profile.filter(|point| is_allowed(point.0)).max_by(|a, b| a.1.total_cmp(&b.1));
            let is_path = |power: f32| {
                paths.first().is_none_or(|strongest| {
                    power * energy * self.information > PATH_SIGNIFICANCE
                        && power > LEAST_PATH_POWER * strongest.gain.norm_sqr()
                })
            };
            let Some((delay_chips, _)) = peak.filter(|peak| is_path(peak.1)) else { break };
            paths.push(pursuit.refit(Path { delay_chips, gain: Complex32::ZERO }, remainder));
            for index in (0..paths.len()).filter(|_| paths.len() > 1).collect::<Vec<_>>() {
                let refitted = pursuit.refit(paths[index], remainder);
                paths[index] = refitted;
            }
        }
        paths.sort_by(|a, b| b.gain.norm_sqr().total_cmp(&a.gain.norm_sqr()));
        paths
    }

    /// What the paths leave, shrunk tap by tap towards zero as a Wiener filter would.
    fn significant_taps(&self, plan: &Plan, remainder: &[Complex32]) -> Vec<Complex32> {
        let grid = &plan.response;
        let inverse_power =
            self.code_spectrum.powers.iter().map(|power| power.recip()).sum::<f32>() / grid.bins() as f32;
        let variance = inverse_power / self.information;
        let mut taps = grid.fine_taps(remainder);
        let powers: Vec<f32> = taps.iter().map(Complex32::norm_sqr).collect();
        let reach = grid.bins() / grid.chips;
        let mut is_any_kept = false;
        for (index, tap) in taps.iter_mut().enumerate() {
            let around = &powers[index.saturating_sub(reach)..powers.len().min(index + reach + 1)];
            let kept = 1.0 - TAP_SIGNIFICANCE * variance * around.len() as f32 / around.iter().sum::<f32>();
            is_any_kept |= kept > 0.0;
            *tap *= kept.max(0.0);
        }
        if is_any_kept { grid.fine_spectrum(taps) } else { taps }
    }
}

struct Pursuit<'a> {
    grid: &'a ResponseGrid,
    /// The filter whose output, at a path's delay, is the path's gain.
    matched: Vec<f32>,
}

impl Pursuit<'_> {
    /// Moves a path to the top of its peak by Newton's method, and leaves `remainder` without it.
    fn refit(&self, path: Path, remainder: &mut [Complex32]) -> Path {
        self.add(path, 1.0, remainder);
        let [value, slope, curvature] = self.correlation(path.delay_chips, remainder);
        let bend = slope.norm_sqr() + (value.conj() * curvature).re;
        let step = if bend < 0.0 { (-(value.conj() * slope).re / bend).clamp(-0.25, 0.25) } else { 0.0 };
        let gain = value + (slope + curvature * (0.5 * step)) * step;
        let path = Path { delay_chips: path.delay_chips + f64::from(step), gain };
        self.add(path, -1.0, remainder);
        path
    }

    /// The matched filter's output at a delay, and its first two derivatives.
    fn correlation(&self, delay_chips: f64, spectrum: &[Complex32]) -> [Complex32; 3] {
        let mut sums = [Complex32::ZERO; 3];
        for ((bin, ramp), (matched, frequency)) in
            zip(zip(spectrum, self.grid.ramp(-delay_chips)), zip(&self.matched, &self.grid.frequencies))
        {
            let term = bin * ramp * matched;
            sums[0] += term;
            sums[1] += term * frequency;
            sums[2] -= term * (frequency * frequency);
        }
        [sums[0], sums[1] * Complex32::I, sums[2]]
    }

    fn add(&self, path: Path, sign: f32, spectrum: &mut [Complex32]) {
        if path.gain != Complex32::ZERO {
            for (bin, (ramp, pulse)) in zip(spectrum, zip(self.grid.ramp(path.delay_chips), &self.grid.pulse)) {
                *bin += path.gain * ramp * (sign * pulse);
            }
        }
    }
}
