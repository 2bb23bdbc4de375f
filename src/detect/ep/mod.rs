//! Expectation propagation.
//!
//! **Model.** `y = H b + noise`, with any codes at all. The noise variance is learned if it is not given.
//!
//! **Rule.** Each bit's two-point prior is stood in for by a Gaussian *site*, which makes the posterior Gaussian. Taking
//! a bit's own site out of its marginal leaves its *cavity*: what the signal and the other bits say of it, and so its
//! LLR. The site is then refitted so that, with the cavity, it has the mean and variance that the true prior would give.
//!
//! A [`Solver`] finds the Gaussian posterior: with a variance for each site at O(B³) an iteration, or with one shared
//! variance at O(B²).
//!
//! J. Céspedes, P. Olmos, M. Sánchez-Fernández and F. Pérez-Cruz, *Expectation propagation detection for high-order
//! high-dimensional MIMO systems* (2014). The shared form is that of S. Rangan, P. Schniter and A. Fletcher, *Vector
//! approximate message passing* (2019).

mod separate;
mod shared;

use faer::Mat;

use super::algebra::{self, MAX_BITS};
use super::decisions::error_rate;
use super::job::{Ending, Job, Observed};
use super::{Cost, Decisions, Iteration, Method, Noise, Settings, Shape, Stop, count_errors};
use crate::Result;
use crate::channel::Channel;
use crate::kernel::Kernel;
use crate::memo::Prepared;

pub(super) const METHOD: Method = Method { run, cost, noise: Noise::Optional, iterates: true, takes_priors: true };

pub(crate) fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

/// Up to this many bits, separate variances are measurably more accurate and still cheap.
const MAX_SEPARATE_BITS: usize = 48;
/// One variance serves all the sites only if their energies are within this ratio.
const MAX_SHARED_SPREAD: f32 = 2.0;
const LEAST_SITE_VARIANCE: f64 = 1e-7;

fn cost(shape: Shape, settings: &Settings) -> Result<Cost> {
    algebra::check_size("ep", shape, MAX_BITS)?;
    let (bits, steps) = (shape.bits as f64, shape.frames as f64 * settings.max_iterations as f64);
    let cubic = shape.bits <= MAX_SEPARATE_BITS || shape.unequal;
    let operations = steps * ((if cubic { 4.0 * bits } else { 0.0 } + 40.0) * bits * bits + 1000.0 * bits);
    let trace = shape.results(if settings.trace { settings.max_iterations } else { 0 });
    Ok(shape.factorised(8.0) + Cost { operations, bytes: trace.bytes })
}

/// Whether one variance serves all the sites.
pub(super) fn shares_variance(channel: &Channel) -> bool {
    let cursor = channel.at(0);
    let (least, most) = cursor.energies().fold((f32::MAX, 0.0_f32), |(least, most), c| (least.min(c), most.max(c)));
    channel.bits() > knob("SEP", MAX_SEPARATE_BITS as f64) as usize && most <= MAX_SHARED_SPREAD * least
}

fn run(job: &Job<'_>) -> Result<Decisions> {
    if shares_variance(job.channel) { run_with::<shared::Shared>(job) } else { run_with::<separate::Separate>(job) }
}

/// The Gaussian posterior, in units in which the noise variance is 1.
struct Posterior {
    /// Each site's mean `μ`.
    site_means: Vec<f64>,
    /// Each site's precision `λ`.
    ridges: Vec<f64>,
    /// With `M = (W + diag λ)⁻¹`, the posterior mean less the site's: `M (z − W μ)`.
    shifts: Vec<f64>,
    /// The diagonal of `M`, or its mean.
    variances: Vec<f64>,
}

trait Solver: Default {
    type Factors: Prepared;
    /// Whether all the sites must have one variance.
    const SHARED: bool;

    fn prepare(gram: Mat<f64>) -> Self::Factors;

    /// Takes a new frame's `z`.
    fn start(&mut self, factors: &Self::Factors, z: &[f64]);

    /// From the site means and ridges to the shifts and variances. Gives `false` if rounding has broken the system.
    fn solve(&mut self, factors: &Self::Factors, posterior: &mut Posterior) -> bool;
}

fn run_with<S: Solver>(job: &Job<'_>) -> Result<Decisions> {
    let mut state = State::<S>::new(job);
    job.each_frame(0, S::prepare, |factors, observed, llr, trace| state.detect(job, factors, observed, llr, trace))
}

struct State<S> {
    solver: S,
    posterior: Posterior,
    site_variances: Vec<f64>,
    /// Each cavity's precision, and its precision times its mean.
    cavities: Vec<(f64, f64)>,
    means: Vec<f32>,
    previous_means: Vec<f32>,
    /// Running averages of each bit's mean and variance.
    moments: Vec<(f64, f64)>,
    sent_energy: f64,
    least_noise: f64,
    knobs: [f64; 4],
}

impl<S: Solver> State<S> {
    fn new(job: &Job<'_>) -> Self {
        let (bits, cursor) = (job.channel.bits(), job.channel.at(job.block.first_frame));
        let [site_means, ridges, shifts, variances, site_variances] = [0; 5].map(|_| vec![0.0; bits]);
        let weakest = cursor.energies().filter(|&c| c > 0.0).reduce(f32::min).unwrap_or(0.0);
        Self {
            solver: S::default(),
            posterior: Posterior { site_means, ridges, shifts, variances },
            site_variances,
            cavities: vec![(0.0, 0.0); bits],
            means: vec![0.0; bits],
            previous_means: vec![0.0; bits],
            moments: vec![(0.0, 0.0); bits],
            sent_energy: cursor.energies().map(f64::from).sum(),
            least_noise: algebra::least_ridge(weakest.into()),
            knobs: [knob("W", 0.5), knob("SMAX", 1.0), knob("W1", 1.0), knob("WS", 1.0)],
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
        let (settings, floor) = (job.settings, observed.floor.max(self.least_noise));
        let unexplained = (observed.energy - self.sent_energy).max(0.1 * observed.energy) / observed.dims;
        let mut noise = settings.noise_variance.map_or(unexplained, f64::from).max(floor);
        self.start(factors, observed, llr);
        for iterations in 1..=settings.max_iterations {
            job.control.check()?;
            let Posterior { ridges, .. } = &mut self.posterior;
            ridges.iter_mut().zip(&self.site_variances).for_each(|(ridge, variance)| *ridge = noise / variance);
            if !self.solver.solve(factors, &mut self.posterior) {
                return Ok(Ending { noise_variance: noise, stop: Stop::Breakdown, iterations: iterations - 1 });
            }
            let previous_noise = noise;
            if settings.noise_variance.is_none() {
                noise = self.learn_noise(observed).max(floor);
            }
            let change = self.decide(observed, noise, llr);
            if settings.trace {
                trace.push(self.diagnose(observed, llr, change));
            }
            if change < settings.tolerance && (noise / previous_noise - 1.0).abs() < 0.05 {
                return Ok(Ending { noise_variance: noise, stop: Stop::Converged, iterations });
            }
            self.refit(if iterations == 1 { self.knobs[2] } else { self.knobs[0] });
        }
        Ok(Ending { noise_variance: noise, stop: Stop::MaxIterations, iterations: settings.max_iterations })
    }

    fn start(&mut self, factors: &S::Factors, observed: &Observed<'_>, llr: &mut [f32]) {
        self.solver.start(factors, observed.z);
        for (bit, llr) in llr.iter_mut().enumerate() {
            (*llr, self.means[bit]) = (observed.prior(bit) as f32, observed.prior(bit) as f32 / 2.0);
        }
        Kernel::active().tanh(&mut self.means);
        self.cavities.fill((0.0, 0.0));
        self.fit_sites(1.0, 1.0);
    }

    /// MacKay's estimate: the residual's energy over the dimensions that the fit has left free.
    fn learn_noise(&self, observed: &Observed<'_>) -> f64 {
        let Posterior { site_means, ridges, shifts, variances } = &self.posterior;
        let (mut residual, mut free) = (observed.energy, observed.dims);
        for (k, z) in observed.z.iter().enumerate() {
            residual -= (site_means[k] + shifts[k]) * (z + ridges[k] * shifts[k]);
            free -= 1.0 - ridges[k] * variances[k];
        }
        residual / free.max(1e-6)
    }

    /// Finds the cavities, the LLRs and the means. Gives the mean squared change of the means.
    fn decide(&mut self, observed: &Observed<'_>, noise: f64, llr: &mut [f32]) -> f32 {
        let Posterior { site_means, ridges, shifts, variances } = &self.posterior;
        std::mem::swap(&mut self.means, &mut self.previous_means);
        let per_noise = noise.recip();
        for (k, llr) in llr.iter_mut().enumerate() {
            let precision = (variances[k].recip() - ridges[k]).max(0.0);
            let field = (shifts[k] / variances[k] + precision * site_means[k]) * per_noise;
            self.cavities[k] = (precision * per_noise, field);
            *llr = (2.0 * field + observed.prior(k)) as f32;
            self.means[k] = *llr / 2.0;
        }
        Kernel::active().tanh(&mut self.means);
        let steps = self.means.iter().zip(&self.previous_means).map(|(new, old)| (new - old).powi(2));
        steps.sum::<f32>() / llr.len() as f32
    }

    fn refit(&mut self, weight: f64) {
        self.fit_sites(weight, self.knobs[3]);
    }

    fn fit_sites(&mut self, weight: f64, site_weight: f64) {
        for ((mean, variance), &m) in self.moments.iter_mut().zip(&self.means) {
            let m = f64::from(m);
            (*mean, *variance) = (*mean + weight * (m - *mean), *variance + weight * (1.0 - m * m - *variance));
        }
        let shared =
            S::SHARED.then(|| self.moments.iter().map(|moments| moments.1).sum::<f64>() / self.means.len() as f64);
        for (k, (&(mean, variance), &(precision, field))) in self.moments.iter().zip(&self.cavities).enumerate() {
            let variance = shared.unwrap_or(variance).max(LEAST_SITE_VARIANCE);
            // A bit less certain than its cavity would need a negative variance. It gets the widest, and its mean.
            let site = (variance.recip() - precision).max(self.knobs[1].recip()).recip();
            let site_mean = mean + site * (mean * precision - field);
            self.site_variances[k] += site_weight * (site - self.site_variances[k]);
            self.posterior.site_means[k] += site_weight * (site_mean - self.posterior.site_means[k]);
        }
    }

    fn diagnose(&self, observed: &Observed<'_>, llr: &[f32], change: f32) -> Iteration {
        let kernel = Kernel::active();
        Iteration {
            precision: self.cavities.iter().map(|cavity| cavity.0).sum::<f64>()
                / self.sent_energy.max(f64::MIN_POSITIVE),
            overlap: kernel.dot(&self.means, &self.means) / llr.len() as f32,
            change,
            estimated_ber: error_rate(kernel.expected_errors(llr), llr.len()),
            bit_errors: observed.sent.map_or(0, |sent| count_errors(llr, sent)),
        }
    }
}
