//! `despread theory`.

use super::output::{OutputArgs, Results, json};
use super::scenario::NoiseArgs;
use crate::Modulation;
use crate::cli::table::Cell::{Count, Number, Rate};
use crate::cli::table::{Entry, Table};
use crate::cli::units::count;
use crate::io::sweep::Sweep;
use crate::plot::{self, Against};
use crate::theory::{Prediction, Query, predict};

pub(super) const EXAMPLES: &str = "Examples:
  despread theory --load 0.5 --ebn0-db -2:12:2 --plot theory.svg
  despread theory --load 0.25 --noise-variance 0.25 --assumed-noise-variance 0.01";

#[derive(clap::Args)]
#[group(id = "theory")]
pub(in crate::cli) struct Args {
    /// Users per chip, K/N
    #[arg(long)]
    load: f64,
    /// bpsk on real samples; or qpsk, 16qam or 64qam on complex ones
    #[arg(long, value_name = "NAME", default_value_t)]
    modulation: Modulation,
    /// Follow Kabashima's detector told this variance, in place of the improved one
    #[arg(long, value_name = "VARIANCE")]
    assumed_noise_variance: Option<f64>,
    /// Iterations to list [default: until settled, at most 50]
    #[arg(long, value_parser = count::<usize>)]
    iterations: Option<usize>,
    #[command(flatten)]
    noise: NoiseArgs,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let Self { load, modulation, assumed_noise_variance, iterations, noise, output } = self;
        output.check()?;
        // An absent sweep is one absent value, so that the library judges both and neither.
        let values = |sweep: Option<Sweep>| sweep.map_or(vec![None], |it| it.0.into_iter().map(Some).collect());
        let variances = values(noise.noise_variance);
        let decibels = values(noise.ebn0_db);
        let mut predictions = Vec::new();
        for noise_variance in variances {
            for &ebn0_db in &decibels {
                let query = Query { load, modulation, noise_variance, ebn0_db, assumed_noise_variance, iterations };
                predictions.push(predict(&query)?);
            }
        }
        output.deliver(&predictions)
    }
}

impl Results for Vec<Prediction> {
    fn to_json(&self) -> Vec<u8> {
        match &self[..] {
            [only] => json(only),
            _ => json(self),
        }
    }

    fn to_text(&self, against: Option<Against>) -> String {
        let mut text = self.first().map_or(String::new(), |first| format!("{}\n\n", first.caption()));
        if against.map_or(self.len() == 1, |against| against == Against::Iteration) {
            text += &format!("{}\n", self.by_iteration());
        }
        text + &self.summary().to_string()
    }

    fn summary(&self) -> Table {
        let of = |it: &Prediction| {
            let entries = [
                ("ber", Some("message passing"), Rate(Some(it.ber))),
                ("optimal_ber", Some("optimal"), Rate(Some(it.optimal_ber))),
                ("single_user_ber", Some("single user"), Rate(Some(it.single_user_ber))),
                ("lmmse_ber", Some("LMMSE"), Rate(Some(it.lmmse_ber))),
                ("decorrelator_ber", Some("decorrelator"), Rate(it.decorrelator_ber)),
                ("matched_filter_ber", Some("matched filter"), Rate(Some(it.matched_filter_ber))),
                ("threshold_load", Some("threshold load"), Number(it.threshold_load)),
            ];
            row(it, &entries)
        };
        Table(self.iter().map(of).collect())
    }

    fn by_iteration(&self) -> Table {
        let rows = self.iter().flat_map(|prediction| {
            (1..).zip(&prediction.iterations).map(move |(iteration, step)| {
                let entries = [
                    ("iteration", Some("iteration"), Count(iteration)),
                    ("ber", Some("BER"), Rate(Some(step.ber))),
                    ("precision", Some("precision"), Number(Some(step.precision))),
                    ("overlap", Some("overlap"), Number(Some(step.overlap))),
                ];
                row(prediction, &entries)
            })
        });
        Table(rows.collect())
    }

    fn plot(&self, against: Option<Against>) -> crate::Result<String> {
        plot::theory(self, against)
    }
}

fn row(prediction: &Prediction, entries: &[Entry]) -> Vec<Entry> {
    let level = Table::level(prediction.ebn0_db, prediction.noise_variance);
    [&level, entries, &[("load", None, Number(Some(prediction.load)))]].concat()
}
