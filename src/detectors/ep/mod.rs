//! Expectation propagation.
//!
//! **Model.** `y = H b + noise`, with any codes at all. The noise variance is learned if it is not given.
//!
//! **Rule.** Each bit's two-point prior is stood in for by a Gaussian *site*, which makes the posterior Gaussian.
//! Taking a bit's own site out of its marginal leaves its *cavity*: what the signal and the other bits say of it, and
//! so its LLR. The site is then refitted so that, with the cavity, it has the mean and variance that the true prior
//! would give.
//!
//! A [`Solver`] finds the Gaussian posterior: with a variance for each site at O(B³) an iteration, or with one shared
//! variance at O(B²). QAM, and codes that change with every frame, have a form of their own in [`side_by_side`].
//!
//! J. Céspedes, P. Olmos, M. Sánchez-Fernández and F. Pérez-Cruz, *Expectation propagation detection for high-order
//! high-dimensional MIMO systems* (2014). The shared form is that of S. Rangan, P. Schniter and A. Fletcher, *Vector
//! approximate message passing* (2019).

mod separate;
mod shared;
mod side_by_side;
mod solver;

use super::algebra::{self, MAX_BITS};
use super::decisions::{Ending, error_rate};
use super::job::Job;
use super::per_frame::Observed;
use super::{Cost, Decisions, Iteration, Method, Noise, Settings, Shape, Stop, count_errors};
use crate::Result;
use crate::kernel::{Kernel, LANES};
use crate::model::Channel;
use solver::{Posterior, Solver};

pub(super) const METHOD: Method = Method { run, cost, noise: Noise::Optional, iterates: true, takes_priors: true };

/// Up to this many bits, separate variances are measurably more accurate and still cheap.
const MAX_SEPARATE_BITS: usize = 48;
/// One variance serves all the sites only if their energies are within this ratio.
const MAX_SHARED_SPREAD: f32 = 2.0;
const LEAST_VARIANCE: f64 = 1e-6;
/// Once the change fails to halve, new cavities and moments get only this weight in their running averages.
const DAMPING: f64 = 0.7;
/// A bit that is less certain than its cavity needs a site of negative precision; without one, small systems grow
/// overconfident. A site's precision may fall to `LEAST_PRECISION` less the share `REACH` of its cavity's.
const LEAST_PRECISION: f64 = 0.3;
const REACH: f64 = 0.6;

fn cost(shape: Shape, settings: &Settings) -> Result<Cost> {
    if shape.own_codes || !shape.pam.is_binary() {
        algebra::check_size("ep", shape, side_by_side::MAX_COLUMNS)?;
        let size = shape.columns as f64;
        let steps = shape.frames.next_multiple_of(LANES) as f64 * settings.max_iterations as f64;
        let trace = shape.results(if settings.trace { settings.max_iterations } else { 0 });
        let iterating =
            Cost { operations: steps * size * (size * (size + 10.0) + 500.0), bytes: 64.0 * size * (size + 20.0) };
        return Ok(shape.factorised(0.0) + iterating + trace);
    }
    algebra::check_size("ep", shape, MAX_BITS)?;
    let bits = shape.columns as f64;
    let steps = shape.frames as f64 * settings.max_iterations as f64;
    let cubic = shape.columns <= MAX_SEPARATE_BITS || shape.unequal;
    let operations = steps * ((if cubic { 4.0 * bits } else { 0.0 } + 40.0) * bits * bits + 1000.0 * bits);
    let trace = shape.results(if settings.trace { settings.max_iterations } else { 0 });
    Ok(shape.factorised(8.0) + Cost { operations, bytes: trace.bytes })
}

/// Whether one variance serves all the sites.
pub(super) fn shares_variance(channel: &Channel) -> bool {
    let frame_channel = channel.at(0);
    let (least, most) =
        frame_channel.energies().fold((f32::MAX, 0.0_f32), |(least, most), c| (least.min(c), most.max(c)));
    channel.bits() > MAX_SEPARATE_BITS && most <= MAX_SHARED_SPREAD * least
}

fn run(job: &Job<'_>) -> Result<Decisions> {
    if !job.channel.is_binary_on_fixed_codes() {
        return side_by_side::run(job);
    }
    if shares_variance(job.channel) { run_with::<shared::Shared>(job) } else { run_with::<separate::Separate>(job) }
}

fn run_with<S: Solver>(job: &Job<'_>) -> Result<Decisions> {
    let mut state = State::<S>::new(job);
    job.each_frame(0, S::prepare, |factors, observed, llr, trace| state.detect(job, factors, observed, llr, trace))
}

/// A Gaussian factor `exp(field × b − precision × b² / 2)`.
#[derive(Clone, Copy, Default)]
struct Factor {
    precision: f64,
    field: f64,
}

struct State<S> {
    solver: S,
    posterior: Posterior,
    cavities: Vec<Factor>,
    means: Vec<f32>,
    previous_means: Vec<f32>,
    /// Running averages of each bit's mean and variance.
    moments: Vec<(f64, f64)>,
    sent_energy: f64,
    least_noise: f64,
}

impl<S: Solver> State<S> {
    fn new(job: &Job<'_>) -> Self {
        let bits = job.channel.bits();
        let frame_channel = job.channel.at(job.block.first_frame);
        let [site_precisions, site_shifts, means, variances] = [0; 4].map(|_| vec![0.0; bits]);
        let weakest = frame_channel.energies().filter(|&c| c > 0.0).reduce(f32::min).unwrap_or(0.0);
        Self {
            solver: S::default(),
            posterior: Posterior { site_precisions, site_shifts, means, variances },
            cavities: vec![Factor::default(); bits],
            means: vec![0.0; bits],
            previous_means: vec![0.0; bits],
            moments: vec![(0.0, 0.0); bits],
            sent_energy: frame_channel.energies().map(f64::from).sum(),
            least_noise: algebra::least_loading(weakest.into()),
        }
    }

    fn detect(
        &mut self,
        job: &Job<'_>,
        factors: &S::Factors,
        observed: &Observed<'_>,
        llr: &mut [f32],
        trace: &mut Vec<Iteration>,
    ) -> Result<Ending> {
        let settings = job.settings;
        let floor = observed.floor.max(self.least_noise);
        let unexplained = (observed.energy - self.sent_energy).max(0.1 * observed.energy) / observed.dims;
        let mut noise = settings.noise_variance.map_or(unexplained, f64::from).max(floor);
        self.start(observed, llr);
        let mut weight = 1.0;
        let mut last_change = f32::MAX;
        for iterations in 1..=settings.max_iterations {
            job.control.check()?;
            self.average_moments(weight);
            // Negative sites can leave the posterior improper; positive ones cannot.
            let solved = [REACH, 0.0].into_iter().any(|reach| {
                self.fit_sites(noise, reach);
                self.solver.solve(factors, observed.z, &mut self.posterior)
            });
            if !solved {
                return Ok(Ending { noise_variance: noise, stop: Stop::Breakdown, iterations: iterations - 1 });
            }
            let previous_noise = noise;
            if settings.noise_variance.is_none() {
                // A nearly improper posterior has a wild residual, which must not throw the estimate.
                let ceiling = if iterations > 1 { 1.5 * noise } else { f64::MAX }.min(observed.energy / observed.dims);
                noise = self.learn_noise(observed).min(ceiling).max(floor);
            }
            let change = self.decide(observed, noise, weight, llr);
            if settings.trace {
                trace.push(self.diagnose(observed, llr, change));
            }
            if change < settings.tolerance && (noise / previous_noise - 1.0).abs() < 0.05 {
                return Ok(Ending { noise_variance: noise, stop: Stop::Converged, iterations });
            }
            if change > 0.5 * std::mem::replace(&mut last_change, change) {
                weight = DAMPING;
            }
        }
        Ok(Ending { noise_variance: noise, stop: Stop::MaxIterations, iterations: settings.max_iterations })
    }

    fn start(&mut self, observed: &Observed<'_>, llr: &mut [f32]) {
        for (bit, llr) in llr.iter_mut().enumerate() {
            *llr = observed.prior(bit) as f32;
            self.means[bit] = observed.prior(bit) as f32 / 2.0;
        }
        Kernel::active().tanh(&mut self.means);
        self.cavities.fill(Factor::default());
    }

    fn average_moments(&mut self, weight: f64) {
        for ((mean, variance), &m) in self.moments.iter_mut().zip(&self.means) {
            let m = f64::from(m);
            *mean = *mean + weight * (m - *mean);
            *variance = *variance + weight * (1.0 - m * m - *variance);
        }
    }

    fn fit_sites(&mut self, noise: f64, reach: f64) {
        let bits = self.means.len() as f64;
        let shared = S::SHARED.then(|| self.moments.iter().map(|moments| moments.1).sum::<f64>() / bits);
        for (k, (&(mean, variance), cavity)) in self.moments.iter().zip(&self.cavities).enumerate() {
            let variance = shared.unwrap_or(variance).max(LEAST_VARIANCE);
            let precision = (variance.recip() - cavity.precision).max(LEAST_PRECISION - reach * cavity.precision);
            self.posterior.site_precisions[k] = noise * precision;
            self.posterior.site_shifts[k] = noise * (mean * (precision + cavity.precision) - cavity.field);
        }
    }

    /// MacKay's estimate: the residual's energy over the dimensions that the fit has left free.
    fn learn_noise(&self, observed: &Observed<'_>) -> f64 {
        let Posterior { site_precisions, site_shifts, means, variances } = &self.posterior;
        let mut residual = observed.energy;
        let mut free = observed.dims;
        for (k, z) in observed.z.iter().enumerate() {
            residual -= means[k] * (z + site_precisions[k] * means[k] - site_shifts[k]);
            free -= 1.0 - site_precisions[k] * variances[k];
        }
        residual / free.max(0.1)
    }

    /// Finds the cavities, the LLRs and the means. Gives the mean squared change of the means.
    fn decide(&mut self, observed: &Observed<'_>, noise: f64, weight: f64, llr: &mut [f32]) -> f32 {
        let Posterior { site_precisions, site_shifts, means, variances } = &self.posterior;
        std::mem::swap(&mut self.means, &mut self.previous_means);
        let per_noise = noise.recip();
        for (k, (cavity, llr)) in self.cavities.iter_mut().zip(&mut *llr).enumerate() {
            let marginal = variances[k].recip();
            cavity.precision += weight * ((marginal - site_precisions[k]).max(0.0) * per_noise - cavity.precision);
            cavity.field += weight * ((means[k] * marginal - site_shifts[k]) * per_noise - cavity.field);
            *llr = (2.0 * cavity.field + observed.prior(k)) as f32;
            self.means[k] = *llr / 2.0;
        }
        Kernel::active().tanh(&mut self.means);
        let steps = self.means.iter().zip(&self.previous_means).map(|(new, old)| (new - old).powi(2));
        steps.sum::<f32>() / llr.len() as f32
    }

    fn diagnose(&self, observed: &Observed<'_>, llr: &[f32], change: f32) -> Iteration {
        let kernel = Kernel::active();
        let precision = self.cavities.iter().map(|cavity| cavity.precision).sum::<f64>();
        Iteration {
            precision: precision / self.sent_energy.max(f64::MIN_POSITIVE),
            overlap: kernel.dot(&self.means, &self.means) / llr.len() as f32,
            change,
            estimated_ber: error_rate(kernel.expected_errors(llr), llr.len()),
            bit_errors: observed.sent.map_or(0, |sent| count_errors(llr, sent)),
        }
    }
}
