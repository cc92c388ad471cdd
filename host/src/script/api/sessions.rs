//! `sessions` and `session`. Methods go by the plugins' declarations, so none has code here.

use super::arguments::{Arguments, MAX_ARGUMENT_SIZE, map_of};
use super::module::{LuaResultExt, Module, to_lua};
use crate::base::task::Task;
use crate::drives;
use crate::script::context::Context;
use crate::script::convert;
use crate::session::SessionStatus;
use mlua::{Lua, Table, Value as LuaValue};
use retrohost_plugin_api::{Error, Result};

/// Far more than any method declares. The plugin's declaration refuses the surplus.
const MAX_CALL_ARGUMENTS: usize = 100;

/// The name of the session whose object is the first argument.
fn session_name(arguments: &mut Arguments) -> Result<String> {
    let name = arguments
        .any()
        .as_table()
        .and_then(|object| object.raw_get("name").ok());
    name.ok_or_else(|| Error::invalid("call this with a colon, as in session:status()"))
}

/// Each object has a metatable of its own: a script could put a `__gc` in a shared one.
fn object(lua: &Lua, session: &SessionStatus, methods: &Table) -> Result<Table> {
    let fields = [
        ("name", session.name.as_str()),
        ("protocol", &session.protocol),
    ];
    let object = lua.create_table_from(fields).into_ours()?;
    let metatable = lua.create_table_from([("__index", methods)]).into_ours()?;
    object.set_metatable(Some(metatable)).into_ours()?;
    Ok(object)
}

fn mount(_: &Lua, context: &Context, mut arguments: Arguments) -> Result<()> {
    let session = session_name(&mut arguments)?;
    let drive = drives::parse_number(&arguments.text("drive")?)?;
    let image = arguments.path("file")?;
    let read_only = arguments
        .options(&["ro"])?
        .get("ro")
        .is_some_and(|ro| *ro != false);
    context.waiting(|cancel| {
        context
            .operations()
            .mount(&session, drive, &image, read_only, cancel)
    })?;
    Ok(())
}

fn eject(_: &Lua, context: &Context, mut arguments: Arguments) -> Result<()> {
    let session = session_name(&mut arguments)?;
    let drive = drives::parse_number(&arguments.text("drive")?)?;
    context.waiting(|cancel| context.operations().eject(&session, drive, cancel))?;
    Ok(())
}

fn call(lua: &Lua, context: &Context, mut arguments: Arguments) -> Result<LuaValue> {
    let session = session_name(&mut arguments)?;
    let method = arguments.text("method")?;
    let mut rest = arguments.rest();
    let options = rest.pop_if(|last| last.is_table()).unwrap_or(LuaValue::Nil);
    let options = map_of(&options, "options")?;
    let mut values = Vec::new();
    for value in rest.iter().take(MAX_CALL_ARGUMENTS) {
        values.push(convert::to_json(value, MAX_ARGUMENT_SIZE)?);
    }
    let answer = context.waiting(|cancel| {
        let task = &mut Task::unobserved(cancel);
        context
            .operations()
            .call(&session, &method, &values, &options, task)
    })?;
    to_lua(lua, answer)
}

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    let methods = Module::new(module.lua, module.context, "")?;
    methods.add("status", |lua, context, mut arguments| {
        to_lua(
            lua,
            context
                .operations()
                .session_status(&session_name(&mut arguments)?)?,
        )
    })?;
    methods.add("drives", |lua, context, mut arguments| {
        let status = context
            .operations()
            .session_status(&session_name(&mut arguments)?)?;
        to_lua(lua, status.drives)
    })?;
    methods.add("mount", mount)?;
    methods.add("eject", eject)?;
    methods.add("call", call)?;

    let table = methods.table.clone();
    module.add("session", move |lua, context, mut arguments| {
        let session = context
            .operations()
            .session_status(&arguments.text("session's name")?)?;
        object(lua, &session, &table)
    })?;
    let table = methods.table;
    module.add("sessions", move |lua, context, _| {
        let mut objects = Vec::new();
        for session in context.operations().session_statuses() {
            objects.push(object(lua, &session, &table)?);
        }
        Ok(objects)
    })
}
