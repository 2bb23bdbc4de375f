//! The flags that stand for the options of `/v1/detect`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::builder::BoolishValueParser;
use clap::{Arg, ArgMatches, Command, value_parser};
use ndarray::Array2;

use crate::api::Limits;
use crate::api::options::{FIELDS, Field, Setter};
use crate::cli::files::{TextArgs, read_table};
use crate::cli::units::count;
use crate::{Codes, Complex64, Detector, Gains, Modulation, Options};

const HEADING: &str = "Detection (a TABLE is a file, or rows such as 1,-1/-1,-1)";

/// A flag for each of [`FIELDS`] but `outputs`, which stands among the flags of the output.
pub(super) struct OptionArgs(ArgMatches);

impl clap::Args for OptionArgs {
    fn augment_args(command: Command) -> Command {
        command.args(FIELDS.iter().filter_map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for OptionArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}

fn flag(field: &Field) -> Option<Arg> {
    let help = field.help.replace('`', "");
    let one_of = |names: Vec<&str>| format!("One of {}. {help}", names.join(", "));
    // clap keeps names for as long as the program runs.
    let long: &str = field.name.replace('_', "-").leak();
    let flag = Arg::new(field.name).long(long).help(&help).help_heading(HEADING);
    Some(match field.setter {
        Setter::Detector(_) => {
            let help = one_of(Detector::ALL.iter().map(|choice| choice.name()).collect());
            flag.value_name("NAME").value_parser(value_parser!(Detector)).help(help)
        }
        Setter::Modulation(_) => {
            let help = one_of(Modulation::ALL.iter().map(|choice| choice.name()).collect());
            flag.value_name("NAME").value_parser(value_parser!(Modulation)).help(help)
        }
        Setter::Count(_) => flag.value_name("N").value_parser(count::<usize>),
        Setter::Number(_) => flag.value_name("NUMBER").value_parser(value_parser!(f64)),
        Setter::Switch(_) => {
            let flag = flag.value_name("BOOL").value_parser(BoolishValueParser::new()).hide_possible_values(true);
            flag.num_args(0..=1).require_equals(true).default_missing_value("true")
        }
        Setter::Numbers(_) | Setter::Chips(_) | Setter::Gains(_) | Setter::Symbols(_) | Setter::Llrs(_) => {
            flag.value_name("TABLE").value_parser(value_parser!(PathBuf)).allow_hyphen_values(true)
        }
        Setter::Outputs => return None,
    })
}

impl OptionArgs {
    /// The values that may name files.
    pub fn tables(&self) -> impl Iterator<Item = &PathBuf> {
        FIELDS.iter().filter_map(|field| self.0.try_get_one(field.name).ok().flatten())
    }

    /// Replaces those of `options` that have been given as flags.
    pub fn apply(&self, mut options: Options, codes: &Codes, text: &TextArgs, limits: &Limits) -> Result<Options> {
        let is_given = |field: &&Field| !matches!(field.setter, Setter::Outputs) && self.0.contains_id(field.name);
        for &Field { name, setter, .. } in FIELDS.iter().filter(is_given) {
            let path = || self.value::<PathBuf>(name);
            let table = || read_table(&path(), name, text, limits);
            match setter {
                Setter::Detector(set) => set(&mut options, self.value(name)),
                Setter::Modulation(set) => set(&mut options, self.value(name)),
                Setter::Count(set) => set(&mut options, self.value(name)),
                Setter::Number(set) => set(&mut options, self.value(name)),
                Setter::Switch(set) => set(&mut options, self.value(name)),
                Setter::Numbers(set) => set(&mut options, list(real(table()?, name)?, name)?),
                Setter::Chips(set) => set(&mut options, table()?.into_iter().collect()),
                Setter::Gains(set) if is_estimate(&path()) => set(&mut options, Gains::Estimate),
                Setter::Gains(set) => match list(table()?, name)?[..] {
                    [gain] => set(&mut options, Gains::Common(gain)),
                    ref gains => set(&mut options, Gains::Known(gains.into())),
                },
                Setter::Symbols(set) | Setter::Llrs(set) => {
                    // The modulation comes before these in the table.
                    let bits = codes.users() * options.modulation.bits();
                    set(&mut options, rows(real(table()?, name)?, bits));
                }
                Setter::Outputs => {}
            }
        }
        Ok(options)
    }

    fn value<T: Clone + Send + Sync + 'static>(&self, name: &str) -> T {
        self.0.get_one::<T>(name).expect("the flag was given").clone()
    }
}

fn is_estimate(value: &Path) -> bool {
    value.as_os_str().eq_ignore_ascii_case("estimate")
}

/// A flat array is saved as a column, and a column read from one is a flat array.
fn rows(table: Array2<f64>, bits: usize) -> Array2<f32> {
    let is_transposed = table.dim() == (bits, 1) || bits == 1 && table.nrows() == 1;
    if is_transposed { table.reversed_axes() } else { table }.mapv(|value| value as f32)
}

fn real(table: Array2<Complex64>, field: &str) -> Result<Array2<f64>> {
    let fix = "give real numbers (with qpsk, each user's I and then its Q)";
    ensure!(table.iter().all(|value| value.im == 0.0), "{field} has a complex number; {fix}");
    Ok(table.mapv(|value| value.re))
}

fn list<T>(table: Array2<T>, field: &str) -> Result<Vec<T>> {
    let (rows, columns) = table.dim();
    let fix = "give one number for each user, a complex one as 1+2j or in two columns headed re and im";
    ensure!(rows == 1 || columns == 1, "{field} has {rows} rows of {columns}; {fix}");
    Ok(table.into_iter().collect())
}
