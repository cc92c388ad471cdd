//! The commands that act on sessions: `call`, `mount`, `eject` and `reload`.

use super::arguments::{Call, settings_to_map};
use super::output::{self, say};
use super::reporter::Reporter;
use super::{Context, start, status};
use crate::control::Request;
use crate::control::client::Client;
use crate::daemon::Plan;
use crate::drives::{DriveSpec, DriveStatus};
use crate::operations::UserPath;
use retrohost_plugin_api::Result;
use serde_json::Value;
use std::path::PathBuf;

pub fn call(context: &Context, call: Call) -> Result<()> {
    let answer = make_call(context, call)?;
    context.show(&answer, output::value);
    Ok(())
}

fn make_call(context: &Context, call: Call) -> Result<Value> {
    let Call {
        target,
        method,
        arguments,
        link,
        root,
        yes,
        set,
    } = call;
    let arguments: Vec<Value> = arguments.into_iter().map(Value::from).collect();
    let options = settings_to_map(set);
    let mut reporter = if yes {
        Reporter::default()
    } else {
        Reporter::asking(&context.cancel)
    };
    let Some(link) = link else {
        let request = Request::Call {
            session: target,
            method,
            arguments,
            options,
        };
        let daemon = Client::require(&context.home)?;
        return daemon.ask(&request, &context.cancel, &mut |reply| {
            reporter.show_reply(reply);
        });
    };
    let session = start::one_session(&target, link, &root.unwrap_or(".".into()), options)?;
    let plan = Plan::for_one_session(&context.home, &context.plugin_folders, session)?;
    context.with_task(reporter, |task| {
        plan.call_once(&target, &method, &arguments, task)
    })
}

pub fn mount(
    context: &Context,
    session: &str,
    drive: u8,
    mut file: PathBuf,
    mut read_only: bool,
) -> Result<()> {
    // `FILE,ro` is how the configuration says it.
    if let Some(text) = file.to_str()
        && let Ok(
            spec @ DriveSpec {
                read_only: true, ..
            },
        ) = text.parse()
    {
        file = spec.file;
        read_only = true;
    }
    let request = Request::Mount {
        session: session.into(),
        drive,
        image: UserPath::from_shell(file),
        read_only,
    };
    change_disk(context, session, &request)
}

pub fn eject(context: &Context, session: &str, drive: u8) -> Result<()> {
    let request = Request::Eject {
        session: session.into(),
        drive,
    };
    change_disk(context, session, &request)
}

fn change_disk(context: &Context, session: &str, request: &Request) -> Result<()> {
    let drives: Vec<DriveStatus> = context.ask(request)?;
    context.show(&drives, |drives| {
        if drives.is_empty() {
            say(&format!("{session}: no disks"));
        } else {
            say(&format!("{session}: {}", status::describe_drives(drives)));
        }
    });
    Ok(())
}

pub fn reload(context: &Context) -> Result<()> {
    let status = context.ask(&Request::Reload)?;
    context.show(&status, status::print);
    Ok(())
}
