//! The `retrohost` module, one file for each area.

mod arguments;
mod module;

mod backups;
mod data;
mod errors;
mod exec;
mod files;
mod history;
mod images;
mod output;
mod require;
mod sessions;
mod state;
mod triggers;

use super::context::Context;
use mlua::Lua;
use module::Module;
use std::rc::Rc;

/// Gives a fresh state `print`, `require` and the `retrohost` module.
pub fn install(lua: &Lua, context: &Rc<Context>) -> mlua::Result<()> {
    let module = Module::new(lua, context, "")?;
    module.table.raw_set("version", env!("CARGO_PKG_VERSION"))?;
    triggers::register(&module)?;
    sessions::register(&module)?;
    errors::register(&module)?;
    exec::register(&module)?;
    data::register(&module)?;
    history::register(&module.child("history")?)?;
    files::register(&module.child("fs")?)?;
    images::register(&module.child("image")?)?;
    backups::register(&module.child("backup")?)?;
    backups::register_health(&module)?;
    state::register(&module.child("state")?)?;
    output::register(&module.child("log")?)?;
    require::register(&module)
}
