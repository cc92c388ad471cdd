//! `backup`.

use super::arguments::{Arguments, path_of};
use super::{Context, Module, Plainly, to_lua};
use crate::backup::Keep;
use crate::base::cancel::Cancel;
use mlua::Value as LuaValue;
use retrohost_plugin_api::{Error, Result};
use serde_json::Value;
use std::path::PathBuf;

const MAX_LIST_SIZE: usize = 1 << 20;

/// A reload waits for this to end.
fn backing_up<T>(context: &Context, work: impl FnOnce(&Cancel) -> T) -> T {
    context.version.update(|activity| activity.in_backup = true);
    let result = context.working(work);
    context
        .version
        .update(|activity| (activity.in_backup, activity.backups) = (false, activity.backups + 1));
    result
}

fn paths(arguments: &mut Arguments) -> Result<Vec<PathBuf>> {
    match arguments.any() {
        LuaValue::Table(list) => {
            let mut room = MAX_LIST_SIZE;
            let next = |n| {
                let path = path_of(&list.raw_get(n).plainly()?, "path")?;
                let too_many = || {
                    Error::invalid(
                        "the list of paths is longer than 1 MiB; name their folder instead",
                    )
                };
                room = room
                    .checked_sub(path.as_os_str().len() + 64)
                    .ok_or_else(too_many)?;
                Ok(path)
            };
            (1..=list.raw_len()).map(next).collect()
        }
        single => Ok(vec![path_of(&single, "path")?]),
    }
}

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("create", |lua, context, mut arguments| {
        let (name, paths) = (arguments.text("backup's name")?, paths(&mut arguments)?);
        let keep = match arguments.options(&["keep"])?.get("keep") {
            None => Keep::default(),
            Some(Value::Object(rules)) => Keep::parse(rules)?,
            Some(_) => {
                return Err(Error::invalid(
                    "`keep` must be a table, as in { last = 20, daily = 7 }",
                ));
            }
        };
        to_lua(
            lua,
            backing_up(context, |cancel| {
                context
                    .operations()
                    .back_up(&name, &paths, keep, cancel, &mut |_, _| ())
            })?,
        )
    })?;
    module.add("list", |lua, context, mut arguments| {
        let name = arguments.optional(|rest| rest.text("backup's name"))?;
        // To a script, a backup that has not been made yet is one with no snapshots.
        let mut snapshots = context.operations().backups.list(None)?;
        snapshots.retain(|snapshot| name.as_ref().is_none_or(|name| *name == snapshot.name));
        to_lua(lua, snapshots)
    })?;
    module.add("verify", |lua, context, mut arguments| {
        let name = arguments.optional(|rest| rest.text("backup's name"))?;
        to_lua(
            lua,
            context.working(|cancel| {
                context
                    .operations()
                    .backups
                    .verify(name.as_deref(), cancel, &mut |_, _| ())
            })?,
        )
    })?;
    module.add("restore", |lua, context, mut arguments| {
        let (name, snapshot) = (
            arguments.text("backup's name")?,
            arguments.optional(|rest| rest.text("snapshot"))?,
        );
        let to = context.locate(&mut arguments, "folder to restore into")?;
        let backups = &context.operations().backups;
        to_lua(
            lua,
            backing_up(context, |cancel| {
                backups.restore(&name, snapshot.as_deref(), &to, cancel, &mut |_, _| ())
            })?,
        )
    })?;
    module.add("folder", |lua, context, _| {
        to_lua(
            lua,
            super::convert::path(&context.operations().backups.present_folder()?),
        )
    })
}
