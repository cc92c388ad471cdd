//! Durations and moments as users write and read them.

use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo, Timestamp, ZonedDateTime, civil};
use retrohost_plugin_api::{Error, Result, boundary};
use std::time::{Duration, SystemTime};

const MAX_DURATION: Duration = Duration::from_secs(100 * 366 * 24 * 3600);

/// A smaller number, which would lie before 2001, is not taken for Unix seconds.
const MIN_UNIX_SECONDS: f64 = 1e9;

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

/// A moment in local time, exact enough to be given back to [`parse_moment`].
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

/// Reads `10 minutes ago`, `yesterday`, `14:30`, a date and time with or without an offset, or Unix
/// seconds.
pub fn parse_moment(text: &str, now: &ZonedDateTime) -> Result<i64> {
    let text = text.trim();
    let words = text.to_lowercase();
    // The first form that fits counts.
    let moment = read_relative(&words, now)
        .or_else(|| read_unix_seconds(&words))
        .or_else(|| text.parse::<Timestamp>().ok())
        .or_else(|| in_local_zone(text.parse().ok()?, now))
        .or_else(|| latest_time_of_day(read_time_of_day(text)?, now));
    match moment {
        Some(moment) => Ok(unix_nanos(moment)),
        None => Err(Error::invalid(format!(
            "invalid time `{text}`: write \"10 minutes ago\", \"14:30\" or \"2026-03-01 14:30\""
        ))),
    }
}

/// Reads `now`, `yesterday`, or a span with or without `ago`.
fn read_relative(words: &str, now: &ZonedDateTime) -> Option<Timestamp> {
    let span = match words {
        "now" => return Some(now.timestamp()),
        "yesterday" => "1 day",
        _ => match words.strip_suffix("ago") {
            Some(span) => span,
            // 09:30:15 could pass for a span, too.
            None if words.contains(':') => return None,
            None => words,
        },
    };
    let span: Span = span.trim().parse().ok()?;
    let then = now.checked_sub(span.abs()).ok()?;
    Some(then.timestamp())
}

fn read_unix_seconds(text: &str) -> Option<Timestamp> {
    let seconds: f64 = text.trim_start_matches('@').parse().ok()?;
    if seconds.is_nan() || seconds < MIN_UNIX_SECONDS {
        return None;
    }
    Timestamp::from_microsecond((seconds * 1e6).round() as i64).ok()
}

fn read_time_of_day(text: &str) -> Option<civil::Time> {
    if !text.contains(':') {
        return None;
    }
    // Only the first of these takes an hour of one digit, and only the second takes seconds.
    civil::Time::strptime("%H:%M", text)
        .or_else(|_| text.parse())
        .ok()
}

fn in_local_zone(time: civil::DateTime, now: &ZonedDateTime) -> Option<Timestamp> {
    let zoned = time.to_zoned_datetime(now.time_zone().clone()).ok()?;
    Some(zoned.timestamp())
}

/// When the clock last showed `time`. In the morning, 23:30 is last night.
fn latest_time_of_day(time: civil::Time, now: &ZonedDateTime) -> Option<Timestamp> {
    let day = if time > now.time() {
        now.date().yesterday().ok()?
    } else {
        now.date()
    };
    in_local_zone(day.to_datetime(time), now)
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

    #[test]
    fn moments_are_local_unless_they_say_otherwise() {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = civil::date(2026, 7, 1)
            .at(12, 0, 0, 0)
            .to_zoned_datetime(zone)
            .unwrap();
        for (text, utc) in [
            ("10 minutes ago", "2026-07-01T09:50:00Z"),
            ("2h", "2026-07-01T08:00:00Z"),
            ("Yesterday", "2026-06-30T10:00:00Z"),
            ("23:30", "2026-06-30T21:30:00Z"),
            ("9:30", "2026-07-01T07:30:00Z"),
            ("09:30:15", "2026-07-01T07:30:15Z"),
            ("2026-01-05 14:30", "2026-01-05T13:30:00Z"),
            ("2026-01-05", "2026-01-04T23:00:00Z"),
            (
                "2026-01-05T14:30:00.000001-05:00",
                "2026-01-05T19:30:00.000001Z",
            ),
            ("@1700000000.5", "2023-11-14T22:13:20.5Z"),
        ] {
            assert_eq!(
                timestamp(parse_moment(text, &now).unwrap()).to_string(),
                utc,
                "{text}"
            );
        }
        for text in ["teatime", "10", "01/02/2026"] {
            assert!(parse_moment(text, &now).is_err(), "{text}");
        }
    }
}
