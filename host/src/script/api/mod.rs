//! The `retrohost` module, one file for each area.

mod arguments;
mod backups;
mod exec;
mod files;
mod images;
mod modules;
mod output;
mod sessions;
mod state;
mod triggers;

use super::convert;
use super::lifecycle::Script;
use super::sandbox::{self, Sandbox, Watchdog};
use super::triggers::Triggers;
use super::version::Version;
use crate::base::cancel::Cancel;
use crate::operations::Operations;
use crate::store::Located;
use arguments::Arguments;
use mlua::{Function, IntoLuaMulti, Lua, MultiValue, Table, Value as LuaValue};
use retrohost_plugin_api::boundary::contain;
use retrohost_plugin_api::{Error, Result, suggest};
use serde::Serialize;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    Print,
    Log,
}

/// Where a script's lines go, if somebody is waiting for them.
pub type Output = Option<Box<dyn Fn(&str, Stream) + Send>>;

/// What a version's functions work on.
pub struct Context {
    pub script: Arc<Script>,
    pub version: Arc<Version>,
    pub triggers: RefCell<Triggers>,
    watchdog: Rc<Watchdog>,
    wrap: Function,
    output: Output,
}

impl Context {
    pub fn new(
        script: Arc<Script>,
        version: Arc<Version>,
        sandbox: &Sandbox,
        output: Output,
    ) -> Rc<Self> {
        let (watchdog, wrap) = (sandbox.watchdog.clone(), sandbox.wrap.clone());
        Rc::new(Self {
            script,
            version,
            triggers: RefCell::default(),
            watchdog,
            wrap,
            output,
        })
    }

    /// False if nobody is waiting for the script's lines.
    pub fn say(&self, line: &str, stream: Stream) -> bool {
        self.output
            .as_ref()
            .inspect(|output| output(line, stream))
            .is_some()
    }

    fn operations(&self) -> &Operations {
        &self.script.services.operations
    }

    /// Waits for something that may rightly take hours. The script then has a fresh allowance.
    fn waiting<T>(&self, wait: impl FnOnce(&Cancel) -> T) -> T {
        let result = self.working(wait);
        self.watchdog.renew();
        result
    }

    /// Does long work for the script. That does not count against it, but is no pause either.
    fn working<T>(&self, work: impl FnOnce(&Cancel) -> T) -> T {
        if self.version.has_outstayed() {
            self.script.report(
                "a replaced version was still looping, and has been stopped",
                None,
            );
            self.version.stop();
        }
        self.watchdog.free_of_charge(|| work(&self.version.cancel))
    }

    fn locate(&self, arguments: &mut Arguments, what: &str) -> Result<Located> {
        self.operations().locate(&arguments.path(what)?)
    }

    /// The most that one string from a file may hold.
    fn read_limit(&self) -> u64 {
        self.script.services.settings.lock().memory_limit / 4 * 3
    }
}

/// Lets `?` carry mlua's errors in functions that give ours.
trait Plainly<T> {
    fn plainly(self) -> Result<T>;
}

impl<T> Plainly<T> for mlua::Result<T> {
    fn plainly(self) -> Result<T> {
        self.map_err(|error| Error::other(sandbox::plain(&error)))
    }
}

fn to_lua(lua: &Lua, value: impl Serialize) -> Result<LuaValue> {
    convert::to_lua(lua, &serde_json::to_value(value)?).plainly()
}

/// A table of functions that is being filled.
struct Module<'a> {
    lua: &'a Lua,
    context: &'a Rc<Context>,
    table: Table,
    /// What its functions' names start with in messages, such as `fs.`.
    prefix: String,
}

impl<'a> Module<'a> {
    /// Reading a name that it lacks is an error with a suggestion, rather than nil.
    fn new(lua: &'a Lua, context: &'a Rc<Context>, prefix: &str) -> mlua::Result<Self> {
        let module = Self {
            lua,
            context,
            table: lua.create_table()?,
            prefix: prefix.into(),
        };
        let unknown = module.function(None, |_, _, mut arguments| -> Result<()> {
            let names = arguments
                .table("table")?
                .pairs::<String, LuaValue>()
                .flatten()
                .map(|(name, _)| name)
                .collect::<Vec<_>>();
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

    fn child(&self, name: &str) -> mlua::Result<Self> {
        let child = Self::new(self.lua, self.context, &format!("{name}."))?;
        self.table.raw_set(name, &child.table).map(|()| child)
    }

    fn add<R: IntoLuaMulti>(
        &self,
        name: &str,
        body: impl Fn(&Lua, &Context, Arguments) -> Result<R> + 'static,
    ) -> mlua::Result<()> {
        self.table.raw_set(
            name,
            self.function(Some(format!("{}{name}", self.prefix)), body)?,
        )
    }

    /// A Lua function whose failures, panics included, are plain string errors.
    fn function<R: IntoLuaMulti>(
        &self,
        name: Option<String>,
        body: impl Fn(&Lua, &Context, Arguments) -> Result<R> + 'static,
    ) -> mlua::Result<Function> {
        let context = self.context.clone();
        let raw = self
            .lua
            .create_function(move |lua, arguments: MultiValue| {
                let outcome = match context.watchdog.stopping() {
                    Some(reason) => Err(Error::other(reason)),
                    None => context
                        .watchdog
                        .outside_lua(|| contain(|| body(lua, &context, Arguments::new(arguments)))),
                };
                match (outcome, &name) {
                    (Ok(results), _) => (true, results).into_lua_multi(lua),
                    (Err(error), Some(name)) => {
                        (false, error.about(name).to_string()).into_lua_multi(lua)
                    }
                    (Err(error), None) => (false, error.to_string()).into_lua_multi(lua),
                }
            })?;
        self.context.wrap.call(raw)
    }
}

/// Gives a fresh state `print`, `require` and the `retrohost` module.
pub fn install(lua: &Lua, context: &Rc<Context>) -> mlua::Result<()> {
    let module = Module::new(lua, context, "")?;
    module.table.raw_set("version", env!("CARGO_PKG_VERSION"))?;
    triggers::register(&module)?;
    sessions::register(&module)?;
    exec::register(&module)?;
    files::register(&module.child("fs")?)?;
    images::register(&module.child("image")?)?;
    backups::register(&module.child("backup")?)?;
    state::register(&module.child("state")?)?;
    output::register(&module.child("log")?)?;
    modules::register(&module)
}
