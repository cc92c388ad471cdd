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
    fn check_count(&self) -> Result<()> {
        if self.handlers.len() + self.timers.len() + self.cron.len() >= MAX_TRIGGERS {
            return Err(Error::invalid(format!(
                "a script has at most {MAX_TRIGGERS} handlers and timers; is one registered in a loop?"
            )));
        }
        Ok(())
    }

    pub fn add_handler(&mut self, event: &str, function: Function) -> Result<()> {
        self.check_count()?;
        self.handlers.push((event.into(), function));
        Ok(())
    }

    pub fn add_timer(&mut self, delay: Duration, repeats: bool, function: Function) -> Result<()> {
        self.check_count()?;
        self.timers.push(Timer {
            due: Instant::now() + delay,
            period: repeats.then_some(delay),
            function,
        });
        Ok(())
    }

    pub fn add_cron(&mut self, spec: &str, function: Function) -> Result<()> {
        let schedule = Schedule::parse(spec)?;
        self.check_count()?;
        let prefix = format!("{spec} #");
        let earlier = self
            .cron
            .iter()
            .filter(|job| job.key.starts_with(&prefix))
            .count();
        self.cron.push(CronJob {
            key: format!("{prefix}{}", earlier + 1),
            schedule,
            function,
        });
        Ok(())
    }

    pub fn cron_keys(&self) -> Vec<String> {
        self.cron.iter().map(|job| job.key.clone()).collect()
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
        let timers = self.timers.iter_mut().enumerate();
        let (index, timer) = timers.min_by_key(|(_, timer)| timer.due)?;
        if timer.due > now {
            return None;
        }
        let Some(period) = timer.period else {
            return Some(self.timers.remove(index).function);
        };
        timer.due += period;
        // Runs that were missed are skipped, not made up for.
        if timer.due <= now {
            timer.due = now + period;
        }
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
