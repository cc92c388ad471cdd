//! `state`.

use super::module::{Module, to_lua};
use crate::script::convert;

const MAX_VALUE_SIZE: usize = 1 << 20;

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("get", |lua, context, mut arguments| {
        let key = arguments.text("key")?;
        let default = arguments.any();
        match context
            .script
            .state
            .read(|stored| stored.values.get(&key).cloned())?
        {
            Some(value) => to_lua(lua, value),
            None => Ok(default),
        }
    })?;
    module.add("set", |_, context, mut arguments| {
        let key = arguments.text("key")?;
        let value = convert::to_json(&arguments.any(), MAX_VALUE_SIZE)?;
        context.script.state.change(|stored| {
            if value.is_null() {
                stored.values.remove(&key);
            } else {
                stored.values.insert(key, value);
            }
        })
    })
}
