//! `image`.

use super::arguments::{Arguments, map_of};
use super::{Context, Module, Plainly, to_lua};
use crate::base::disk;
use crate::operations::Image;
use retrohost_plugin_api::{Context as _, Result};

fn image(context: &Context, arguments: &mut Arguments) -> Result<Image> {
    Image::at(
        &context.operations().environment.plugins,
        &context.locate(arguments, "image")?,
    )
}

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("info", |lua, context, mut arguments| {
        to_lua(lua, image(context, &mut arguments)?.facts)
    })?;
    module.add("list", |lua, context, mut arguments| {
        to_lua(lua, image(context, &mut arguments)?.list()?)
    })?;
    module.add("read", |lua, context, mut arguments| {
        let (image, path) = (image(context, &mut arguments)?, arguments.text("file")?);
        let file = image.open(&path, &context.operations().home.state())?;
        lua.create_string(disk::read_to_limit(&file, context.read_limit()).about(path)?)
            .plainly()
    })?;
    module.add("create", |_, context, mut arguments| {
        let (image, format) = (
            context.locate(&mut arguments, "image")?,
            arguments.text("format")?,
        );
        Image::create(
            &context.operations().environment.plugins,
            &image,
            &format,
            &map_of(&arguments.any(), "options")?,
        )
    })
}
