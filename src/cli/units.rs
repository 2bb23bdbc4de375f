//! Flag values with a unit or a form of their own.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use bytesize::ByteSize;

pub(super) const DEFAULT_ADDRESS: &str = "127.0.0.1:8080";

/// `HOST:PORT`, or a port alone for loopback.
pub(super) fn address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.trim().parse::<u16>() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let found = text.trim().to_socket_addrs().ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "give HOST:PORT, such as 127.0.0.1:8080, or 0.0.0.0:8080 for every interface".into())
}

/// Seconds, 0 included. The bound keeps every sum of times from overflowing.
pub(super) fn delay(text: &str) -> Result<Duration, String> {
    let seconds = text.trim().trim_end_matches('s').parse().ok().filter(|seconds| (0.0..=1e8).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| "give a number of seconds, such as 30 or 0.5".into())
}

pub(super) fn timeout(text: &str) -> Result<Duration, String> {
    let time = delay(text)?;
    if time.is_zero() { Err("nothing could finish in 0 seconds; give more".into()) } else { Ok(time) }
}

pub(super) fn size(text: &str) -> Result<ByteSize, String> {
    let size = text.trim().parse().ok().filter(|size: &ByteSize| isize::try_from(size.0).is_ok());
    size.ok_or_else(|| "give a number of bytes, such as 1000000, 500kB or 64MiB".into())
}

pub(super) fn operations(text: &str) -> Result<f64, String> {
    let count = text.trim().parse().ok().filter(|count: &f64| count.is_finite() && *count > 0.0);
    count.ok_or_else(|| "give a positive number of operations, such as 1e12".into())
}

/// A whole number, also as `1e5` or `100_000`.
pub(super) fn count<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    let digits = text.trim().replace('_', "");
    let is_whole = |value: &f64| value.fract() == 0.0 && (0.0..u64::MAX as f64).contains(value);
    let whole = digits.parse().ok().or_else(|| digits.parse().ok().filter(is_whole).map(|value| value as u64));
    whole.and_then(|it| it.try_into().ok()).ok_or_else(|| "give a whole number below 2^64, such as 1000 or 1e5".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_take_exponents_but_not_fractions() {
        assert_eq!(["1e5", "100_000", "100000.0"].map(count::<u64>), [Ok(100_000), Ok(100_000), Ok(100_000)]);
        assert_eq!(count("18446744073709551615"), Ok(u64::MAX));
        assert!(["1.5", "-1", "1e30", "inf", ""].iter().all(|text| count::<u64>(text).is_err()));
    }
}
