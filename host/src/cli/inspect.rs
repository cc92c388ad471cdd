//! `events`, `ports` and `trace`.

use super::Context;
use super::output::{self, cell, complain, say, table, try_say};
use crate::base::{text, time};
use crate::control::client::Client;
use crate::control::{Reply, Request};
use crate::link::{self, PortInfo, Traced};
use retrohost_plugin_api::Result;
use serde_json::{Map, Value};

pub fn events(context: &Context) -> Result<()> {
    let mut on_reply = |reply| match reply {
        Reply::Event(Value::Object(event)) => {
            let is_read = if context.json {
                output::json(&event)
            } else {
                try_say(&describe_event(event))
            };
            if !is_read {
                context.cancel.cancel();
            }
        }
        Reply::Log(line) => complain(&line),
        _ => {}
    };
    Client::require(&context.home)?.ask(&Request::Events, &context.cancel, &mut on_reply)
}

fn describe_event(mut fields: Map<String, Value>) -> String {
    let name = fields.remove("event").unwrap_or_default();
    fields.remove("time");
    let now = time::local(time::now());
    format!(
        "{} {} {}",
        now.strftime("%T"),
        cell(&name),
        output::pairs(&fields)
    )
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
        for entry in entries {
            print_traced(entry);
        }
    });
    Ok(())
}

fn print_traced(entry: &Traced) {
    let bytes = text::unhex(&entry.hex).unwrap_or_default();
    let arrow = if entry.direction == "in" { '<' } else { '>' };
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
