//! `fs`.

use super::arguments::Arguments;
use super::module::{LuaResultExt, Module, to_lua};
use crate::base::{disk, json, text};
use crate::operations::{FileInfo, UserPath};
use crate::script::context::Context;
use mlua::{Lua, LuaString, Table};
use retrohost_plugin_api::{Error, Result};
use serde_json::{Value, json};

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
    let Some(contents) = lua.coerce_string(arguments.any()).into_ours()? else {
        return Err(Error::invalid("the contents must be a string"));
    };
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
    module.add("remove", |_, context, mut arguments| {
        context.operations().remove(&arguments.path("path")?)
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
