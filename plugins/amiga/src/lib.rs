//! Amiga Explorer. Here retrohost is the client: the Amiga runs Cloanto's AExplorer or the free FTS4,
//! and speaks only when it is called. [`remote`] talks to it, and [`mirror`] keeps the copies in the root.

#![forbid(unsafe_code)]

mod mirror;
mod remote;
mod wire;

use mirror::{Fetching, Item};
use remote::{Amiga, ConversationOptions};
use retrohost_amigados::AmigaDos;
use retrohost_amigados::attributes::Flags;
use retrohost_plugin_api::{
    Call, Description, Error, Flow, Host, ImageFormat, Method, Parameter, Protocol, Result, Value,
    export_plugin, json, path,
};
use std::cell::Cell;
use std::path::PathBuf;
use std::time::Duration;

export_plugin!("amiga", Explorer);

/// For a `put` to delete its temporary file.
const STOP_GRACE: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Explorer {
    has_failed: Cell<bool>,
}

impl Protocol for Explorer {
    const FORMATS: &'static [&'static dyn ImageFormat] = &[&AmigaDos::Old, &AmigaDos::Fast];

    fn describe() -> Description {
        let remote = |name| Parameter::text(name, "A path on the Amiga, such as DH0:S");
        let local = || Parameter::text("local", "A path in the root");
        let method = |name, help, arguments: Vec<Parameter>| {
            arguments
                .into_iter()
                .fold(Method::new(name, help), Method::argument)
        };
        let methods = [
            method(
                "volumes",
                "List the volumes, and the images of disks and ROM",
                vec![],
            ),
            method("ls", "List a directory", vec![remote("path")]),
            method("du", "Add up what is in a directory", vec![remote("path")]),
            method(
                "get",
                "Fetch a file, a tree or an image",
                vec![remote("remote"), local()],
            ),
            method(
                "sync",
                "Fetch what is new or has changed",
                vec![remote("remote"), local()],
            ),
            method(
                "put",
                "Send a file, a tree or an image",
                vec![local(), remote("remote")],
            ),
            method("rm", "Delete a file or a whole tree", vec![remote("path")]),
            method("mkdir", "Make a directory", vec![remote("path")]),
            method(
                "rename",
                "Give another name",
                vec![
                    remote("path"),
                    Parameter::text("newname", "Without a directory"),
                ],
            ),
            method(
                "mv",
                "Move into a directory",
                vec![remote("path"), remote("dir")],
            ),
            method(
                "cp",
                "Copy into a directory",
                vec![remote("path"), remote("dir")],
            ),
            method(
                "attr",
                "Set the flags, and perhaps the comment",
                vec![
                    remote("path"),
                    Parameter::text("flags", "The letters that are to show, such as ----rwed"),
                    Parameter::text("comment", "Without it, the old one stays").optional(),
                ],
            ),
            method(
                "format",
                "Erase a disk",
                vec![
                    Parameter::text("device", "Such as DF1:"),
                    Parameter::text("name", "Its new label"),
                ],
            ),
        ];
        let description =
            Description::new("Amiga: files and disk images, through Amiga Explorer or FTS4")
                .baud(19_200)
                .flow(Flow::RtsCts)
                .stop_grace(STOP_GRACE)
                .event(
                    "warning",
                    "An entry was skipped, or may give trouble later: message",
                )
                .option(Parameter::switch(
                    "overwrite",
                    "Lets `put` replace files, add to a directory and write images",
                ))
                .option(Parameter::switch(
                    "delete",
                    "Lets `sync` delete local files that are gone from the Amiga",
                ))
                .option(
                    Parameter::secret("password", "The password of AExplorer, on TCP")
                        .default("AExplorer"),
                )
                .option(
                    Parameter::number("timeout", 0.1..=3600.0, "Seconds to wait for a reply")
                        .default(30),
                )
                .option(
                    Parameter::integer("retries", 0..=100, "How often one frame is sent again")
                        .default(5),
                );
        methods.into_iter().fold(description, Description::method)
    }

    fn start(_: &mut Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        let options = &call.options;
        let text = |name| amiga_text(call, name);
        let timeout = Duration::from_secs_f64(options.get("timeout")?);
        let settings = ConversationOptions {
            password: options.get("password")?,
            timeout,
            retries: options.get("retries")?,
            has_failed: &self.has_failed,
        };
        let local = || path::normalize(&PathBuf::from(call.arguments.get::<String>("local")?));
        match call.method.as_str() {
            "put" => {
                let item = Item::survey(host, &local()?)?;
                Amiga::visit(host, &settings, |amiga| {
                    mirror::send(amiga, &item, &text("remote")?, options.get("overwrite")?)
                })
            }
            method @ ("get" | "sync") => {
                let mode = if method == "get" {
                    Fetching::Everything
                } else {
                    Fetching::Changes {
                        deletes: options.get("delete")?,
                    }
                };
                let local = local()?;
                if mode == (Fetching::Changes { deletes: true }) && local.file_name().is_none() {
                    return Err(Error::other(
                        "`delete` would clear the whole root of other files; name a folder in it",
                    ));
                }
                Amiga::visit(host, &settings, |amiga| {
                    mirror::fetch(amiga, &text("remote")?, &local, mode)
                })
            }
            _ => Amiga::visit(host, &settings, |amiga| on_the_amiga(amiga, call)),
        }
    }
}

/// An argument that is meant for the Amiga.
fn amiga_text(call: &Call, name: &str) -> Result<String> {
    call.arguments
        .get::<String>(name)
        .map(|typed| retrohost_amigados::text::compose(&typed))
}

/// The methods that leave the root alone.
fn on_the_amiga(amiga: &mut Amiga, call: &Call) -> Result<Value> {
    let text = |name| amiga_text(call, name);
    let place = |name| amiga.place(&text(name)?);
    match call.method.as_str() {
        "volumes" => return Ok(amiga.describe_volumes()),
        "ls" => return amiga.describe_directory(&place("path")?),
        "du" => return amiga.measure(&place("path")?),
        "rm" => amiga.remove(&place("path")?),
        "mkdir" => amiga.make_directory(&place("path")?),
        "rename" => amiga.give_name(&place("path")?, &text("newname")?),
        method @ ("mv" | "cp") => amiga.carry(&place("path")?, &place("dir")?, method == "mv"),
        "attr" => amiga.change_attributes(
            &place("path")?,
            Flags::parse(&text("flags")?)?,
            call.arguments
                .get::<Option<String>>("comment")?
                .as_deref()
                .map(retrohost_amigados::text::compose),
        ),
        "format" => amiga.format(&text("device")?, &text("name")?),
        other => Err(Error::invalid(format!("there is no method `{other}`"))),
    }
    .map(|()| json!({}))
}
