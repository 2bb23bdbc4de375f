//! Monte Carlo error rates, with the theory beside them.
//!
//! A trial depends only on the seed and its index, so the counts are the same for any number of threads.
//!
//! ```
//! use despread::simulate::{Experiment, Simulation};
//!
//! let mut experiment = Experiment::default();
//! experiment.scenario.chips = Some(256);
//! experiment.scenario.users = Some(64);
//! experiment.scenario.ebn0_db = Some(vec![0.0, 2.0]);
//! experiment.scenario.seed = Some(1);
//!
//! let simulation = Simulation::new(&experiment)?;
//! std::thread::scope(|scope| {
//!     for _ in 0..2 {
//!         scope.spawn(|| while simulation.step() {});
//!     }
//! });
//! for point in simulation.report()?.points {
//!     let outcome = &point.results[0];
//!     assert!((outcome.ber / outcome.theory_ber.unwrap() - 1.0).abs() < 0.1);
//! }
//! # Ok::<(), despread::Error>(())
//! ```

pub mod capture;
mod conditions;
mod draw;
mod expected;
#[cfg(feature = "formats")]
mod generate;
mod interval;
mod ledger;
mod plan;
mod report;
mod scenario;
#[cfg(feature = "formats")]
mod shard;
mod simulation;
mod tally;
mod trial;

pub use conditions::Conditions;
#[cfg(feature = "formats")]
pub(crate) use generate::{Generated, Generator};
pub use plan::Experiment;
#[cfg(feature = "formats")]
pub(crate) use plan::MAX_POINTS;
pub use report::{Outcome, Point, Report, Step};
pub use scenario::Scenario;
#[cfg(feature = "formats")]
pub(crate) use shard::{Share, Tallies};
pub use simulation::Simulation;
