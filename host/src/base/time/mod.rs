//! Durations and moments as users write and read them.

mod typed;

pub use typed::{DayMeans, parse_time};

use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo, Timestamp, ZonedDateTime};
use retrohost_plugin_api::{Error, Result, boundary};
use std::time::{Duration, SystemTime};

const MAX_DURATION: Duration = Duration::from_secs(100 * 366 * 24 * 3600);

/// Nanoseconds since 1970.
pub fn now() -> i64 {
    boundary::unix_nanos(SystemTime::now())
}

pub fn timestamp(unix_nanos: i64) -> Timestamp {
    // Every i64 of nanoseconds is within jiff's range.
    Timestamp::from_nanosecond(unix_nanos.into()).unwrap_or_default()
}

pub fn unix_nanos(time: Timestamp) -> i64 {
    time.as_nanosecond().clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

pub fn local(unix_nanos: i64) -> ZonedDateTime {
    timestamp(unix_nanos).to_zoned_datetime(TimeZone::system())
}

/// A moment in local time, exact enough to be given back to [`parse_time`].
pub fn show(unix_nanos: i64) -> String {
    local(unix_nanos)
        .strftime("%Y-%m-%dT%H:%M:%S%.6f%:z")
        .to_string()
}

/// Reads `500ms`, `10m`, `1h 30m`, `7d` or `2 weeks`.
pub fn parse_duration(text: &str) -> Result<Duration> {
    match read_duration(text.trim()) {
        Some(duration) if duration <= MAX_DURATION => Ok(duration),
        _ => Err(Error::invalid(format!(
            "invalid duration `{text}`: write a number and one of ms, s, m, h and d, as in \"10m\""
        ))),
    }
}

fn read_duration(text: &str) -> Option<Duration> {
    let span: Span = text.parse().ok()?;
    let signed = span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
    signed.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_take_every_documented_unit() {
        for (text, ms) in [
            ("250ms", 250),
            ("1.5s", 1500),
            ("10m", 600_000),
            ("1h 1s", 3_601_000),
            ("2d", 172_800_000),
        ] {
            assert_eq!(
                parse_duration(text).unwrap(),
                Duration::from_millis(ms),
                "{text}"
            );
        }
        for text in ["", "10", "-5s", "soon", "999999d"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
