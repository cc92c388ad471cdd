//! `image`.

use super::arguments::map_of;
use super::module::{LuaResultExt, Module, to_lua};
use crate::base::disk;
use retrohost_plugin_api::Context as _;

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("info", |lua, context, mut arguments| {
        let image = context.operations().open_image(&arguments.path("image")?)?;
        to_lua(lua, image.info)
    })?;
    module.add("list", |lua, context, mut arguments| {
        let mut image = context.operations().open_image(&arguments.path("image")?)?;
        to_lua(lua, image.list()?)
    })?;
    module.add("read", |lua, context, mut arguments| {
        let mut image = context.operations().open_image(&arguments.path("image")?)?;
        let path = arguments.text("file")?;
        let contents =
            disk::read_to_limit(&image.read(&path)?, context.read_limit()).about(path)?;
        lua.create_string(contents).into_ours()
    })?;
    module.add("create", |_, context, mut arguments| {
        let image = arguments.path("image")?;
        let format = arguments.text("format")?;
        let options = map_of(&arguments.any(), "options")?;
        context
            .operations()
            .create_image(&image, &format, &options)?;
        Ok(())
    })
}
