//! Runs a script once, for `retrohost lua`.

use super::Scripts;
use super::api::{Output, Stream};
use super::engine::Engine;
use super::lifecycle::{STUCK, Script};
use super::version::Version;
use crate::base::{self, cancel::Cancel};
use retrohost_plugin_api::{Error, Result};
use std::sync::{Arc, mpsc};
use std::time::Duration;

impl Scripts {
    /// Runs the script's top level and its `after` timers; its handlers get events meanwhile.
    /// `print` gets each line, and whether it belongs on standard error.
    pub fn run_once(
        &self,
        name: &str,
        source: Vec<u8>,
        arguments: Vec<String>,
        cancel: &Cancel,
        print: impl Fn(&str, bool) + Send + 'static,
    ) -> Result<()> {
        let (script, version) = (
            Script::new(name, &self.services, self.command_state.clone()),
            Arc::<Version>::default(),
        );
        self.adopt([version.clone()]);
        let (tell, ended) = mpsc::channel();
        let (own_script, own_version) = (script.clone(), version.clone());
        base::spawn(name, move || {
            base::yield_to_machines();
            let output: Output = Some(Box::new(move |line, stream| {
                print(line, stream == Stream::Log)
            }));
            let _ = tell.send(run(&own_script, &own_version, &source, &arguments, output));
            own_version.update(|activity| activity.has_ended = true);
        })?;
        let outcome = loop {
            match ended.recv_timeout(Duration::from_millis(50)) {
                Ok(outcome) => break cancel.check().and(outcome),
                Err(mpsc::RecvTimeoutError::Disconnected) => {
                    break Err(Error::other("the script's thread has panicked"));
                }
                Err(_) if version.is_stuck(self.services.settings.lock().cpu_limit) => {
                    break Err(Error::other(STUCK));
                }
                Err(_) if cancel.is_cancelled() || version.cancel.is_cancelled() => {
                    version.stop();
                    script.inbox.wake();
                }
                Err(_) => {}
            }
        };
        version.stop();
        script.retire();
        outcome
    }
}

fn run(
    script: &Arc<Script>,
    version: &Arc<Version>,
    source: &[u8],
    arguments: &[String],
    output: Output,
) -> Result<()> {
    let mut engine = Engine::load(script, version, source, arguments, output)?;
    script.inbox.want_only(version.activity().events.clone());
    let mut failure = None;
    while failure.is_none()
        && !version.is_retired()
        && engine.context.triggers.borrow().awaits_a_delay()
    {
        engine.step(false, &mut |error, _| _ = failure.get_or_insert(error));
    }
    if failure.is_none() && !engine.context.triggers.borrow().is_empty() {
        let note = format!(
            "{} has ended, and its handlers with it; to keep them, put it in the home's scripts folder",
            script.name
        );
        engine.context.say(&note, Stream::Log);
    }
    failure.map_or(Ok(()), Err)
}
