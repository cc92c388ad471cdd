//! `image`.

use super::arguments::map_of;
use super::{Module, Plainly, to_lua};

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("info", |lua, context, mut arguments| {
        to_lua(lua, context.operations().image_info(&context.locate(&mut arguments, "image")?)?)
    })?;
    module.add("list", |lua, context, mut arguments| {
        to_lua(lua, context.operations().image_list(&context.locate(&mut arguments, "image")?)?)
    })?;
    module.add("read", |lua, context, mut arguments| {
        let (image, path) = (context.locate(&mut arguments, "image")?, arguments.text("file")?);
        lua.create_string(context.operations().image_read(&image, &path, context.read_limit())?).plainly()
    })?;
    module.add("create", |_, context, mut arguments| {
        let (image, format) = (context.locate(&mut arguments, "image")?, arguments.text("format")?);
        context.operations().image_create(&image, &format, &map_of(&arguments.any(), "options")?)
    })
}
