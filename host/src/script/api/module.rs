//! Builds tables of Lua functions whose failures, panics included, are plain string errors.

use super::arguments::Arguments;
use crate::script::context::Context;
use crate::script::{convert, sandbox};
use mlua::{Function, IntoLuaMulti, Lua, MultiValue, Table, Value as LuaValue};
use retrohost_plugin_api::boundary::contain;
use retrohost_plugin_api::{Error, Result, suggest};
use serde::Serialize;
use std::rc::Rc;

/// Lets `?` carry mlua's errors in functions that give ours.
pub trait LuaResultExt<T> {
    fn into_ours(self) -> Result<T>;
}

impl<T> LuaResultExt<T> for mlua::Result<T> {
    fn into_ours(self) -> Result<T> {
        self.map_err(|error| Error::other(sandbox::error_text(&error)))
    }
}

pub fn to_lua(lua: &Lua, value: impl Serialize) -> Result<LuaValue> {
    convert::to_lua(lua, &serde_json::to_value(value)?).into_ours()
}

/// A table of functions that is being filled.
pub struct Module<'a> {
    pub lua: &'a Lua,
    pub context: &'a Rc<Context>,
    pub table: Table,
    /// What its functions' names start with in messages, such as `fs.`.
    prefix: String,
}

impl<'a> Module<'a> {
    /// Reading a name that it lacks is an error with a suggestion, rather than nil.
    pub fn new(lua: &'a Lua, context: &'a Rc<Context>, prefix: &str) -> mlua::Result<Self> {
        let module = Self {
            lua,
            context,
            table: lua.create_table()?,
            prefix: prefix.into(),
        };
        let unknown = module.function(None, |_, _, mut arguments| -> Result<()> {
            let table = arguments.table("table")?;
            let members = table.pairs::<String, LuaValue>().flatten();
            let names: Vec<String> = members.map(|(name, _)| name).collect();
            Err(suggest::unknown(
                "function",
                &arguments.text("name")?,
                names.iter().map(String::as_str),
            ))
        })?;
        module
            .table
            .set_metatable(Some(lua.create_table_from([("__index", unknown)])?))?;
        Ok(module)
    }

    pub fn child(&self, name: &str) -> mlua::Result<Self> {
        let child = Self::new(self.lua, self.context, &format!("{name}."))?;
        self.table.raw_set(name, &child.table)?;
        Ok(child)
    }

    pub fn add<R: IntoLuaMulti>(
        &self,
        name: &str,
        body: impl Fn(&Lua, &Context, Arguments) -> Result<R> + 'static,
    ) -> mlua::Result<()> {
        let function = self.function(Some(format!("{}{name}", self.prefix)), body)?;
        self.table.raw_set(name, function)
    }

    /// Its errors start with `name`, if it has one.
    pub fn function<R: IntoLuaMulti>(
        &self,
        name: Option<String>,
        body: impl Fn(&Lua, &Context, Arguments) -> Result<R> + 'static,
    ) -> mlua::Result<Function> {
        let context = self.context.clone();
        let raw = self
            .lua
            .create_function(move |lua, arguments: MultiValue| {
                let run = || contain(|| body(lua, &context, Arguments::new(arguments)));
                let outcome = match context.watchdog.stopping() {
                    Some(reason) => Err(Error::other(reason)),
                    None => context.watchdog.outside_lua(run),
                };
                let error = match outcome {
                    Ok(results) => return (true, results).into_lua_multi(lua),
                    Err(error) => error,
                };
                let message = match &name {
                    Some(name) => format!("{name}: {error}"),
                    None => error.to_string(),
                };
                context.remember_error(&message, error.kind());
                (false, message).into_lua_multi(lua)
            })?;
        self.context.wrap.call(raw)
    }
}
