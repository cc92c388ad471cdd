//! Runs one version of a script: its top level, and then its handlers, one at a time.

use super::api;
use super::context::{Context, Output};
use super::convert;
use super::sandbox::{self, Sandbox};
use super::shared::{FailedHandler, Script};
use super::version::Version;
use crate::base::event::Event;
use crate::base::{json, time};
use jiff::tz::TimeZone;
use mlua::{Function, Value as LuaValue, Variadic};
use retrohost_plugin_api::{Error, Result};
use serde_json::Value;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The wall clock can jump at any moment, so a cron job looks at it this often.
const CLOCK_CHECK_INTERVAL: Duration = Duration::from_secs(5);
const MAX_WAIT: Duration = Duration::from_secs(3600);

/// Told of a handler's error, and of the event that it was handling.
pub type OnError<'a> = &'a mut dyn FnMut(Error, Option<&Event>);

pub struct Engine {
    sandbox: Sandbox,
    pub context: Rc<Context>,
    next_cron_check: Instant,
}

impl Engine {
    /// Runs the script's top level.
    pub fn load(
        script: &Arc<Script>,
        version: &Arc<Version>,
        source: &[u8],
        arguments: &[String],
        output: Option<Output>,
    ) -> Result<Self> {
        let settings = script.services.settings.lock().clone();
        let sandbox = Sandbox::new(version, &settings)
            .map_err(|error| Error::other(sandbox::error_text(&error)))?;
        let context = Context::new(script.clone(), version.clone(), &sandbox, output);
        let engine = Self {
            sandbox,
            context,
            next_cron_check: Instant::now(),
        };
        engine.sandbox.run(|lua| {
            api::install(lua, &engine.context)?;
            let table = lua.create_sequence_from(arguments.iter().map(String::as_str))?;
            table.set(0, script.name.as_str())?;
            lua.globals().set("arg", table)?;
            let varargs: Variadic<&str> = arguments.iter().map(String::as_str).collect();
            sandbox::compile(lua, &script.name, source)?.call(varargs)
        })?;
        Ok(engine)
    }

    /// Runs what is due, and then waits for one event and handles it.
    pub fn step(&mut self, with_cron: bool, on_error: OnError<'_>) {
        let Context {
            script,
            version,
            triggers,
            ..
        } = &*self.context.clone();
        let timer = triggers.borrow_mut().take_due_timer();
        let mut deadline = Instant::now()
            + if timer.is_some() {
                Duration::ZERO
            } else {
                MAX_WAIT
            };
        if let Some(function) = timer
            && version.begin_handler()
        {
            self.call(&[function], None, on_error);
        }
        if with_cron && !triggers.borrow().cron.is_empty() {
            if Instant::now() >= self.next_cron_check {
                self.next_cron_check = Instant::now() + self.run_cron(on_error);
            }
            deadline = deadline.min(self.next_cron_check);
        }
        if let Some(next) = triggers.borrow().next_timer() {
            deadline = deadline.min(next);
        }
        if let Some(event) = script.inbox.take(version, deadline) {
            let handlers = triggers.borrow().handlers_of(&event.name);
            self.call(&handlers, Some(&event), on_error);
        }
    }

    /// One handler's error does not keep the event from the next.
    fn call(&self, functions: &[Function], event: Option<&Event>, on_error: OnError<'_>) {
        for function in functions {
            let outcome = self.sandbox.run(|lua| match event {
                Some(event) => function.call(event_table(lua, event)?),
                None => function.call(()),
            });
            let script = &self.context.script;
            let function = function.to_pointer().addr();
            match outcome {
                Ok(()) => {
                    script
                        .failed_handler
                        .lock()
                        .take_if(|failed| failed.function == function);
                }
                Err(_) if self.context.version.cancel.is_cancelled() => {}
                Err(error) => {
                    let failed = FailedHandler {
                        function,
                        error: script.with_name(&error.to_string()),
                    };
                    *script.failed_handler.lock() = Some(failed);
                    on_error(error, event);
                }
            }
        }
        self.context
            .version
            .update(|activity| activity.in_handler = false);
    }

    /// Runs a job that is due, if any is; gives how long to wait before looking again.
    fn run_cron(&self, on_error: OnError<'_>) -> Duration {
        let Context {
            script,
            version,
            triggers,
            ..
        } = &*self.context;
        let now = time::now();
        let zone = TimeZone::system();
        let mut upcoming = Vec::new();
        for job in &mut triggers.borrow_mut().cron {
            if let Some(due) = job
                .schedule
                .due(script.last_cron_run(&job.key, now), now, &zone)
            {
                upcoming.push((due, job.key.clone(), job.function.clone()));
            }
        }
        let Some((due, key, function)) = upcoming.into_iter().min_by_key(|(due, ..)| *due) else {
            return MAX_WAIT;
        };
        if due > now || !version.begin_handler() {
            return CLOCK_CHECK_INTERVAL.min(Duration::from_nanos(due.abs_diff(now)));
        }
        script.begin_cron_run(&key, now);
        self.call(&[function], None, on_error);
        // A job that the power or a shutdown cuts short runs again at the next start.
        if !version.cancel.is_cancelled() {
            script.finish_cron_run(&key, now);
        }
        Duration::ZERO
    }
}

/// The triggers hold Lua functions, which hold the context, which holds the triggers.
impl Drop for Engine {
    fn drop(&mut self) {
        self.context.triggers.take();
    }
}

fn event_table(lua: &mlua::Lua, event: &Event) -> mlua::Result<LuaValue> {
    let table = convert::to_lua(lua, &Value::Object(event.fields.clone()))?;
    if let Some(table) = table.as_table() {
        table.raw_set("event", event.name.as_str())?;
        if !table.contains_key("time")? {
            table.raw_set("time", event.time.div_euclid(1_000_000_000))?;
        }
        if let Some(path) = &event.path {
            table.raw_set("path", convert::to_lua(lua, &json::path(path))?)?;
        }
    }
    Ok(table)
}
