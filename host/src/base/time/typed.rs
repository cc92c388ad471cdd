//! Times as people type them.

use super::unix_nanos;
use jiff::civil::{self, Date, Weekday};
use jiff::{Span, Timestamp, ZonedDateTime};
use retrohost_plugin_api::{Error, Result};

/// A smaller number, which would lie before 2001, is not taken for Unix seconds.
const MIN_UNIX_SECONDS: f64 = 1e9;

/// From Monday on.
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// The moment that a day stands for when it has no time.
#[derive(Clone, Copy)]
pub enum DayMeans {
    Start,
    End,
}

pub struct TypedTime {
    /// Unix nanoseconds.
    pub moment: i64,
    /// For a day without a time, a sentence on which moment was taken.
    pub note: Option<String>,
}

/// Reads `an hour ago`, `3pm`, `14:30`, a day with or without a time, a full date and time with or
/// without an offset, or Unix seconds. A day is `today`, `yesterday`, `last tuesday` or a date.
pub fn parse_time(text: &str, now: &ZonedDateTime, day_means: DayMeans) -> Result<TypedTime> {
    let text = text.trim();
    let words = text
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase();
    let invalid = || {
        Error::invalid(format!(
            "invalid time `{text}`: write \"10 minutes ago\", \"3pm\", \"yesterday 15:00\" or \"2026-03-01 14:30\""
        ))
    };
    // `yesterday` alone is the same time of day as now.
    if words != "yesterday"
        && let Some(day) = read_day(&words, now.date())
    {
        let (time, which) = match day_means {
            DayMeans::Start => (civil::Time::MIN, "start"),
            DayMeans::End => (civil::time(23, 59, 59, 0), "end"),
        };
        let moment = in_local_zone(day.to_datetime(time), now).ok_or_else(invalid)?;
        let note = format!(
            "Took `{text}` for the {which} of that day, {day} {time}; add a time for another moment."
        );
        return Ok(TypedTime {
            moment: unix_nanos(moment),
            note: Some(note),
        });
    }
    // The first form that fits counts.
    let moment = read_relative(&words, now)
        .or_else(|| read_unix_seconds(&words))
        .or_else(|| text.parse::<Timestamp>().ok())
        .or_else(|| in_local_zone(text.parse().ok()?, now))
        .or_else(|| latest_time_of_day(read_time_of_day(&words)?, now))
        .or_else(|| read_day_and_time(&words, now))
        .ok_or_else(invalid)?;
    Ok(TypedTime {
        moment: unix_nanos(moment),
        note: None,
    })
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
    let span: Span = with_digits(span.trim()).parse().ok()?;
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

/// `1 hour` for `an hour`.
fn with_digits(span: &str) -> String {
    if span == "half an hour" {
        return "30 minutes".into();
    }
    match span.split_once(' ') {
        Some(("a" | "an" | "one", unit)) => format!("1 {unit}"),
        _ => span.into(),
    }
}

/// A weekday is the latest before today, with or without `last`.
fn read_day(words: &str, today: Date) -> Option<Date> {
    match words {
        "today" => return Some(today),
        "yesterday" => return today.yesterday().ok(),
        _ => {}
    }
    if let Ok(date) = Date::strptime("%Y-%m-%d", words) {
        return Some(date);
    }
    let name = words.strip_prefix("last ").unwrap_or(words);
    let offset = WEEKDAYS
        .iter()
        .position(|day| name.len() >= 3 && day.starts_with(name))?;
    today
        .nth_weekday(-1, Weekday::from_monday_zero_offset(offset as i8).ok()?)
        .ok()
}

/// Reads `yesterday 15:00`, `last tuesday at 3pm` or `3pm yesterday`.
fn read_day_and_time(words: &str, now: &ZonedDateTime) -> Option<Timestamp> {
    let words = words
        .replace(" at ", " ")
        .replace(" on ", " ")
        .replace(',', "");
    for (space, _) in words.match_indices(' ') {
        let first = &words[..space];
        let second = &words[space + 1..];
        for (day, time) in [(first, second), (second, first)] {
            if let Some(day) = read_day(day, now.date())
                && let Some(time) = read_time_of_day(time)
            {
                return in_local_zone(day.to_datetime(time), now);
            }
        }
    }
    None
}

fn read_time_of_day(words: &str) -> Option<civil::Time> {
    if words == "noon" {
        return Some(civil::time(12, 0, 0, 0));
    }
    let compact = words
        .replace("a.m.", "am")
        .replace("p.m.", "pm")
        .replace(' ', "")
        .replace('.', ":");
    if compact.ends_with("am") || compact.ends_with("pm") {
        return ["%I%P", "%I:%M%P"]
            .into_iter()
            .find_map(|format| civil::Time::strptime(format, &compact).ok());
    }
    if !words.contains(':') {
        return None;
    }
    // Only the first of these takes an hour of one digit, and only the second takes seconds.
    civil::Time::strptime("%H:%M", words)
        .or_else(|_| words.parse())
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
    use crate::base::time::timestamp;
    use jiff::tz::TimeZone;

    /// At noon on a Wednesday in summer, in Berlin.
    fn parse(text: &str, day_means: DayMeans) -> Result<TypedTime> {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = civil::date(2026, 7, 1)
            .at(12, 0, 0, 0)
            .to_zoned_datetime(zone)
            .unwrap();
        parse_time(text, &now, day_means)
    }

    #[test]
    fn moments_are_local_unless_they_say_otherwise() {
        for (text, utc) in [
            ("10 minutes ago", "2026-07-01T09:50:00Z"),
            ("an hour ago", "2026-07-01T09:00:00Z"),
            ("half an hour ago", "2026-07-01T09:30:00Z"),
            ("A  week ago", "2026-06-24T10:00:00Z"),
            ("2h", "2026-07-01T08:00:00Z"),
            ("Yesterday", "2026-06-30T10:00:00Z"),
            ("23:30", "2026-06-30T21:30:00Z"),
            ("9:30", "2026-07-01T07:30:00Z"),
            ("09:30:15", "2026-07-01T07:30:15Z"),
            ("3pm", "2026-06-30T13:00:00Z"),
            ("9.30 a.m.", "2026-07-01T07:30:00Z"),
            ("12 AM", "2026-06-30T22:00:00Z"),
            ("today 8:05", "2026-07-01T06:05:00Z"),
            ("yesterday 15:00", "2026-06-30T13:00:00Z"),
            ("3 pm yesterday", "2026-06-30T13:00:00Z"),
            ("last Wednesday at noon", "2026-06-24T10:00:00Z"),
            ("2026-01-05 3pm", "2026-01-05T14:00:00Z"),
            ("2026-01-05 14:30", "2026-01-05T13:30:00Z"),
            (
                "2026-01-05T14:30:00.000001-05:00",
                "2026-01-05T19:30:00.000001Z",
            ),
            ("@1700000000.5", "2023-11-14T22:13:20.5Z"),
        ] {
            for day_means in [DayMeans::Start, DayMeans::End] {
                let parsed = parse(text, day_means).unwrap();
                assert_eq!(timestamp(parsed.moment).to_string(), utc, "{text}");
                assert_eq!(parsed.note, None);
            }
        }
        for text in [
            "teatime",
            "10",
            "01/02/2026",
            "15pm",
            "last",
            "next tuesday",
            "today 25:00",
            "é pm",
            "",
        ] {
            assert!(parse(text, DayMeans::Start).is_err(), "{text}");
        }
    }

    #[test]
    fn a_day_alone_is_its_start_or_its_end_and_says_which() {
        for (text, start, end) in [
            ("today", "2026-06-30T22:00:00Z", "2026-07-01T21:59:59Z"),
            (
                "last tuesday",
                "2026-06-29T22:00:00Z",
                "2026-06-30T21:59:59Z",
            ),
            ("Thu", "2026-06-24T22:00:00Z", "2026-06-25T21:59:59Z"),
            ("2026-01-05", "2026-01-04T23:00:00Z", "2026-01-05T22:59:59Z"),
        ] {
            for (day_means, utc, word) in [
                (DayMeans::Start, start, "start"),
                (DayMeans::End, end, "end"),
            ] {
                let parsed = parse(text, day_means).unwrap();
                assert_eq!(timestamp(parsed.moment).to_string(), utc, "{text}");
                assert!(
                    parsed
                        .note
                        .unwrap()
                        .contains(&format!("the {word} of that day"))
                );
            }
        }
    }
}
