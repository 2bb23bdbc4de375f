//! The flags that `simulate` and `generate` share.

use std::path::PathBuf;

use crate::Modulation;
use crate::api::Limits;
use crate::cli::family::FamilyArgs;
use crate::cli::files::TextArgs;
use crate::cli::memory::MemoryArgs;
use crate::cli::units::count;
use crate::io::sweep::{self, Sweep};
use crate::simulate::Scenario;

/// The noise level, in one of its two measures.
#[derive(clap::Args)]
#[command(next_help_heading = "Noise")]
pub(super) struct NoiseArgs {
    /// Eb/N0 in decibels: a number, a list (0,3,6) or a range START:STOP:STEP (-2:10:2)
    #[arg(long, value_name = "DB", value_parser = sweep::parse, allow_hyphen_values = true)]
    pub ebn0_db: Option<Sweep>,
    /// Noise variance per sample, in place of --ebn0-db. For real BPSK it is 1/(2 Eb/N0)
    #[arg(long, value_name = "VARIANCE", value_parser = sweep::parse, allow_hyphen_values = true)]
    pub noise_variance: Option<Sweep>,
}

#[derive(clap::Args)]
pub(super) struct ScenarioArgs {
    /// Seed of all randomness [default: drawn at random, and reported]
    #[arg(long, value_parser = count::<u64>)]
    seed: Option<u64>,
    #[command(flatten)]
    memory: MemoryArgs,
    #[command(flatten)]
    family: FamilyArgs,
    /// Codes in CSV, text, .npy, .npz, .mat, or JSON of any form that /v1/detect takes. Without it or --family, codes
    /// are random
    #[arg(long, value_name = "FILE", conflicts_with = "family", help_heading = "Codes")]
    codes: Option<PathBuf>,
    #[command(flatten)]
    text: TextArgs,
    #[command(flatten)]
    noise: NoiseArgs,
    #[command(flatten)]
    channel: ChannelArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Channel")]
struct ChannelArgs {
    /// Frames that share their codes and channel [default: 1, or 200 with --blind]
    #[arg(long, value_name = "F", value_parser = count::<usize>)]
    frames: Option<usize>,
    /// bpsk, qpsk, 16qam or 64qam
    #[arg(long, value_name = "NAME", default_value_t)]
    modulation: Modulation,
    /// Complex samples. QPSK, complex codes, phases and frequency offsets each imply them
    #[arg(long)]
    complex: bool,
    /// Rayleigh fading: give every frame fresh codes of complex normal chips, as in MIMO
    #[arg(long)]
    rayleigh: bool,
    /// Draw each user's power from 0 to this many decibels above the stated Eb/N0
    #[arg(long, value_name = "DB", default_value_t)]
    power_spread_db: f64,
    /// Draw each user's phase
    #[arg(long)]
    random_phases: bool,
    /// Draw each user's frequency offset within this many cycles a frame either way
    #[arg(long, value_name = "CYCLES", default_value_t)]
    frequency_spread: f64,
    /// Have the receiver estimate the gains and frequency offsets
    #[arg(long)]
    blind: bool,
    /// Frames whose symbols the blind receiver is told [default: 8]
    #[arg(long, value_name = "P", value_parser = count::<usize>)]
    pilot_frames: Option<usize>,
}

impl ScenarioArgs {
    pub fn limits(&self) -> Limits {
        self.memory.limits()
    }

    pub fn scenario(&self) -> anyhow::Result<Scenario> {
        let ChannelArgs { frames, modulation, complex, power_spread_db, random_phases, .. } = self.channel;
        let ChannelArgs { frequency_spread, blind, pilot_frames, .. } = self.channel;
        Ok(Scenario {
            codes: self.family.codes_or_file(self.codes.as_deref(), &self.text, &self.limits())?,
            chips: self.family.chips,
            users: self.family.users,
            noise_variance: self.noise.noise_variance.clone().map(|sweep| sweep.0),
            ebn0_db: self.noise.ebn0_db.clone().map(|sweep| sweep.0),
            seed: self.seed,
            frames,
            modulation,
            complex,
            rayleigh: self.channel.rayleigh,
            power_spread_db,
            random_phases,
            frequency_spread,
            blind,
            pilot_frames,
        })
    }
}
