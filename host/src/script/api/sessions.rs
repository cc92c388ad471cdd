//! `sessions` and `session`. Methods go by the plugins' declarations, so none has code here.

use super::super::convert;
use super::arguments::{Arguments, SMALL, map_of};
use super::{Context, Module, Plainly, to_lua};
use crate::drives;
use crate::session::Session;
use mlua::{Lua, Table, Value as LuaValue};
use retrohost_plugin_api::{Error, Result};
use std::sync::Arc;

/// The session whose object is the first argument. It is looked up anew, since sessions restart.
fn this(context: &Context, arguments: &mut Arguments) -> Result<Arc<Session>> {
    let name = arguments
        .any()
        .as_table()
        .and_then(|object| object.raw_get::<String>("name").ok());
    let name =
        name.ok_or_else(|| Error::invalid("call this with a colon, as in session:status()"))?;
    context.operations().sessions.get(&name)
}

/// Each object has a metatable of its own: a script could put a `__gc` in a shared one.
fn object(lua: &Lua, session: &Session, methods: &Table) -> Result<Table> {
    let object = lua
        .create_table_from([
            ("name", session.name()),
            ("protocol", &session.config.protocol),
        ])
        .plainly()?;
    let metatable = lua.create_table_from([("__index", methods)]).plainly()?;
    object
        .set_metatable(Some(metatable))
        .plainly()
        .map(|()| object)
}

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    let methods = Module::new(module.lua, module.context, "")?;
    methods.add("status", |lua, context, mut arguments| {
        to_lua(lua, this(context, &mut arguments)?.status())
    })?;
    methods.add("drives", |lua, context, mut arguments| {
        to_lua(lua, this(context, &mut arguments)?.drives.status())
    })?;
    methods.add("mount", |_, context, mut arguments| {
        let (session, drive) = (
            this(context, &mut arguments)?,
            drives::parse_number(&arguments.text("drive")?)?,
        );
        let (file, options) = (arguments.path("file")?, arguments.options(&["ro"])?);
        let read_only = options.get("ro").is_some_and(|ro| *ro != false);
        context.waiting(|cancel| {
            context
                .operations()
                .mount(session.name(), drive, &[file], read_only, cancel)
        })
    })?;
    methods.add("eject", |_, context, mut arguments| {
        let (session, drive) = (
            this(context, &mut arguments)?,
            drives::parse_number(&arguments.text("drive")?)?,
        );
        context.waiting(|cancel| session.change_disk(drive, None, cancel))
    })?;
    methods.add("call", |lua, context, mut arguments| {
        let (session, method) = (this(context, &mut arguments)?, arguments.text("method")?);
        let mut rest = arguments.rest();
        let options = map_of(
            &rest.pop_if(|last| last.is_table()).unwrap_or(LuaValue::Nil),
            "options",
        )?;
        let values: Vec<_> = rest
            .iter()
            .take(100)
            .map(|value| convert::to_json(value, SMALL))
            .collect::<Result<_>>()?;
        to_lua(
            lua,
            context
                .waiting(|cancel| session.call(&method, &values, &options, cancel, &mut |_| ()))?,
        )
    })?;

    let (methods, shared) = (methods.table.clone(), methods.table);
    module.add("session", move |lua, context, mut arguments| {
        object(
            lua,
            &*context
                .operations()
                .sessions
                .get(&arguments.text("session's name")?)?,
            &shared,
        )
    })?;
    module.add("sessions", move |lua, context, _| {
        context
            .operations()
            .sessions
            .all()
            .iter()
            .map(|session| object(lua, session, &methods))
            .collect::<Result<Vec<_>>>()
    })
}
