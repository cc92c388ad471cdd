//! `log`, and `print`.

use super::{Context, Module, Stream};
use mlua::{Function, Lua, Variadic};
use std::rc::Rc;

/// More than this in one line is cut off.
const MAX_LINE_LENGTH: usize = 1 << 20;

/// A function that joins its arguments as `print` does, and gives the line to `write`.
fn printer(
    lua: &Lua,
    context: &Rc<Context>,
    separator: &'static str,
    write: fn(&Context, &str),
) -> mlua::Result<Function> {
    let (context, tostring) = (context.clone(), lua.globals().get::<Function>("tostring")?);
    lua.create_function(move |_, values: Variadic<mlua::Value>| {
        let mut line = Vec::new();
        for (n, value) in values.into_iter().enumerate() {
            let text = tostring.call::<mlua::LuaString>(value)?;
            let room = MAX_LINE_LENGTH.saturating_sub(line.len());
            line.extend(
                separator
                    .as_bytes()
                    .iter()
                    .filter(|_| n > 0)
                    .chain(text.as_bytes().iter())
                    .take(room),
            );
        }
        if context.watchdog.stopping().is_none() {
            context
                .watchdog
                .outside_lua(|| write(&context, &String::from_utf8_lossy(&line)));
        }
        Ok(())
    })
}

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    let Module {
        lua,
        context,
        table,
        ..
    } = module;
    let add = |name, write| table.raw_set(name, printer(lua, context, " ", write)?);
    add("info", |context, line| {
        context.say(line, Stream::Log);
        tracing::info!("{line}");
    })?;
    add("warn", |context, line| {
        context.say(line, Stream::Log);
        tracing::warn!("{line}");
    })?;
    add("error", |context, line| {
        context.say(line, Stream::Log);
        tracing::error!("{line}");
    })?;
    let print = printer(lua, context, "\t", |context, line| {
        if !context.say(line, Stream::Print) {
            tracing::info!("{}", line.replace('\t', " "));
        }
    })?;
    lua.globals().set("print", print)
}
