//! `fs`.

use super::arguments::Arguments;
use super::data::long_text;
use super::module::{LuaResultExt, Module, to_lua};
use crate::base::{disk, json, text};
use crate::operations::{FileInfo, UserPath};
use crate::script::context::Context;
use mlua::{Lua, LuaString, Table, Value as LuaValue};
use retrohost_plugin_api::{Error, Result};
use serde_json::{Map, Value, json};

fn describe(file: &FileInfo) -> Value {
    json!({
        "name": json::path(file.path.file_name().unwrap_or_default().as_ref()),
        "path": json::path(&file.path),
        "kind": if file.is_folder { "folder" } else { "file" },
        "size": file.size,
        "modified": file.modified,
        "read_only": file.is_read_only,
    })
}

fn read(lua: &Lua, context: &Context, mut arguments: Arguments) -> Result<LuaString> {
    let path = arguments.path("path")?;
    let offset = arguments
        .optional(|rest| rest.count("offset"))?
        .unwrap_or(0);
    let wanted = arguments
        .optional(|rest| rest.count("length"))?
        .unwrap_or(u64::MAX);
    let file = context.operations().open_file(&path)?;
    let length = file.metadata()?.len().saturating_sub(offset).min(wanted);
    if length > context.read_limit() {
        return Err(Error::invalid(format!(
            "{path} is too large to read at once; give an offset and a length"
        )));
    }
    let mut bytes = vec![0; length as usize];
    let count = disk::read_at(&file, offset, &mut bytes)?;
    lua.create_string(&bytes[..count]).into_ours()
}

fn write(lua: &Lua, context: &Context, mut arguments: Arguments) -> Result<()> {
    let path = arguments.path("path")?;
    let contents = long_text(lua, &mut arguments, "contents")?;
    context.operations().write_file(&path, &contents.as_bytes())
}

fn list(lua: &Lua, context: &Context, mut arguments: Arguments) -> Result<Table> {
    let folder = arguments.optional(|rest| rest.path("path"))?;
    let folder = folder.unwrap_or_else(|| UserPath::from_script(""));
    let entries = lua.create_table().into_ours()?;
    for entry in context.operations().list_folder(&folder)? {
        entries
            .raw_push(to_lua(lua, describe(&entry))?)
            .into_ours()?;
    }
    Ok(entries)
}

fn walk(lua: &Lua, context: &Context, mut arguments: Arguments) -> Result<Table> {
    let folder = arguments.optional(|rest| rest.path("path"))?;
    let folder = folder.unwrap_or_else(|| UserPath::from_script(""));
    let entries = lua.create_table().into_ours()?;
    let add = |entry: &FileInfo| entries.raw_push(to_lua(lua, describe(entry))?).into_ours();
    context.working(|cancel| context.operations().walk(&folder, cancel, add))?;
    Ok(entries)
}

fn remove(_: &Lua, context: &Context, mut arguments: Arguments) -> Result<()> {
    let path = arguments.path("path")?;
    // 0.1.0 ignored a second argument, such as the count that `gsub` returns.
    let options = match arguments.any() {
        table @ LuaValue::Table(_) => {
            Arguments::new([table].into_iter().collect()).options(&["recursive"])?
        }
        _ => Map::new(),
    };
    if options.get("recursive") == Some(&Value::Bool(true)) {
        return context.working(|cancel| context.operations().remove_tree(&path, cancel));
    }
    context.operations().remove(&path)
}

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("read", read)?;
    module.add("write", write)?;
    module.add("list", list)?;
    module.add("stat", |lua, context, mut arguments| {
        let info = context.operations().file_info(&arguments.path("path")?)?;
        to_lua(lua, info.as_ref().map(describe))
    })?;
    module.add("copy", |_, context, mut arguments| {
        let from = arguments.path("source")?;
        let to = arguments.path("target")?;
        context.working(|cancel| context.operations().copy_file(&from, &to, cancel))
    })?;
    module.add("rename", |_, context, mut arguments| {
        let from = arguments.path("source")?;
        let to = arguments.path("target")?;
        context.operations().rename(&from, &to)
    })?;
    module.add("remove", remove)?;
    module.add("walk", walk)?;
    module.add("append", |lua, context, mut arguments| {
        let path = arguments.path("path")?;
        let contents = long_text(lua, &mut arguments, "contents")?;
        context
            .operations()
            .append_to_file(&path, &contents.as_bytes())
    })?;
    module.add("mkdir", |_, context, mut arguments| {
        context.operations().create_folder(&arguments.path("path")?)
    })?;
    module.add("sha256", |_, context, mut arguments| {
        let path = arguments.path("path")?;
        let sum = context.working(|cancel| context.operations().sha256(&path, cancel))?;
        Ok(text::hex(&sum))
    })
}
