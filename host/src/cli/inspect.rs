//! The commands that only look: `status`, `events`, `plugins`, `ports` and `trace`.

use super::Context;
use super::output::{self, cell, complain, say, table};
use crate::base::{text, time};
use crate::control::client::Client;
use crate::control::{Reply, Request};
use crate::daemon::{PluginList, Status};
use crate::drives::DriveStatus;
use crate::link::{self, PortInfo, Traced};
use crate::session::SessionStatus;
use retrohost_plugin_api::{Description, FormatInfo, Parameter, Result, suggest};
use serde_json::Value;

pub fn status(context: &Context) -> Result<()> {
    context
        .ask(&Request::Status)
        .map(|status| context.show(&status, print_status))
}

pub fn describe_drive(drive: &DriveStatus) -> String {
    let note = if drive.error.is_some() {
        " (unavailable)"
    } else if drive.read_only {
        ",ro"
    } else {
        ""
    };
    format!("{}={}{note}", drive.drive, drive.file)
}

pub fn print_status(status: &Status) {
    let row = |session: &SessionStatus| {
        let drives = session
            .drives
            .iter()
            .map(describe_drive)
            .collect::<Vec<_>>()
            .join(" ");
        [
            session.name.clone(),
            session.protocol.clone(),
            session.state.clone(),
            session.link.clone(),
            drives,
        ]
    };
    table(
        &["SESSION", "PROTOCOL", "STATE", "LINK", "DRIVES"],
        status.sessions.iter().map(row),
    );
    if status.sessions.is_empty() {
        say("There are no sessions; add one to the configuration.");
    }
    if !status.scripts.is_empty() {
        say("");
        table(
            &["SCRIPT", "STATE"],
            status
                .scripts
                .iter()
                .map(|script| [script.name.clone(), script.state.clone()]),
        );
    }
    let page = status
        .web
        .iter()
        .flat_map(|web| &web.address)
        .map(|address| format!("The web page is at http://{address}/"));
    let notes = status
        .sessions
        .iter()
        .flat_map(notes_on)
        .chain(problems(status))
        .chain(page)
        .collect::<Vec<_>>();
    if !notes.is_empty() {
        say("");
        notes.iter().for_each(|note| _ = say(note));
    }
}

/// What is wrong with scripts, plugins and the configuration.
pub fn problems(status: &Status) -> impl Iterator<Item = String> {
    let scripts = status
        .scripts
        .iter()
        .filter_map(|script| script.error.clone());
    let plugins = status
        .refused_plugins
        .iter()
        .map(|refusal| format!("{}: {}", refusal.path, refusal.error));
    scripts
        .chain(plugins)
        .chain(status.web.iter().filter_map(|web| web.error.clone()))
        .chain(
            status
                .config_error
                .iter()
                .map(|error| format!("{error} (the configuration before is in force)")),
        )
}

fn notes_on(session: &SessionStatus) -> Vec<String> {
    let drives = session
        .drives
        .iter()
        .filter_map(|drive| Some(format!("drive {}: {}", drive.drive, drive.error.as_ref()?)));
    let failure = session
        .last_failure
        .as_ref()
        .filter(|_| session.error.is_none());
    let failure = failure.map(|failure| {
        format!(
            "restarted {}, last after: {failure}",
            output::count(session.restarts, "time")
        )
    });
    let suspect = session.suspect.as_ref().map(|event| {
        format!(
            "the copy of {} may be bad: {}",
            cell(&event["path"]),
            cell(&event["reason"])
        )
    });
    let transfer = session.transfer.as_ref().map(|event| {
        let amounts = ["done", "total"]
            .iter()
            .filter_map(|key| event[key].as_u64())
            .map(output::size);
        format!(
            "transferring {}: {}",
            cell(&event["path"]),
            amounts.collect::<Vec<_>>().join(" of ")
        )
    });
    let details = session.details.iter().map(|(key, value)| {
        format!(
            "{key}: {}",
            value.as_object().map_or_else(|| cell(value), output::pairs)
        )
    });
    let notes = session
        .error
        .iter()
        .chain(&session.hint)
        .cloned()
        .chain(drives)
        .chain(failure)
        .chain(suspect)
        .chain(transfer)
        .chain(details);
    notes
        .map(|note| format!("{}: {note}", session.name))
        .collect()
}

pub fn events(context: &Context) -> Result<()> {
    let mut hear = |reply| {
        let is_read = match reply {
            Reply::Event(event) if context.json => output::json(&event),
            Reply::Event(Value::Object(mut fields)) => {
                let name = fields.remove("event").unwrap_or_default();
                fields.remove("time");
                say(&format!(
                    "{} {} {}",
                    time::local(time::now()).strftime("%T"),
                    cell(&name),
                    output::pairs(&fields)
                ))
            }
            Reply::Output { line, .. } => {
                complain(&line);
                true
            }
            _ => true,
        };
        if !is_read {
            context.cancel.cancel();
        }
    };
    Client::require(&context.home)?.ask(&Request::Events, &context.cancel, &mut hear)
}

pub fn plugins(context: &Context, name: Option<&str>) -> Result<()> {
    let list = match Client::daemon(&context.home)?.filter(|_| context.plugin_folders.is_empty()) {
        Some(daemon) => context.ask_of(daemon, &Request::Plugins)?,
        None => PluginList::of(&*context.plugins()?),
    };
    list.refused
        .iter()
        .for_each(|refusal| complain(&format!("{}: {}", refusal.path, refusal.error)));
    let origin = |plugin: &Value| plugin["path"].as_str().unwrap_or("built in").to_owned();
    let Some(name) = name else {
        let row = |plugin: &Value| {
            [
                cell(&plugin["name"]),
                cell(&plugin["version"]),
                cell(&plugin["summary"]),
                origin(plugin),
            ]
        };
        context.show(&list.plugins, |plugins| {
            table(
                &["PLUGIN", "VERSION", "FOR", "FROM"],
                plugins.iter().map(row),
            )
        });
        return Ok(());
    };
    let unknown = || {
        suggest::unknown(
            "plugin",
            name,
            list.plugins
                .iter()
                .filter_map(|plugin| plugin["name"].as_str()),
        )
    };
    let plugin = list
        .plugins
        .iter()
        .find(|plugin| plugin["name"] == name)
        .ok_or_else(unknown)?;
    let description: Description = serde_json::from_value(plugin.clone())?;
    context.show(plugin, |plugin| print_plugin(&description, &origin(plugin)));
    Ok(())
}

fn print_plugin(plugin: &Description, origin: &str) {
    say(&format!(
        "{} {}: {} ({origin})",
        plugin.name, plugin.version, plugin.summary
    ));
    plugin
        .drives
        .inspect(|(first, last)| _ = say(&format!("Drives {first} to {last}")));
    section(
        "OPTIONS",
        plugin
            .options
            .iter()
            .map(|option| parameter(option.name.clone(), option))
            .collect(),
    );
    section(
        "METHODS",
        plugin
            .methods
            .iter()
            .flat_map(|method| {
                with_parameters(
                    method.usage(),
                    &method.help,
                    &method.arguments,
                    str::to_uppercase,
                )
            })
            .collect(),
    );
    section(
        "EVENTS",
        plugin
            .events
            .iter()
            .map(|event| {
                [
                    format!("{}.{}", plugin.name, event.name),
                    event.help.clone(),
                ]
            })
            .collect(),
    );
    section("IMAGE FORMATS", format_rows(&plugin.formats));
}

pub fn print_formats(formats: &[FormatInfo]) {
    table(&["FORMAT", ""], format_rows(formats));
}

fn format_rows(formats: &[FormatInfo]) -> Vec<[String; 2]> {
    formats
        .iter()
        .flat_map(|format| {
            with_parameters(
                format.name.clone(),
                &format.help,
                &format.options,
                str::to_owned,
            )
        })
        .collect()
}

fn section(title: &str, rows: Vec<[String; 2]>) {
    if !rows.is_empty() {
        say("");
        table(&[title, ""], rows);
    }
}

fn parameter(name: String, parameter: &Parameter) -> [String; 2] {
    let default = match &parameter.default {
        Value::Null => String::new(),
        default => format!("; default {}", cell(default)),
    };
    [
        name,
        format!("{} ({}{default})", parameter.help, parameter.kind),
    ]
}

fn with_parameters(
    name: String,
    help: &str,
    parameters: &[Parameter],
    show: fn(&str) -> String,
) -> Vec<[String; 2]> {
    let below = parameters
        .iter()
        .map(|each| parameter(format!("  {}", show(&each.name)), each));
    std::iter::once([name, help.to_owned()])
        .chain(below)
        .collect()
}

pub fn ports(context: &Context) -> Result<()> {
    let row = |port: &PortInfo| {
        let access = if port.accessible {
            "yes"
        } else {
            "no; join the port's group"
        };
        let stable = port
            .stable_path
            .as_ref()
            .map(|path| path.display().to_string())
            .unwrap_or_default();
        [
            port.path.display().to_string(),
            access.into(),
            port.description.clone(),
            stable,
        ]
    };
    context.show(&link::ports()?, |ports| {
        table(
            &["PORT", "ALLOWED", "ADAPTER", "NAME THAT NEVER CHANGES"],
            ports.iter().map(row),
        );
        if ports.is_empty() {
            say("There are no serial ports; plug an adapter in.");
        }
    });
    Ok(())
}

pub fn trace(context: &Context, session: String) -> Result<()> {
    let entries: Vec<Traced> = context.ask(&Request::Trace { session })?;
    context.show(&entries, |entries| {
        say(if entries.is_empty() {
            "No bytes have crossed this link yet."
        } else {
            "< from the machine, > to it"
        });
        entries.iter().for_each(print_traced);
    });
    Ok(())
}

fn print_traced(entry: &Traced) {
    let (bytes, arrow) = (
        text::unhex(&entry.hex).unwrap_or_default(),
        if entry.direction == "in" { '<' } else { '>' },
    );
    let mut margin = format!(
        "{} {arrow}",
        time::local(time::unix_nanos(entry.time)).strftime("%T%.6f")
    );
    for row in bytes.chunks(16) {
        let hex = row
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<Vec<_>>()
            .join(" ");
        let ascii: String = row
            .iter()
            .map(|&byte| {
                if byte.is_ascii_graphic() {
                    char::from(byte)
                } else {
                    '.'
                }
            })
            .collect();
        say(&format!(
            "{:17} {hex:47}  {ascii}",
            std::mem::take(&mut margin)
        ));
    }
    if bytes.len() < entry.length {
        say(&format!(
            "{margin:17} ({} not shown)",
            output::count((entry.length - bytes.len()) as u64, "byte")
        ));
    }
}
