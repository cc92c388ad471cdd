//! `log`, and `print`.

use super::module::Module;
use crate::script::context::{Context, Stream};
use mlua::{Function, Lua, Variadic};
use std::rc::Rc;

/// More than this in one line is cut off.
const MAX_LINE_LENGTH: usize = 1 << 20;

/// A function that joins its arguments as `print` does, and gives the line to `write`.
fn printer(
    lua: &Lua,
    context: &Rc<Context>,
    inspect: &Function,
    separator: &'static str,
    write: fn(&Context, &str),
) -> mlua::Result<Function> {
    let context = context.clone();
    let inspect = inspect.clone();
    lua.create_function(move |_, values: Variadic<mlua::Value>| {
        let mut line = Vec::new();
        for (n, value) in values.into_iter().enumerate() {
            let text = inspect.call::<mlua::LuaString>(value)?;
            if n > 0 {
                line.extend_from_slice(separator.as_bytes());
            }
            line.extend(text.as_bytes().iter().take(MAX_LINE_LENGTH));
            line.truncate(MAX_LINE_LENGTH);
        }
        if context.watchdog.stopping().is_none() {
            context
                .watchdog
                .outside_lua(|| write(&context, &String::from_utf8_lossy(&line)));
        }
        Ok(())
    })
}

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    let Module {
        lua,
        context,
        table,
        ..
    } = module;
    let inspect: Function = lua
        .load(include_str!("inspect.lua"))
        .set_name("=print")
        .eval()?;
    let add = |name, write| table.raw_set(name, printer(lua, context, &inspect, " ", write)?);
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
    let print = printer(lua, context, &inspect, "\t", |context, line| {
        if !context.say(line, Stream::Print) {
            tracing::info!("{}", line.replace('\t', " "));
        }
    })?;
    lua.globals().set("print", print)
}
