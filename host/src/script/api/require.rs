//! `require`, which finds `retrohost` and the modules in `scripts/lib`.

use super::module::{LuaResultExt, Module};
use crate::base::disk;
use crate::script::sandbox;
use retrohost_plugin_api::{Error, suggest};

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    let find = module.function(None, |lua, context, mut arguments| {
        let name = arguments.text("module's name")?;
        let parts: Vec<&str> = name.split(['.', '/']).collect();
        if parts.contains(&"") {
            return Err(Error::invalid(format!(
                "invalid module name `{name}`; write `a.b` for scripts/lib/a/b.lua"
            )));
        }
        let stem = match parts[..] {
            ["lib", _, ..] => parts[1..].join("/"),
            _ => parts.join("/"),
        };
        for file in [format!("lib/{stem}.lua"), format!("lib/{stem}/init.lua")] {
            let Some(folder) = &context.script.services.folder else {
                break;
            };
            if let Some(source) = disk::if_present(context.script.read_source(&folder.join(&file)))?
            {
                return sandbox::compile(lua, &file, &source).into_ours();
            }
        }
        let advice = suggest::nearest(&name, ["retrohost"])
            .map(|near| format!("; did you mean `{near}`?"))
            .unwrap_or_default();
        Err(Error::other(format!(
            "there is no module `{name}`: scripts/lib/{stem}.lua is missing{advice}"
        )))
    })?;
    let require = module
        .lua
        .load(include_str!("require.lua"))
        .set_name("=retrohost");
    module.lua.globals().set(
        "require",
        require.call::<mlua::Function>((&module.table, find))?,
    )
}
