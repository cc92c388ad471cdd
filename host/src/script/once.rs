//! Runs a script once, for `retrohost lua`.

use super::context::{Output, Stream};
use super::engine::Engine;
use super::shared::Script;
use super::version::{STUCK, Version};
use crate::base::{self, cancel::Cancel};
use retrohost_plugin_api::{Error, Result};
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

const CHECK_INTERVAL: Duration = Duration::from_millis(50);

pub struct OneRun {
    pub script: Arc<Script>,
    pub version: Arc<Version>,
    pub source: Vec<u8>,
    pub arguments: Vec<String>,
    pub output: Output,
}

impl OneRun {
    /// Runs the script on a thread of its own, which is left behind if it gets stuck.
    pub fn run(self, cancel: &Cancel) -> Result<()> {
        let script = self.script.clone();
        let version = self.version.clone();
        let (sender, outcome) = mpsc::channel();
        base::spawn(&script.name, move || {
            base::yield_to_machines();
            let version = self.version.clone();
            let _ = sender.send(self.run_here());
            version.mark_ended();
        })?;
        let outcome = loop {
            match outcome.recv_timeout(CHECK_INTERVAL) {
                Ok(outcome) => break cancel.check().and(outcome),
                Err(RecvTimeoutError::Disconnected) => {
                    break Err(Error::other("the script's thread has panicked"));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
            if version.is_stuck(script.services.settings.lock().cpu_limit) {
                break Err(Error::other(STUCK));
            }
            if cancel.is_cancelled() || version.cancel.is_cancelled() {
                version.stop();
                script.inbox.wake();
            }
        };
        version.stop();
        script.inbox.want_only(HashSet::new());
        script.inbox.wake();
        outcome
    }

    /// Runs the top level and its `after` timers. Its handlers get events meanwhile.
    fn run_here(self) -> Result<()> {
        let Self {
            script,
            version,
            source,
            arguments,
            output,
        } = self;
        let mut engine = Engine::load(&script, &version, &source, &arguments, Some(output))?;
        script.inbox.want_only(version.events());
        while !version.is_retired() && engine.context.triggers.borrow().awaits_a_delay() {
            let mut errors = Vec::new();
            engine.step(false, &mut |error, _| errors.push(error));
            if let Some(first) = errors.into_iter().next() {
                return Err(first);
            }
        }
        if !engine.context.triggers.borrow().is_empty() {
            let note = format!(
                "{} has ended, and its handlers with it; to keep them, put it in the home's scripts folder",
                script.name
            );
            engine.context.say(&note, Stream::Log);
        }
        Ok(())
    }
}
