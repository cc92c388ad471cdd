//! `error_kind`.

use super::module::Module;
use retrohost_plugin_api::ErrorKind;

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("error_kind", |_, context, mut arguments| {
        // Whatever `pcall` has caught can be given, and a script can raise any value.
        let error = arguments.any();
        let Some(message) = error.as_string() else {
            return Ok(None);
        };
        Ok(context
            .kind_of_error(&message.to_string_lossy())
            .map(ErrorKind::name))
    })
}
