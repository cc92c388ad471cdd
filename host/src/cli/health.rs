//! `health`.

use super::Context;
use super::output::{count, say};
use crate::config::Config;
use crate::control::Request;
use crate::control::client::Client;
use crate::operations::{Finding, Level};
use retrohost_plugin_api::{Error, Result};
use std::sync::Arc;

pub fn show(context: &Context) -> Result<()> {
    let daemon = Client::daemon(&context.home)?;
    let is_running = daemon.is_some();
    let findings: Vec<Finding> = if let Some(daemon) = daemon {
        context.ask_of(daemon, &Request::Health)?
    } else {
        let operations =
            context.operations(Config::load_unchecked(&context.home)?, Arc::default())?;
        operations.check_health(&context.cancel)
    };
    context.cancel.check()?;
    context.show(&findings, |findings| {
        for finding in findings {
            say(&line(finding));
        }
        if !is_running {
            say("retrohost is not running, so it makes no snapshots, and its scripts and machines were not checked.");
        }
    });
    match findings
        .iter()
        .filter(|finding| finding.is_problem())
        .count()
    {
        0 => Ok(()),
        problems => Err(Error::other(format!(
            "found {}",
            count(problems as u64, "problem")
        ))),
    }
}

pub fn line(Finding { level, about, text }: &Finding) -> String {
    let mark = match level {
        Level::Error => "ERROR",
        Level::Warning => "WARNING",
        Level::Info => "",
    };
    format!("{mark:<8} {about}: {text}.")
}

/// Has a running daemon look again, after this process has checked or deleted snapshots.
pub fn tell_daemon(context: &Context) {
    // It would find out by itself within a minute.
    if let Ok(Some(daemon)) = Client::daemon(&context.home) {
        let _: Result<Vec<Finding>> = context.ask_of(daemon, &Request::Health);
    }
}
