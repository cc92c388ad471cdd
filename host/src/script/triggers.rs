//! The handlers, timers and cron jobs that one version has registered.

use super::cron::Schedule;
use mlua::Function;
use retrohost_plugin_api::{Error, Result};
use std::time::{Duration, Instant};

const MAX_TRIGGERS: usize = 10_000;

struct Timer {
    due: Instant,
    period: Option<Duration>,
    function: Function,
}

pub struct CronJob {
    /// Names the job in the script's stored state.
    pub key: String,
    pub schedule: Schedule,
    pub function: Function,
}

#[derive(Default)]
pub struct Triggers {
    handlers: Vec<(String, Function)>,
    timers: Vec<Timer>,
    pub cron: Vec<CronJob>,
}

impl Triggers {
    fn make_room(&self) -> Result<()> {
        if self.handlers.len() + self.timers.len() + self.cron.len() < MAX_TRIGGERS {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "a script has at most {MAX_TRIGGERS} handlers and timers; is one registered in a loop?"
        )))
    }

    pub fn add_handler(&mut self, event: &str, function: Function) -> Result<()> {
        self.make_room()
            .map(|()| self.handlers.push((event.into(), function)))
    }

    pub fn add_timer(&mut self, delay: Duration, repeats: bool, function: Function) -> Result<()> {
        let timer = Timer {
            due: Instant::now() + delay,
            period: repeats.then_some(delay),
            function,
        };
        self.make_room().map(|()| self.timers.push(timer))
    }

    pub fn add_cron(&mut self, spec: &str, function: Function) -> Result<()> {
        let (schedule, prefix) = (Schedule::parse(spec)?, format!("{spec} #"));
        let key = format!(
            "{prefix}{}",
            1 + self
                .cron
                .iter()
                .filter(|job| job.key.starts_with(&prefix))
                .count()
        );
        self.make_room().map(|()| {
            self.cron.push(CronJob {
                key,
                schedule,
                function,
            })
        })
    }

    pub fn handlers_of(&self, event: &str) -> Vec<Function> {
        self.handlers
            .iter()
            .filter(|(pattern, _)| super::inbox::matches(pattern, event))
            .map(|(_, function)| function.clone())
            .collect()
    }

    pub fn next_timer(&self) -> Option<Instant> {
        self.timers.iter().map(|timer| timer.due).min()
    }

    pub fn take_due_timer(&mut self) -> Option<Function> {
        let now = Instant::now();
        let (n, timer) = self
            .timers
            .iter_mut()
            .enumerate()
            .filter(|(_, timer)| timer.due <= now)
            .min_by_key(|(_, timer)| timer.due)?;
        let Some(period) = timer.period else {
            return Some(self.timers.remove(n).function);
        };
        // Beats that were missed are skipped, not made up for.
        timer.due = Some(timer.due + period)
            .filter(|&due| due > now)
            .unwrap_or(now + period);
        Some(timer.function.clone())
    }

    /// Whether an `after` has yet to run.
    pub fn awaits_a_delay(&self) -> bool {
        self.timers.iter().any(|timer| timer.period.is_none())
    }

    pub fn is_empty(&self) -> bool {
        self.handlers.is_empty() && self.timers.is_empty() && self.cron.is_empty()
    }
}
