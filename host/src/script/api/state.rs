//! `state`.

use super::super::convert;
use super::{Module, to_lua};

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("get", |lua, context, mut arguments| {
        let key = arguments.text("key")?;
        let value = context
            .script
            .state
            .read(|stored| stored.values.get(&key).cloned())?;
        value.map_or_else(|| Ok(arguments.any()), |value| to_lua(lua, value))
    })?;
    module.add("set", |_, context, mut arguments| {
        let (key, value) = (
            arguments.text("key")?,
            convert::to_json(&arguments.any(), 1 << 20)?,
        );
        context.script.state.change(|stored| {
            _ = if value.is_null() {
                stored.values.remove(&key)
            } else {
                stored.values.insert(key, value)
            };
        })
    })
}
