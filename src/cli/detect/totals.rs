//! What is said of the whole run once it has ended.

use crate::cli::console;
use crate::{Codes, Detection, Options, Stop, UserChannel};

#[derive(Default)]
pub(super) struct Totals {
    pub frames: u64,
    unconverged: u64,
    bit_errors: u64,
    /// As last estimated.
    channel: Option<Vec<UserChannel>>,
}

impl Totals {
    /// Counts the first `count` frames of a detection.
    pub fn add(&mut self, detection: &Detection, count: usize) {
        for frame in detection.frames().take(count) {
            self.frames += 1;
            self.unconverged += u64::from(frame.stop != Stop::Converged);
            self.bit_errors += frame.bit_errors.unwrap_or(0) as u64;
        }
        self.channel = detection.channel().map(<[_]>::to_vec);
    }

    pub fn print(&self, codes: &Codes, options: &Options) {
        let Self { frames, unconverged, bit_errors, .. } = *self;
        if unconverged > 0 && options.tolerance > 0.0 {
            console::note(format_args!("{unconverged} of {frames} frames did not converge"));
        }
        for (user, channel) in self.channel.iter().flatten().enumerate() {
            let UserChannel { amplitude, frequency_offset, snr_db, active, .. } = channel;
            let found =
                format!("amplitude {amplitude:.4e}, {frequency_offset:+.3e} cycles a sample, SNR {snr_db:.1} dB");
            console::note(format_args!("user {user}: {}", if *active { &found } else { "silent" }));
        }
        if options.sent.is_some() {
            let bits = frames * (codes.users() * options.modulation.bits()) as u64;
            console::note(format_args!("{bit_errors} bit errors in {bits} bits"));
        }
    }
}

/// Warns of the tables that have a row for each frame, and more rows than there were `frames`.
pub(super) fn warn_of_unused_rows(options: &Options, frames: u64) {
    for (field, table) in [("sent", &options.sent), ("priors", &options.priors)] {
        let rows = table.as_ref().map_or(0, |table| table.nrows() as u64);
        if frames > 0 && rows > frames {
            console::warn(format_args!("{field} has {rows} rows, but there were {frames} frames"));
        }
    }
}
