//! `history` and `rewind`. They read the history's files, so they work with or without a daemon.

use super::Context;
use super::output::{complain, say, shown_path, size};
use crate::base::{json, time};
use crate::operations::{ChangeKind, FileState, Operations, UserPath};
use retrohost_plugin_api::Result;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

/// How many states are shown without `--all`.
const SHOWN_STATES: usize = 40;

fn describe(change: ChangeKind) -> String {
    match change {
        ChangeKind::Appeared => "as first seen".into(),
        ChangeKind::Written { offset, length } => format!("{length} bytes written at {offset}"),
        ChangeKind::Replaced => "replaced".into(),
        ChangeKind::Removed => "removed".into(),
        ChangeKind::Outside => "changed by another program, or while history was off".into(),
        ChangeKind::Rescued => "as found after a crash, with the writes that it lacked".into(),
    }
}

/// The columns have fixed widths, since a history can be too long to hold.
fn write_row(out: &mut impl Write, time: &str, size: &str, change: &str) -> Result<()> {
    Ok(writeln!(out, "{time:<32}  {size:<10}  {change}")?)
}

fn write_heading(out: &mut impl Write) -> Result<()> {
    write_row(out, "TIME", "SIZE", "CHANGE")
}

fn write_state(out: &mut impl Write, state: FileState) -> Result<()> {
    let mut change = describe(state.change);
    if !state.reachable && state.change != ChangeKind::Removed {
        change.push_str("  (out of reach)");
    }
    write_row(out, &time::show(state.time), &size(state.size), &change)
}

/// Nothing is written before the first state, in case the history cannot be read.
fn write_json(out: &mut impl Write, operations: &Operations, file: &UserPath) -> Result<()> {
    let mut is_first = true;
    operations.for_each_state(file, |state| {
        out.write_all(if is_first { b"[" } else { b"," })?;
        is_first = false;
        Ok(out.write_all(&json::to_vec(&state)?)?)
    })?;
    Ok(out.write_all(if is_first { b"[]\n" } else { b"]\n" })?)
}

fn write_all(out: &mut impl Write, operations: &Operations, file: &UserPath) -> Result<()> {
    let mut is_first = true;
    operations.for_each_state(file, |state| {
        if is_first {
            write_heading(out)?;
            is_first = false;
        }
        write_state(out, state)
    })
}

fn write_newest(out: &mut impl Write, operations: &Operations, file: &UserPath) -> Result<()> {
    let mut states = operations.newest_states(file, SHOWN_STATES + 1)?;
    if states.len() > SHOWN_STATES {
        states.remove(0);
        writeln!(out, "There are earlier states; --all shows them.")?;
    }
    write_heading(out)?;
    for state in states {
        write_state(out, state)?;
    }
    Ok(())
}

pub fn show(context: &Context, file: PathBuf, all: bool) -> Result<()> {
    let operations = context.operations(context.config_or_default(), Arc::default())?;
    let file = UserPath::from_shell(file);
    let mut out = BufWriter::new(io::stdout().lock());
    let written = if context.json {
        write_json(&mut out, &operations, &file)
    } else if all {
        write_all(&mut out, &operations, &file)
    } else {
        write_newest(&mut out, &operations, &file)
    };
    match out.flush() {
        // Nobody reads on, as after `| head`.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        _ => written,
    }
}

pub fn rewind(context: &Context, file: PathBuf, when: &str, out: PathBuf) -> Result<()> {
    let operations = context.operations(context.config_or_default(), Arc::default())?;
    let file = UserPath::from_shell(file);
    let out = UserPath::from_shell(out);
    let rewound = operations.rewind(&file, when, &out, &context.cancel)?;
    let out = shown_path(out.name(), &rewound.written_to);

    let mut result = serde_json::to_value(&rewound)?;
    result["out"] = out.as_str().into();
    context.show(&result, |_| {
        if let Some(note) = &rewound.note {
            say(note);
        }
        let note = if rewound.state.time > rewound.wanted {
            ", which is as far back as its history goes"
        } else if rewound.wanted > time::now() {
            ", since that time is still to come"
        } else {
            ""
        };
        let time = time::show(rewound.state.time);
        let change = describe(rewound.state.change);
        say(&format!("Wrote {out}: {file} at {time} ({change}){note}."));
    });
    if let Some(warning) = rewound.warning {
        complain(&format!("Warning: {warning}."));
    }
    Ok(())
}
