//! The commands that act on sessions: `call`, `mount`, `eject`, `reload` and `lua`.

use super::arguments::Call;
use super::output::{self, say};
use super::reporter::Reporter;
use super::{Context, inspect, start};
use crate::base::{disk, text};
use crate::control::Request;
use crate::control::client::Client;
use crate::daemon::{Status, report_of};
use crate::drives::{DriveSpec, DriveStatus};
use crate::script::MAX_SOURCE_SIZE;
use retrohost_plugin_api::Result;
use serde_json::Value;
use std::path::{Path, PathBuf};

pub fn call(context: &Context, call: Call) -> Result<()> {
    let Call {
        target,
        method,
        arguments,
        link,
        root,
        yes,
        set,
    } = call;
    let mut reporter = if yes {
        Reporter::default()
    } else {
        Reporter::asking(&context.cancel)
    };
    let arguments: Vec<Value> = arguments.into_iter().map(Value::from).collect();
    let answer = match link {
        Some(link) => {
            let single = start::single(context, target, link, &root.unwrap_or(".".into()), set)?;
            single.call(&method, &arguments, &context.cancel, &mut |report| {
                reporter.hear(report_of(report))
            })?
        }
        None => {
            let request = Request::Call {
                session: target,
                method,
                arguments,
                options: start::options(set),
            };
            Client::require(&context.home)?
                .ask(&request, &context.cancel, &mut |reply| reporter.hear(reply))?
        }
    };
    drop(reporter);
    context.show(&answer, output::value);
    Ok(())
}

pub fn mount(
    context: &Context,
    session: String,
    drive: u8,
    file: PathBuf,
    read_only: bool,
) -> Result<()> {
    // `FILE,ro` is how the configuration says it.
    let spec = file
        .to_str()
        .and_then(|file| file.parse::<DriveSpec>().ok())
        .filter(|spec| spec.read_only);
    let (file, read_only) = spec.map_or((file, read_only), |spec| (spec.file, true));
    // The shell completes names from its own folder, so that is the second guess.
    let from_here = file.exists().then(|| disk::real_path(&file).ok()).flatten();
    let names = [file]
        .into_iter()
        .chain(from_here)
        .map(Into::into)
        .collect();
    change_disk(
        context,
        &session,
        &Request::Mount {
            session: session.clone(),
            drive,
            names,
            read_only,
        },
    )
}

pub fn eject(context: &Context, session: String, drive: u8) -> Result<()> {
    change_disk(
        context,
        &session,
        &Request::Eject {
            session: session.clone(),
            drive,
        },
    )
}

fn change_disk(context: &Context, session: &str, request: &Request) -> Result<()> {
    let drives: Vec<DriveStatus> = context.ask(request)?;
    context.show(&drives, |drives| {
        let list = drives
            .iter()
            .map(inspect::describe_drive)
            .collect::<Vec<_>>()
            .join(" ");
        say(&format!(
            "{session}: {}",
            if list.is_empty() { "no disks" } else { &list }
        ));
    });
    Ok(())
}

pub fn reload(context: &Context) -> Result<()> {
    let status: Status = context.ask(&Request::Reload)?;
    context.show(&status, inspect::print_status);
    Ok(())
}

pub fn lua(context: &Context, file: &Path, arguments: Vec<String>) -> Result<()> {
    let source = text::hex(&disk::read_limited(file, MAX_SOURCE_SIZE)?);
    let name = file
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into();
    context.ask(&Request::Lua {
        name,
        source,
        arguments,
    })
}
