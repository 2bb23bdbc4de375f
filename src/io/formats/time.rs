//! Time stamps, and the lost samples that they show.

use super::recording::Loss;

/// Whole seconds and a fraction: one double would resolve today's date to only a quarter of a microsecond.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Time {
    pub seconds: i64,
    pub fraction: f64,
}

impl Time {
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.seconds.saturating_sub(earlier.seconds) as f64 + (self.fraction - earlier.fraction)
    }

    /// What a radio's own clock shows to be lost, if it delivered `samples` at `rate_hz` since `earlier`.
    pub fn loss_since(self, earlier: Self, samples: f64, rate_hz: f64) -> Option<Loss> {
        match (self.seconds_since(earlier) * rate_hz - samples).round() {
            0.0 => None,
            missing @ 1.0.. => Some(Loss::Counted(missing as u64)),
            _ => Some(Loss::Uncounted),
        }
    }

    /// Reads RFC 3339, such as `2025-03-01T12:00:00.25Z`. Also gives the seconds that its last digit stands for.
    pub fn parse(text: &str) -> Option<(Self, f64)> {
        let (date, clock) = text.trim().split_once(['T', 't', ' '])?;
        let (clock, zone) = clock.split_at(clock.find(['Z', 'z', '+', '-']).unwrap_or(clock.len()));
        let (clock, decimals) = clock.split_once('.').unwrap_or((clock, ""));
        let [year, month, day] = fields(date, '-')?;
        let [hour, minute, second] = fields(clock, ':')?;
        let minutes_east = match zone.split_at_checked(1) {
            None | Some(("Z" | "z", "")) => 0,
            Some((sign, offset)) => {
                let [hours, minutes] = fields(offset, ':')?;
                (60 * hours + minutes) * if sign == "-" { -1 } else { 1 }
            }
        };
        let seconds = ((days(year, month, day) * 24 + hour) * 60 + minute - minutes_east) * 60 + second;
        let fraction = format!("0.{decimals}").parse().ok().filter(|fraction| (0.0..=1.0).contains(fraction))?;
        Some((Self { seconds, fraction }, 0.1_f64.powi(decimals.len().min(15) as i32)))
    }
}

fn fields<const N: usize>(text: &str, separator: char) -> Option<[i64; N]> {
    let numbers = text.split(separator).map(|field| field.parse::<u16>().ok().map(i64::from));
    numbers.collect::<Option<Vec<_>>>()?.try_into().ok()
}

/// Since 1970-01-01. Years are counted from March, which puts the leap day last.
fn days(year: i64, month: i64, day: i64) -> i64 {
    const DAYS_BEFORE_1970: i64 = 719_468;
    let year = year - i64::from(month <= 2);
    let day_of_year = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
    365 * year + year / 4 - year / 100 + year / 400 + day_of_year - DAYS_BEFORE_1970
}
