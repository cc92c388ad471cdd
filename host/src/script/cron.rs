//! When a cron job is due, on a computer whose clock cannot be trusted.
//!
//! A job is due once its first time after its last run has passed. So a job that was missed, with
//! the power off or the clock leaping ahead, runs once, however many times it missed.

use crate::base::time;
use croner::parser::{CronParser, FixedTimeRule};
use croner::{Cron, JobType};
use jiff::tz::TimeZone;
use retrohost_plugin_api::{Error, Result};

/// A job at a fixed time waits out a clock that is up to this far behind its last run, rather than
/// run twice. In nanoseconds: one day.
const MAX_SETBACK: i64 = 24 * 3600 * 1_000_000_000;

pub struct Schedule {
    cron: Cron,
    /// When the clock was first seen to be behind the last run.
    set_back_at: Option<i64>,
}

impl Schedule {
    pub fn parse(spec: &str) -> Result<Self> {
        let wrong = |why: &dyn std::fmt::Display| {
            Error::invalid(format!(
                "invalid cron time `{spec}` ({why}); write minute, hour, day, month and weekday, as in \"0 3 * * *\""
            ))
        };
        let cron = CronParser::builder()
            .fixed_time_rule(FixedTimeRule::NoWildcard)
            .build()
            .parse(spec);
        let schedule = Self {
            cron: cron.map_err(|error| wrong(&error))?,
            set_back_at: None,
        };
        if schedule.after(0, &TimeZone::UTC).is_none() {
            return Err(wrong(&"it never comes"));
        }
        Ok(schedule)
    }

    fn after(&self, moment: i64, zone: &TimeZone) -> Option<i64> {
        let start = time::timestamp(moment - moment.rem_euclid(1_000_000_000))
            .to_zoned_datetime(zone.clone());
        self.cron
            .find_next_occurrence(&start, false)
            .ok()
            .map(|next| time::unix_nanos(next.timestamp()))
    }

    /// When the job is due, given when it last ran. That may be in the past.
    pub fn due(&mut self, last_run: i64, now: i64, zone: &TimeZone) -> Option<i64> {
        let tolerated = if self.cron.determine_job_type() == JobType::FixedTime {
            MAX_SETBACK
        } else {
            0
        };
        if last_run.saturating_sub(now) > tolerated {
            self.set_back_at = Some(self.set_back_at.unwrap_or(now).min(now));
        } else {
            self.set_back_at = None;
        }
        self.after(self.set_back_at.unwrap_or(last_run), zone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: i64 = 60_000_000_000;

    fn at(utc: &str) -> i64 {
        time::unix_nanos(format!("{utc}:00Z").parse().unwrap())
    }

    /// The times, in UTC, at which a job in Berlin runs while the clock goes through `stretches`.
    fn runs(spec: &str, last_run: &str, stretches: &[(&str, i64)]) -> Vec<String> {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let mut schedule = Schedule::parse(spec).unwrap();
        let mut last_run = at(last_run);
        let mut runs = Vec::new();
        for now in stretches
            .iter()
            .flat_map(|&(start, hours)| (0..hours * 60).map(move |n| at(start) + n * MINUTE))
        {
            if schedule.due(last_run, now, &zone).unwrap() <= now {
                last_run = now;
                runs.push(time::timestamp(now).strftime("%m-%d %H:%M").to_string());
            }
        }
        runs
    }

    #[test]
    fn a_time_that_spring_skips_runs_right_after_the_gap() {
        let got = runs(
            "30 2 * * *",
            "2026-03-28T00:00",
            &[("2026-03-28T00:00", 72)],
        );
        assert_eq!(got, ["03-28 01:30", "03-29 01:00", "03-30 00:30"]);
    }

    #[test]
    fn a_time_that_autumn_repeats_runs_once_but_an_hourly_job_runs_every_hour() {
        let night = [("2026-10-24T23:00", 4)];
        assert_eq!(
            runs("30 2 * * *", "2026-10-24T23:00", &night),
            ["10-25 00:30"]
        );
        assert_eq!(
            runs("30 * * * *", "2026-10-24T23:00", &night),
            ["10-24 23:30", "10-25 00:30", "10-25 01:30", "10-25 02:30"]
        );
    }

    #[test]
    fn many_missed_nights_make_one_run() {
        assert_eq!(
            runs("0 3 * * *", "2026-01-01T02:00", &[("2026-01-20T12:00", 20)]),
            ["01-20 12:00", "01-21 02:00"]
        );
    }

    #[test]
    fn a_pi_that_boots_in_1970_runs_only_what_it_has_really_missed() {
        let boot = ("1970-01-01T00:00", 1);
        assert_eq!(
            runs(
                "0 3 * * *",
                "2026-01-01T02:00",
                &[boot, ("2026-01-01T12:00", 1)]
            ),
            [""; 0]
        );
        assert_eq!(
            runs(
                "0 3 * * *",
                "2026-01-01T02:00",
                &[boot, ("2026-01-02T12:00", 1)]
            ),
            ["01-02 12:00"]
        );
    }

    #[test]
    fn a_clock_set_back_repeats_no_nightly_job_and_stalls_no_frequent_one() {
        let earlier = [("2026-01-01T01:10", 1)];
        assert_eq!(runs("0 3 * * *", "2026-01-01T02:00", &earlier), [""; 0]);
        assert_eq!(
            runs("*/30 * * * *", "2026-01-01T02:00", &earlier),
            ["01-01 01:30", "01-01 02:00"]
        );
    }

    #[test]
    fn a_last_run_in_a_false_future_does_not_stop_the_job() {
        assert_eq!(
            runs("0 3 * * *", "2099-01-01T02:00", &[("2026-01-01T12:00", 48)]),
            ["01-02 02:00", "01-03 02:00"]
        );
    }

    #[test]
    fn nonsense_and_times_that_never_come_are_refused() {
        for spec in ["", "nightly", "61 * * * *", "0 0 30 2 *"] {
            assert!(Schedule::parse(spec).is_err(), "{spec}");
        }
    }
}
