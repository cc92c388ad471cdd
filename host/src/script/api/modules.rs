//! `require`, which finds `retrohost` and the modules in `scripts/lib`.

use super::super::sandbox;
use super::{Module, Plainly};
use crate::base::disk;
use retrohost_plugin_api::{Error, suggest};

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    let find = module.function(None, |lua, context, mut arguments| {
        let name = arguments.text("module's name")?;
        let parts: Vec<&str> = name.split(['.', '/']).collect();
        if parts.contains(&"") {
            return Err(Error::invalid(format!(
                "`{name}` is no module's name; write `a.b` for scripts/lib/a/b.lua"
            )));
        }
        let stem = parts
            .strip_prefix(&["lib"])
            .filter(|rest| !rest.is_empty())
            .unwrap_or(&parts)
            .join("/");
        for file in [format!("lib/{stem}.lua"), format!("lib/{stem}/init.lua")] {
            let Some(folder) = &context.script.services.folder else {
                break;
            };
            if let Some(source) = disk::if_present(context.script.read_source(&folder.join(&file)))?
            {
                return sandbox::compile(lua, &file, &source).plainly();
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
