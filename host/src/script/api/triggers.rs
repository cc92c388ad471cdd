//! `on`, `every`, `after`, `cron`, `sleep` and `emit`.

use super::arguments::map_of;
use super::module::Module;
use crate::base::event::{Event, NEWER_EVENTS};
use crate::script::context::Context;
use retrohost_plugin_api::{Error, Result, suggest};
use std::time::Duration;

const MAX_EVENT_NAME_LENGTH: usize = 100;
const MIN_PERIOD: Duration = Duration::from_millis(10);

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("on", |_, context, mut arguments| {
        let name = arguments.text("event's name")?;
        if name != "*" {
            check_event_name(context, &name)?;
        }
        context
            .triggers
            .borrow_mut()
            .add_handler(&name, arguments.function()?)?;
        context.script.inbox.want(&name);
        context.version.activity().events.insert(name);
        Ok(())
    })?;
    module.add("every", |_, context, mut arguments| {
        match arguments.duration()? {
            period if period < MIN_PERIOD => Err(Error::invalid(format!(
                "the period must be at least {MIN_PERIOD:?}"
            ))),
            period => context
                .triggers
                .borrow_mut()
                .add_timer(period, true, arguments.function()?),
        }
    })?;
    module.add("after", |_, context, mut arguments| {
        context
            .triggers
            .borrow_mut()
            .add_timer(arguments.duration()?, false, arguments.function()?)
    })?;
    module.add("cron", |_, context, mut arguments| {
        context
            .triggers
            .borrow_mut()
            .add_cron(&arguments.text("time")?, arguments.function()?)
    })?;
    module.add("sleep", |_, context, mut arguments| {
        let duration = arguments.duration()?;
        // Sleeping for no time is not a pause, and must not hide an endless loop.
        if duration.is_zero() {
            Ok(())
        } else {
            context.waiting(|cancel| cancel.sleep(duration))
        }
    })?;
    module.add("emit", |_, context, mut arguments| {
        let name = arguments.text("event's name")?;
        check_event_name(context, &name)?;
        let fields = map_of(&arguments.any(), "event")?;
        context.operations().publish(Event {
            is_from_script: true,
            ..Event::new(&name, fields.into())
        });
        Ok(())
    })
}

/// What comes before the first dot of an event's name.
fn area_of(name: &str) -> Option<&str> {
    name.split_once('.').map(|(area, _)| area)
}

/// Scripts may invent events, but not ones that look like a slip for a known one.
fn check_event_name(context: &Context, name: &str) -> Result<()> {
    let known = context.operations().event_names();
    let known = || known.iter().map(String::as_str);
    if known().any(|known| known == name) {
        return Ok(());
    }
    // A plugin's events go by its own name, though its methods go by the session's.
    if let Some((session, event)) = name.split_once('.')
        && let Ok(session) = context.operations().session_status(session)
        && let Some(meant) = known().find(|known| *known == format!("{}.{event}", session.protocol))
    {
        return Err(Error::invalid(format!(
            "unknown event `{name}`; did you mean `{meant}`?"
        )));
    }
    if name.is_empty() || name.len() > MAX_EVENT_NAME_LENGTH {
        return Err(Error::invalid(format!(
            "an event's name has 1 to {MAX_EVENT_NAME_LENGTH} bytes"
        )));
    }

    let mut in_same_area: Vec<&str> = known()
        .filter(|known| area_of(known) == area_of(name))
        .collect();
    // A script can be older than an event, and may have invented `files.changed` or the like.
    if in_same_area
        .iter()
        .all(|known| NEWER_EVENTS.contains(known))
    {
        in_same_area.clear();
    }
    let comparable =
        known().filter(|known| !NEWER_EVENTS.contains(known) || in_same_area.contains(known));
    if let Some(near) = suggest::nearest(name, comparable)
        && near.len().abs_diff(name.len()) <= 2
    {
        return Err(suggest::unknown("event", name, [near]));
    }
    if !in_same_area.is_empty() {
        let unknown = suggest::unknown("event", name, in_same_area);
        return Err(Error::invalid(format!(
            "{unknown}; start your own events with another word"
        )));
    }
    Ok(())
}
