//! `backup` and `health`.

use super::arguments::{Arguments, path_of};
use super::module::{LuaResultExt, Module, to_lua};
use crate::backup::Keep;
use crate::base::json;
use crate::base::task::Task;
use crate::operations::UserPath;
use crate::script::context::Context;
use mlua::Value as LuaValue;
use retrohost_plugin_api::{Error, Result};
use serde_json::Value;

/// The most memory that a list of paths may take, and what each takes besides its bytes.
const MAX_LIST_SIZE: usize = 1 << 20;
const PATH_OVERHEAD: usize = 64;

/// A reload waits for this to end.
fn backing_up<T>(context: &Context, work: impl FnOnce(&mut Task<'_>) -> T) -> T {
    context.version.update(|activity| activity.in_backup = true);
    let result = context.working(|cancel| work(&mut Task::unobserved(cancel)));
    context.version.update(|activity| {
        activity.in_backup = false;
        activity.backups += 1;
    });
    result
}

/// One path, or a list of them.
fn paths(arguments: &mut Arguments) -> Result<Vec<UserPath>> {
    let list = match arguments.any() {
        LuaValue::Table(list) => list,
        single => return Ok(vec![path_of(&single, "path")?]),
    };
    let mut paths = Vec::new();
    let mut size = 0;
    for index in 1..=list.raw_len() {
        let path = path_of(&list.raw_get(index).into_ours()?, "path")?;
        size += path.name().as_os_str().len() + PATH_OVERHEAD;
        if size > MAX_LIST_SIZE {
            return Err(Error::invalid(
                "the list of paths is longer than 1 MiB; name their folder instead",
            ));
        }
        paths.push(path);
    }
    Ok(paths)
}

fn keep_option(arguments: &mut Arguments) -> Result<Option<Keep>> {
    match arguments.options(&["keep"])?.get("keep") {
        None => Ok(None),
        Some(Value::Object(rules)) => Keep::parse(rules).map(Some),
        Some(_) => Err(Error::invalid(
            "`keep` must be a table, as in { last = 20, daily = 7 }",
        )),
    }
}

fn register_removals(module: &Module<'_>) -> mlua::Result<()> {
    module.add("delete", |lua, context, mut arguments| {
        let name = arguments.text("backup's name")?;
        // A nil that a script did not expect must not delete every snapshot.
        let snapshot = arguments.text("snapshot's name")?;
        let deleted = context.working(|cancel| {
            context
                .operations()
                .delete_backup(&name, Some(&snapshot), cancel)
        })?;
        to_lua(lua, deleted)
    })?;
    module.add("prune", |lua, context, mut arguments| {
        let name = arguments.text("backup's name")?;
        let keep = keep_option(&mut arguments)?;
        let deleted = context.working(|cancel| {
            context
                .operations()
                .prune_backups(Some(&name), keep, cancel)
        })?;
        to_lua(lua, deleted)
    })
}

pub fn register_health(module: &Module<'_>) -> mlua::Result<()> {
    module.add("health", |lua, context, _| {
        to_lua(
            lua,
            context.working(|cancel| context.operations().check_health(cancel)),
        )
    })
}

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("create", |lua, context, mut arguments| {
        let name = arguments.text("backup's name")?;
        let paths = paths(&mut arguments)?;
        let keep = keep_option(&mut arguments)?.unwrap_or_default();
        let created = backing_up(context, |task| {
            context.operations().back_up(&name, &paths, keep, task)
        })?;
        to_lua(lua, created)
    })?;
    module.add("request", |_, context, mut arguments| {
        let name = arguments.text("backup's name")?;
        let paths = paths(&mut arguments)?;
        let keep = keep_option(&mut arguments)?.unwrap_or_default();
        context.operations().request_backup(&name, &paths, keep)
    })?;
    module.add("home", |lua, context, mut arguments| {
        let keep = keep_option(&mut arguments)?.unwrap_or_default();
        let created = backing_up(context, |task| {
            context.operations().back_up_home(keep, task)
        })?;
        to_lua(lua, created)
    })?;
    register_removals(module)?;
    module.add("list", |lua, context, mut arguments| {
        let name = arguments.optional(|rest| rest.text("backup's name"))?;
        // To a script, a backup that has not been made yet is one with no snapshots.
        let mut snapshots = context.operations().list_backups(None)?;
        if let Some(name) = name {
            snapshots.retain(|snapshot| snapshot.name == name);
        }
        to_lua(lua, snapshots)
    })?;
    module.add("verify", |lua, context, mut arguments| {
        let name = arguments.optional(|rest| rest.text("backup's name"))?;
        let verified = context.working(|cancel| {
            context
                .operations()
                .verify_backups(name.as_deref(), &mut Task::unobserved(cancel))
        })?;
        to_lua(lua, verified)
    })?;
    module.add("restore", |lua, context, mut arguments| {
        let name = arguments.text("backup's name")?;
        let snapshot = arguments.optional(|rest| rest.text("snapshot"))?;
        let to = arguments.path("folder to restore into")?;
        let restored = backing_up(context, |task| {
            context
                .operations()
                .restore(&name, snapshot.as_deref(), &to, task)
        })?;
        to_lua(lua, restored)
    })?;
    module.add("folder", |lua, context, _| {
        to_lua(
            lua,
            json::path(&context.operations().present_backups_folder()?),
        )
    })
}
