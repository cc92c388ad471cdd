//! `on`, `every`, `after`, `cron`, `sleep` and `emit`.

use super::arguments::map_of;
use super::{Context, Module};
use crate::base::event::Event;
use retrohost_plugin_api::{Error, Result, suggest};
use std::time::Duration;

const MIN_PERIOD: Duration = Duration::from_millis(10);

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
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
        // Sleeping for no time is no pause, and must not hide an endless loop.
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
        context.operations().environment.bus.publish(Event {
            is_from_script: true,
            ..Event::new(&name, fields.into())
        });
        Ok(())
    })
}

/// Scripts may invent events, but not ones that look like a slip for a known one.
fn check_event_name(context: &Context, name: &str) -> Result<()> {
    let known = context.operations().event_names();
    let area = |name: &str| name.split_once('.').map(|(area, _)| area.to_owned());
    let neighbours: Vec<&str> = known
        .iter()
        .map(String::as_str)
        .filter(|known| area(known) == area(name))
        .collect();
    // A plugin's events go by its own name, though its methods go by the session's.
    let by_protocol = name.split_once('.').and_then(|(session, event)| {
        Some(format!(
            "{}.{event}",
            context
                .operations()
                .sessions
                .get(session)
                .ok()?
                .config
                .protocol
        ))
    });
    if let Some(meant) =
        by_protocol.filter(|meant| known.contains(meant) && !neighbours.contains(&name))
    {
        return Err(Error::invalid(format!(
            "unknown event `{name}`; did you mean `{meant}`?"
        )));
    }
    let near = suggest::nearest(name, known.iter().map(String::as_str))
        .filter(|near| near.len().abs_diff(name.len()) <= 2);
    if neighbours.contains(&name) {
        Ok(())
    } else if name.is_empty() || name.len() > 100 {
        Err(Error::invalid("an event's name has 1 to 100 bytes"))
    } else if let Some(near) = near {
        Err(suggest::unknown("event", name, [near]))
    } else if neighbours.is_empty() {
        Ok(())
    } else {
        Err(Error::invalid(format!(
            "{}; start your own events with another word",
            suggest::unknown("event", name, neighbours)
        )))
    }
}
