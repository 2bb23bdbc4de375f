//! `despread simulate`.

use std::num::NonZero;
use std::process::ExitCode;
use std::thread::available_parallelism;

use anyhow::ensure;

use super::capture_rates;
use super::output::OutputArgs;
use super::progress::drive;
use super::scenario::ScenarioArgs;
use super::shard::Shard;
use crate::Detector;
use crate::cli::saving::check_writable;
use crate::cli::units::{self, count};
use crate::cli::{console, interrupt};
use crate::control::Control;
use crate::kernel::Isa;
use crate::plot::Against;
use crate::simulate::{Experiment, Share, Simulation, Tallies};

pub(super) const EXAMPLES: &str = "Examples:
  despread simulate --chips 64 --users 32 --ebn0-db 0:10:2 --detectors auto,lmmse --plot ber.svg
  despread simulate --figure-2 --plot figure-2.svg
  despread simulate --family gold --degree 5 --users 16 --ebn0-db 6 --seed 1 --shard 0/4";

#[derive(clap::Args)]
#[group(id = "simulate")]
#[command(args_conflicts_with_subcommands = true, disable_help_subcommand = true)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    kind: Option<Kind>,
    #[arg(long, alias = "detector", value_name = "NAMES", value_delimiter = ',', help = detectors_help())]
    detectors: Option<Vec<Detector>>,
    /// Trials at each noise level [default: 1000]
    #[arg(long, value_parser = count::<u64>)]
    trials: Option<u64>,
    /// Leave a noise level early, once every detector has made this many bit errors
    #[arg(long, value_name = "ERRORS", value_parser = count::<u64>)]
    target_errors: Option<u64>,
    /// Run exactly this many iterations [default: until settled]
    #[arg(long, value_parser = count::<usize>)]
    iterations: Option<usize>,
    /// Noise variance told to the detectors that take one [default: the truth]
    #[arg(long, value_name = "VARIANCE")]
    assumed_noise_variance: Option<f64>,
    /// Tell the noise level only to the detectors that cannot learn it
    #[arg(long)]
    learn_noise: bool,
    /// Default to the experiment of Figure 2 in Neirotti and Saad (2005)
    #[arg(long = "figure-2")]
    figure_2: bool,
    /// Index of the first trial
    #[arg(long, value_name = "INDEX", value_parser = count::<u64>, default_value_t)]
    first_trial: u64,
    /// Run share I of N, counting from 0, and save it for `despread merge` as --output [default: shard-I-of-N.json]
    #[arg(long, value_name = "I/N", value_parser = share)]
    shard: Option<Share>,
    /// Threads. The results do not depend on it [default: one for each core]
    #[arg(long, env = "DESPREAD_WORKERS")]
    workers: Option<NonZero<u16>>,
    /// Refuse a run that could take more operations than this. A core does some 2e14 an hour
    #[arg(long, value_name = "OPERATIONS", value_parser = units::operations, default_value = "1e16")]
    max_work: f64,
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(clap::Subcommand)]
enum Kind {
    /// Measure the blind receiver on raw captures, beside one user alone and a matched filter
    #[command(after_help = capture_rates::EXAMPLES, allow_negative_numbers = true)]
    Capture(Box<capture_rates::Args>),
}

fn detectors_help() -> String {
    let name = |&it: &Detector| if it == Detector::default() { format!("{it} (the default)") } else { it.to_string() };
    let names: Vec<_> = Detector::ALL.iter().map(name).collect();
    format!("Detectors to compare on the same trials, separated by commas: {}", names.join(", "))
}

impl Args {
    pub(super) fn run(mut self) -> anyhow::Result<ExitCode> {
        if let Some(Kind::Capture(args)) = self.kind {
            return args.run();
        }
        let isa = Isa::active()?;
        let mut experiment = self.experiment()?;
        if self.figure_2 {
            default_to_figure_2(&mut experiment);
            self.output.against.get_or_insert(Against::Iteration);
        }
        let mut shard = None;
        if let Some(share @ Share { index, count }) = self.shard {
            let path = self.output.output.take().unwrap_or_else(|| format!("shard-{index}-of-{count}.json").into());
            ensure!(path.as_os_str() != "-", "a shard is saved in a file; give --output a name, or leave it out");
            check_writable(&path)?;
            let (tallies, part) = Tallies::split(&experiment, share)?;
            shard = Some((Shard::new(share, tallies, experiment.scenario.codes.as_ref(), isa), path));
            experiment = part;
        }
        let control = Control::default();
        let simulation = Simulation::under(&experiment, control.clone())?;
        let workers =
            self.workers.map_or_else(|| available_parallelism().map_or(1, NonZero::get), |it| it.get().into());
        self.check_cost(&simulation, workers)?;
        self.output.check()?;

        drive(&simulation, &control, workers)?;
        let report = simulation.report()?;
        let saved = shard.map_or(Ok(()), |(shard, path)| shard.save(&simulation, &path));
        saved.and(self.output.deliver(&report))?;
        if report.fraction_done < 1.0 {
            let percent = 100.0 * report.fraction_done;
            console::note(format!("Interrupted at {percent:.1}%: the results cover the trials that were finished."));
            return Ok(interrupt::EXIT_STATUS.into());
        }
        Ok(ExitCode::SUCCESS)
    }

    fn experiment(&self) -> anyhow::Result<Experiment> {
        let Self { trials, target_errors, iterations, assumed_noise_variance, learn_noise, first_trial, .. } = *self;
        let scenario = self.scenario.scenario()?;
        let detectors = self.detectors.clone();
        Ok(Experiment {
            scenario,
            detectors,
            assumed_noise_variance,
            learn_noise,
            iterations,
            trials,
            first_trial,
            target_errors,
        })
    }

    fn check_cost(&self, simulation: &Simulation, workers: usize) -> anyhow::Result<()> {
        let cost = simulation.cost(workers);
        self.scenario.limits().check_memory("chips", cost.bytes, "use fewer chips, users, frames or --workers")?;
        ensure!(
            cost.operations <= self.max_work,
            "this could take {:.1e} operations, past the limit of {:.1e}; lower --trials, split it with --shard, \
             or raise --max-work",
            cost.operations,
            self.max_work,
        );
        Ok(())
    }
}

fn default_to_figure_2(experiment: &mut Experiment) {
    let scenario = &mut experiment.scenario;
    if scenario.codes.is_none() {
        scenario.chips.get_or_insert(2000);
        scenario.users.get_or_insert(500);
    }
    if scenario.ebn0_db.is_none() {
        scenario.noise_variance.get_or_insert(vec![0.25]);
    }
    scenario.seed.get_or_insert(1);
    experiment.detectors.get_or_insert(vec![Detector::NeirottiSaad, Detector::Kabashima]);
    experiment.assumed_noise_variance.get_or_insert(0.01);
    experiment.iterations.get_or_insert(10);
    experiment.trials.get_or_insert(100_000);
}

fn share(text: &str) -> Result<Share, &'static str> {
    let parse = |(index, count): (&str, &str)| Some(Share { index: index.parse().ok()?, count: count.parse().ok()? });
    text.split_once('/').and_then(parse).ok_or("write I/N for shard I of N, counting from 0, such as 0/4")
}
