//! `despread simulate capture`.

use std::num::NonZero;
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use anyhow::{Context, Result, anyhow, ensure};
use serde::Serialize;

use super::capture::SceneArgs;
use super::output::{OutputArgs, Results, json};
use crate::cli::table::{Cell, Table};
use crate::cli::units::count;
use crate::cli::{console, interrupt};
use crate::io::sweep::{self, Sweep};
use crate::plot::{self, Against};
use crate::simulate::capture::{CapturePoint, Scene};

pub(super) const EXAMPLES: &str = "Examples:
  despread simulate capture --users 56 --active 48 --ebn0-db 2:8:1 --plot blind.svg
  despread simulate capture --users 24 --symbols 2000 --burst-symbols 200 --duty 0.5 --power-spread-db 15";

/// For a sample: the capture, its copy as a signal, and the diagnostics.
const BYTES_A_SAMPLE: f64 = 32.0;

#[derive(clap::Args)]
#[group(id = "simulate_capture")]
pub(super) struct Args {
    /// Eb/N0 of the weakest users, in decibels: a number, a list (0,3,6) or a range START:STOP:STEP
    #[arg(long, value_name = "DB", value_parser = sweep::parse, allow_hyphen_values = true, default_value = "2:10:2")]
    ebn0_db: Sweep,
    /// Captures at each Eb/N0
    #[arg(long, value_parser = count::<u32>, default_value = "10")]
    trials: u32,
    /// Threads. The results do not depend on it [default: one for each core]
    #[arg(long, env = "DESPREAD_WORKERS")]
    workers: Option<NonZero<u16>>,
    #[command(flatten)]
    scene: SceneArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Serialize)]
struct Rates {
    seed: u64,
    points: Vec<CapturePoint>,
    #[serde(skip)]
    caption: String,
}

impl Args {
    pub fn run(self) -> Result<ExitCode> {
        let (scene, _, seed) = self.scene.scene()?;
        ensure!(self.trials > 0, "--trials is 0; give at least 1");
        ensure!(
            self.output.against != Some(Against::Iteration),
            "--against is iteration, but captures are swept in Eb/N0 alone"
        );
        let workers =
            self.workers.map_or_else(|| thread::available_parallelism().map_or(1, NonZero::get), |it| it.get().into());
        let bytes = workers as f64 * (BYTES_A_SAMPLE * scene.samples() as f64 + 64.0 * scene.bits());
        self.scene.memory.limits().check_memory("symbols", bytes, "use fewer --symbols and more --trials")?;
        self.ebn0_db.0.iter().try_for_each(|&ebn0_db| Scene { ebn0_db, ..scene.clone() }.check())?;
        self.output.check()?;
        interrupt::listen(|| ())?;

        let mut points = self.measure(&scene, seed, workers)?;
        console::end_progress();
        points.retain(|point| point.trials > 0);
        let caption = format!(
            "{} of {} users on {} chips a symbol, {}, {} symbols a capture, seed {seed}. The receiver is told \
             nothing of the channel; the matched filter is given the receiver's estimate of it.",
            scene.senders(),
            scene.codes.users(),
            scene.chips_per_symbol,
            scene.modulation,
            scene.symbols,
        );
        self.output.deliver(&Rates { seed, points, caption })?;
        if interrupt::is_requested() {
            console::note("Interrupted: the results cover the trials that were finished.");
            return Ok(interrupt::EXIT_STATUS.into());
        }
        Ok(ExitCode::SUCCESS)
    }

    fn measure(&self, scene: &Scene, seed: u64, workers: usize) -> Result<Vec<CapturePoint>> {
        let levels = &self.ebn0_db.0;
        let total = levels.len() as u64 * u64::from(self.trials);
        let points = Mutex::new(levels.iter().map(|&ebn0_db| CapturePoint::new(ebn0_db)).collect::<Vec<_>>());
        let next = AtomicU64::new(0);
        let work = || -> Result<()> {
            loop {
                let index = next.fetch_add(1, Ordering::Relaxed);
                if index >= total || interrupt::is_requested() {
                    return Ok(());
                }
                let level = (index % levels.len() as u64) as usize;
                let score = scene.trial(seed, index / levels.len() as u64, levels[level])?;
                points.lock().map_err(|_| anyhow!("a trial failed"))?[level].add(score);
                console::show_progress(index as f64 / total as f64, String::new());
            }
        };
        thread::scope(|scope| {
            let spawn = |_| {
                thread::Builder::new().spawn_scoped(scope, work).context("cannot start the threads; lower --workers")
            };
            let threads: Vec<_> = (0..workers).map(spawn).collect::<Result<_>>()?;
            threads.into_iter().try_for_each(|thread| thread.join().map_err(|_| anyhow!("a trial failed"))?)
        })?;
        Ok(points.into_inner()?)
    }
}

impl Results for Rates {
    fn to_json(&self) -> Vec<u8> {
        json(self)
    }

    fn to_text(&self, _: Option<Against>) -> String {
        format!("{}\n\n{}", self.caption, self.summary())
    }

    fn summary(&self) -> Table {
        let row = |point: &CapturePoint| {
            let score = &point.score;
            let of_found = |rate: f64| Cell::Rate((score.bits > 0).then_some(rate));
            vec![
                ("ebn0_db", Some("Eb/N0 (dB)"), Cell::Number(Some(point.ebn0_db))),
                ("trials", None, Cell::Count(point.trials)),
                ("bursts", Some("bursts"), Cell::Count(score.bursts)),
                ("missed", Some("missed"), Cell::Count(score.missed)),
                ("spurious", Some("spurious"), Cell::Count(score.spurious)),
                ("bits", Some("bits"), Cell::Count(score.bits)),
                ("lost_bits", None, Cell::Count(score.lost_bits)),
                ("bit_errors", None, Cell::Count(score.bit_errors)),
                ("ber", Some("BER"), of_found(point.ber)),
                ("single_user_ber", Some("single user"), Cell::Rate(Some(point.single_user_ber))),
                ("matched_filter_ber", Some("matched filter"), of_found(point.matched_filter_ber)),
                ("whole", Some("whole"), Cell::Count(score.whole)),
                ("matched_filter_whole", Some("whole, matched filter"), Cell::Count(score.matched_filter_whole)),
            ]
        };
        Table(self.points.iter().map(row).collect())
    }

    fn by_iteration(&self) -> Table {
        self.summary()
    }

    fn plot(&self, _: Option<Against>) -> crate::Result<String> {
        plot::capture_rates(&self.points, self.caption.clone())
    }
}
