//! A simulation's report as tables.

use super::output::{Results, json};
use crate::cli::table::Cell::{Count, Name, Rate};
use crate::cli::table::{Entry, Table};
use crate::plot::{self, Against, Sheet};
use crate::simulate::{Outcome, Report};

impl Results for Report {
    fn to_json(&self) -> Vec<u8> {
        json(self)
    }

    fn to_text(&self, against: Option<Against>) -> String {
        let mut text = format!("{}, seed {}\n\n", self.conditions.caption(), self.seed);
        let follows_one_point = self.points.len() == 1 && self.conditions.iterations.is_some();
        if against.map_or(follows_one_point, |against| against == Against::Iteration) {
            text += &format!("{}\n", self.by_iteration());
        }
        text += &self.summary().to_string();
        // Every point sees the same codes, so the longest has met all the singular ones.
        let singular = self.points.iter().flat_map(|point| &point.results).map(|it| it.singular_trials).max();
        if let Some(count @ 1..) = singular {
            text += &format!(
                "\nThe codes of {count} trials were singular; there the decorrelator took the pseudo-inverse.\n"
            );
        }
        text
    }

    fn summary(&self) -> Table {
        table(self, |outcome| {
            let counts = [
                ("trials", Some("trials"), Count(outcome.trials)),
                ("frames", None, Count(outcome.frames)),
                ("bits", None, Count(outcome.bits)),
                ("bit_errors", Some("bit errors"), Count(outcome.bit_errors)),
                ("frame_errors", Some("frame errors"), Count(outcome.frame_errors)),
            ];
            vec![[&counts[..], &rates(outcome.ber, outcome.ber_interval, outcome.theory_ber)].concat()]
        })
    }

    fn by_iteration(&self) -> Table {
        table(self, |outcome| {
            let rows = (1..).zip(&outcome.iterations).map(|(iteration, step)| {
                let iteration =
                    [("trials", None, Count(outcome.trials)), ("iteration", Some("iteration"), Count(iteration))];
                let change = [("change", Some("change D"), Rate(Some(step.change)))];
                [&iteration[..], &rates(step.ber, step.ber_interval, step.theory_ber), &change].concat()
            });
            rows.collect()
        })
    }

    fn plot(&self, against: Option<Against>) -> crate::Result<String> {
        plot::simulation(self, against, Sheet::Wide)
    }
}

fn rates(ber: f64, [low, high]: [f64; 2], theory_ber: Option<f64>) -> [Entry; 4] {
    [
        ("ber", Some("BER"), Rate(Some(ber))),
        ("ber_low", Some("95% from"), Rate(Some(low))),
        ("ber_high", Some("95% to"), Rate(Some(high))),
        ("theory_ber", Some("theory"), Rate(theory_ber)),
    ]
}

/// The rows of every outcome, between the columns that tell them apart and those that repeat the experiment.
fn table(report: &Report, rows: impl Fn(&Outcome) -> Vec<Vec<Entry>>) -> Table {
    let experiment = [
        ("chips", None, Count(report.conditions.chips as u64)),
        ("users", None, Count(report.conditions.users as u64)),
        ("seed", None, Count(report.seed)),
    ];
    let mut table = Vec::new();
    for point in &report.points {
        let level = Table::level(point.ebn0_db, point.noise_variance);
        for outcome in &point.results {
            let detector = [("detector", Some("detector"), Name(outcome.detector.name()))];
            table.extend(rows(outcome).iter().map(|row| [&level[..], &detector, row, &experiment].concat()));
        }
    }
    Table(table)
}
