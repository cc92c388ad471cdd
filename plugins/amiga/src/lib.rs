//! Amiga Explorer. Here retrohost is the client: the Amiga runs Cloanto's AExplorer or the free
//! FTS4, and only answers requests. [`remote`] talks to it, and [`mirror`] keeps the copies in the
//! root.

#![forbid(unsafe_code)]

mod description;
mod mirror;
mod remote;
mod wire;

use mirror::{FetchMode, Item};
use remote::{Amiga, ConnectionOptions};
use retrohost_amigados::attributes::Flags;
use retrohost_amigados::{AmigaDos, text};
use retrohost_plugin_api::{
    Call, Description, Error, Host, ImageFormat, Protocol, Result, Value, export_plugin, json, path,
};
use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::time::Duration;

export_plugin!("amiga", Explorer);

#[derive(Default)]
struct Explorer {
    /// Whether the link failed in the latest call.
    link_failed: Cell<bool>,
}

impl Protocol for Explorer {
    const FORMATS: &'static [&'static dyn ImageFormat] = &[&AmigaDos::Old, &AmigaDos::Fast];

    fn describe() -> Description {
        description::describe()
    }

    fn start(_: &mut Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        let options = ConnectionOptions {
            timeout: Duration::from_secs_f64(call.options.get("timeout")?),
            password: call.options.get("password")?,
            retries: call.options.get("retries")?,
            link_failed: &self.link_failed,
        };
        match call.method.as_str() {
            "put" => put(host, &options, call),
            "get" => fetch(host, &options, call, FetchMode::Everything),
            "sync" => {
                let deletes = call.options.get("delete")?;
                fetch(host, &options, call, FetchMode::Changes { deletes })
            }
            _ => Amiga::with_connection(host, &options, |amiga| run_remote_method(amiga, call)),
        }
    }
}

/// An argument that is meant for the Amiga.
fn text_argument(call: &Call, name: &str) -> Result<String> {
    let typed: String = call.arguments.get(name)?;
    Ok(text::compose(&typed))
}

fn local_argument(call: &Call) -> Result<PathBuf> {
    let typed: String = call.arguments.get("local")?;
    path::normalize(Path::new(&typed))
}

fn put(host: &mut Host, options: &ConnectionOptions, call: &Call) -> Result<Value> {
    let item = Item::scan(host, &local_argument(call)?)?;
    Amiga::with_connection(host, options, |amiga| {
        let remote = text_argument(call, "remote")?;
        mirror::send(amiga, &item, &remote, call.options.get("overwrite")?)
    })
}

fn fetch(
    host: &mut Host,
    options: &ConnectionOptions,
    call: &Call,
    mode: FetchMode,
) -> Result<Value> {
    let local = local_argument(call)?;
    if mode.deletes() && local.file_name().is_none() {
        return Err(Error::other(
            "`delete` would clear the whole root of other files; name a folder in it",
        ));
    }
    Amiga::with_connection(host, options, |amiga| {
        mirror::fetch(amiga, &text_argument(call, "remote")?, &local, mode)
    })
}

/// Runs one of the methods that do not touch the root.
fn run_remote_method(amiga: &mut Amiga, call: &Call) -> Result<Value> {
    let argument = |name| text_argument(call, name);
    let path_argument = |name| amiga.resolve(&argument(name)?);
    match call.method.as_str() {
        "volumes" => return Ok(amiga.describe_volumes()),
        "ls" => return amiga.describe_directory(&path_argument("path")?),
        "du" => return amiga.disk_usage(&path_argument("path")?),
        "rm" => amiga.remove(&path_argument("path")?)?,
        "mkdir" => amiga.make_directory(&path_argument("path")?)?,
        "rename" => amiga.rename(&path_argument("path")?, &argument("newname")?)?,
        method @ ("mv" | "cp") => {
            let source = path_argument("path")?;
            let target = path_argument("dir")?;
            amiga.copy_or_move(&source, &target, method == "mv")?;
        }
        "attr" => {
            let path = path_argument("path")?;
            let flags = Flags::parse(&argument("flags")?)?;
            let comment: Option<String> = call.arguments.get("comment")?;
            amiga.change_attributes(&path, flags, comment.as_deref().map(text::compose))?;
        }
        "format" => amiga.format(&argument("device")?, &argument("name")?)?,
        other => return Err(Error::invalid(format!("there is no method `{other}`"))),
    }
    Ok(json!({}))
}
