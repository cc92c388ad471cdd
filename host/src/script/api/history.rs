//! `history`.

use super::module::{LuaResultExt, Module, to_lua};
use retrohost_plugin_api::Error;

/// How many states `history.list` gives, unless it is told.
const DEFAULT_COUNT: u64 = 1000;
const MAX_COUNT: u64 = 100_000;

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("list", |lua, context, mut arguments| {
        let path = arguments.path("path")?;
        let count = arguments
            .optional(|rest| rest.count("count"))?
            .unwrap_or(DEFAULT_COUNT);
        if count > MAX_COUNT {
            return Err(Error::invalid(format!(
                "the count can be at most {MAX_COUNT}"
            )));
        }
        let states =
            context.working(|_| context.operations().newest_states(&path, count as usize))?;
        let list = lua.create_table().into_ours()?;
        for state in states {
            list.raw_push(to_lua(lua, state)?).into_ours()?;
        }
        Ok(list)
    })?;
    module.add("rewind", |lua, context, mut arguments| {
        let path = arguments.path("path")?;
        let time = arguments.text("time")?;
        let out = arguments.path("new file's path")?;
        let rewound =
            context.working(|cancel| context.operations().rewind(&path, &time, &out, cancel))?;
        to_lua(lua, rewound)
    })
}
