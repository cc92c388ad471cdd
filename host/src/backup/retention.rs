//! Which snapshots to keep.
//!
//! The rules count hours and days *that have a snapshot*, not the calendar's, so neither a long
//! pause nor a clock that leaps ahead removes anything.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use retrohost_plugin_api::{Parameter, Result, Values};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::collections::HashSet;

const RULES: [&str; 5] = ["last", "hourly", "daily", "weekly", "monthly"];

/// A day, and which part of it.
type Period = (Date, i64);

/// How many to keep under each of [`RULES`]. With no rule at all, everything is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Keep([Option<u32>; 5]);

impl Keep {
    /// Reads a table such as `{ last = 20, daily = 7 }`.
    pub fn parse(given: &Map<String, Value>) -> Result<Self> {
        let declared = RULES.map(|rule| Parameter::integer(rule, 0..=1_000_000, "").optional());
        let values = Values::check("`keep` rule", &declared, given)?;
        let mut keep = Self::default();
        for (count, rule) in keep.0.iter_mut().zip(RULES) {
            *count = values.get(rule)?;
        }
        Ok(keep)
    }

    /// For each of `times`, which are in the order they were made, whether it stays.
    pub fn select(self, times: &[Timestamp], now: Timestamp, zone: &TimeZone) -> Vec<bool> {
        let has_no_rules = self == Self::default();
        let mut kept = vec![has_no_rules; times.len()];
        // For each rule, the periods of which it has kept a snapshot.
        let mut covered: [HashSet<Period>; 5] = Default::default();
        for (index, &time) in times.iter().enumerate().rev() {
            // A snapshot from the future means a wrong clock, then or now, so its age is unknown.
            if time.as_second() > now.as_second() + 1 {
                kept[index] = true;
                continue;
            }
            let periods = periods_of(index, zone.to_datetime(time));
            for (rule, period) in periods.into_iter().enumerate() {
                let limit = self.0[rule].unwrap_or(0) as usize;
                if covered[rule].len() < limit && covered[rule].insert(period) {
                    kept[index] = true;
                }
            }
        }
        if let Some(newest) = kept.last_mut() {
            *newest = true;
        }
        kept
    }
}

/// The period that the snapshot `index` falls in, under each of [`RULES`].
fn periods_of(index: usize, local: DateTime) -> [Period; 5] {
    let day = local.date();
    let since_monday = jiff::Span::new().days(day.weekday().to_monday_zero_offset());
    [
        // For `last`, each snapshot is a period of its own.
        (day, index as i64),
        (day, local.hour().into()),
        (day, 0),
        (day.saturating_sub(since_monday), 0),
        (day.first_of_month(), 0),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn survivors(rules: &Value, times: &[&str], now: &str) -> Vec<usize> {
        let time = |text: &str| format!("{text}:00Z").parse().unwrap();
        let times: Vec<Timestamp> = times.iter().map(|text| time(text)).collect();
        let kept = Keep::parse(rules.as_object().unwrap()).unwrap().select(
            &times,
            time(now),
            &TimeZone::UTC,
        );
        (0..times.len()).filter(|&n| kept[n]).collect()
    }

    const TIMES: [&str; 8] = [
        "2025-11-30T10:00",
        "2025-12-28T10:00", // a Sunday
        "2025-12-29T10:00",
        "2026-01-02T09:00", // the same week, in another year
        "2026-01-03T08:00",
        "2026-01-03T09:10",
        "2026-01-03T09:20",
        "2026-01-03T09:30",
    ];

    #[test]
    fn each_rule_keeps_the_newest_of_its_periods() {
        for (rules, wanted) in [
            (json!({}), vec![0, 1, 2, 3, 4, 5, 6, 7]),
            (json!({"last": 0}), vec![7]),
            (json!({"last": 3}), vec![5, 6, 7]),
            (json!({"hourly": 3}), vec![3, 4, 7]),
            (json!({"daily": 3}), vec![2, 3, 7]),
            (json!({"weekly": 2}), vec![1, 7]),
            (json!({"monthly": 9}), vec![0, 2, 7]),
            (json!({"last": 2, "weekly": 2}), vec![1, 6, 7]),
        ] {
            assert_eq!(
                survivors(&rules, &TIMES, "2026-01-03T09:30"),
                wanted,
                "{rules}"
            );
        }
    }

    #[test]
    fn a_clock_far_ahead_removes_no_more() {
        assert_eq!(
            survivors(&json!({"daily": 3}), &TIMES, "2099-01-01T00:00"),
            [2, 3, 7]
        );
    }

    #[test]
    fn a_clock_far_behind_removes_nothing_that_it_cannot_judge() {
        let times = [
            "2026-01-01T00:00",
            "2026-01-02T00:00",
            "1970-01-01T00:01",
            "1970-01-01T00:02",
        ];
        assert_eq!(
            survivors(&json!({"last": 1}), &times, "1970-01-01T00:02"),
            [0, 1, 3]
        );
    }

    #[test]
    fn a_misspelt_rule_is_an_error_and_not_a_reason_to_delete() {
        let error = Keep::parse(json!({"dayly": 7}).as_object().unwrap()).unwrap_err();
        assert!(error.to_string().contains("did you mean `daily`"));
    }
}
