//! `fs`. Changes are as durable as a machine's, and what they replace stays in the history.

use super::super::convert;
use super::arguments::Arguments;
use super::{Context, Module, Plainly, to_lua};
use crate::backup;
use crate::base::disk::{self, Stamp};
use crate::base::text;
use crate::store::{Located, Upload};
use retrohost_plugin_api::{Access, Error, Result};
use serde_json::{Value, json};
use std::fs::Metadata;

fn describe(file: &Located, metadata: &Metadata) -> Value {
    json!({
        "name": convert::path(file.label().file_name().unwrap_or_default().as_ref()),
        "path": convert::path(&file.label()),
        "kind": if metadata.is_dir() { "folder" } else { "file" },
        "size": if metadata.is_dir() { 0 } else { metadata.len() },
        "modified": Stamp::of(metadata).modified.div_euclid(1_000_000_000),
        "read_only": metadata.permissions().readonly(),
    })
}

fn make_parents(file: &Located) -> Result<()> {
    file.path
        .parent()
        .map_or(Ok(()), |folder| file.root.create_folder(folder))
}

fn stage(file: &Located) -> Result<Upload> {
    make_parents(file).and_then(|()| file.root.stage(&file.path))
}

/// A target that ends in a slash is a folder to put the source in.
fn source_and_target(context: &Context, arguments: &mut Arguments) -> Result<(Located, Located)> {
    let (from, mut to) = (
        context.locate(arguments, "source")?,
        arguments.path("target")?,
    );
    if to.as_os_str().as_encoded_bytes().ends_with(b"/") {
        to.extend(from.path.file_name());
    }
    let target = context.operations().locate(&to)?;
    if target
        .root
        .metadata(&target.path)
        .is_ok_and(|found| found.is_dir())
        && from.root.metadata(&from.path)?.is_file()
    {
        return Err(Error::invalid(format!(
            "{0} is a folder; write {0}/ to put the file into it",
            to.display()
        )));
    }
    Ok((from, target))
}

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("read", |lua, context, mut arguments| {
        let file = context.locate(&mut arguments, "path")?;
        let offset = arguments
            .optional(|rest| rest.count("offset"))?
            .unwrap_or(0);
        let wanted = arguments
            .optional(|rest| rest.count("length"))?
            .unwrap_or(u64::MAX);
        let opened = file.root.open(&file.path, Access::Read)?;
        let length = opened
            .file()
            .metadata()?
            .len()
            .saturating_sub(offset)
            .min(wanted);
        if length > context.read_limit() {
            let name = file.label();
            return Err(Error::invalid(format!(
                "{} is too large to read at once; give an offset and a length",
                name.display()
            )));
        }
        let mut bytes = vec![0; length as usize];
        let count = disk::read_at(opened.file(), offset, &mut bytes)?;
        lua.create_string(&bytes[..count]).plainly()
    })?;
    module.add("write", |lua, context, mut arguments| {
        let file = context.locate(&mut arguments, "path")?;
        let contents = lua
            .coerce_string(arguments.any())
            .plainly()?
            .ok_or_else(|| Error::invalid("the contents must be a string"))?;
        let upload = stage(&file)?;
        upload.write_at(0, &contents.as_bytes())?;
        upload.commit(true)
    })?;
    module.add("list", |lua, context, mut arguments| {
        let folder = context.operations().locate(
            &arguments
                .optional(|rest| rest.path("path"))?
                .unwrap_or_default(),
        )?;
        let entries = lua.create_table().plainly()?;
        for (entry, metadata) in context.operations().entries(&folder)? {
            entries
                .raw_push(to_lua(lua, describe(&entry, &metadata))?)
                .plainly()?;
        }
        Ok(entries)
    })?;
    module.add("stat", |lua, context, mut arguments| {
        let file = context.locate(&mut arguments, "path")?;
        to_lua(
            lua,
            disk::if_present(file.root.metadata(&file.path))?
                .map(|metadata| describe(&file, &metadata)),
        )
    })?;
    module.add("copy", |_, context, mut arguments| {
        let (from, to) = source_and_target(context, &mut arguments)?;
        let (mut source, upload) = (from.root.capture(&from.path)?, stage(&to)?);
        let (mut buffer, mut offset) = (vec![0; 128 << 10], 0);
        context.working(|cancel| {
            while let count @ 1.. = std::io::Read::read(&mut source, &mut buffer)? {
                cancel.check()?;
                upload.write_at(offset, &buffer[..count])?;
                offset += count as u64;
            }
            crate::base::disk::set_time(upload.file(), source.metadata().modified()?)?;
            upload.commit(true)
        })
    })?;
    module.add("rename", |_, context, mut arguments| {
        let (from, to) = source_and_target(context, &mut arguments)?;
        if from.root.path() != to.root.path() {
            return Err(Error::invalid(
                "the two paths are in different roots; copy the file, and then remove it",
            ));
        }
        from.root.metadata(&from.path)?;
        make_parents(&to).and_then(|()| from.root.rename(&from.path, &to.path))
    })?;
    module.add("remove", |_, context, mut arguments| {
        context.locate(&mut arguments, "path")?.remove()
    })?;
    module.add("mkdir", |_, context, mut arguments| {
        context
            .locate(&mut arguments, "path")
            .and_then(|folder| folder.root.create_folder(&folder.path))
    })?;
    module.add("sha256", |_, context, mut arguments| {
        let file = context.locate(&mut arguments, "path")?;
        context
            .working(|cancel| backup::hash(file.root.capture(&file.path)?, cancel, |_| Ok(())))
            .map(|sum| text::hex(&sum))
    })
}
