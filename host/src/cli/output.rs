//! Writing for people and for programs. Whatever comes from outside is made safe for a terminal
//! here.

use crate::base::text::printable;
use crate::base::{disk, json};
use serde::Serialize;
use serde_json::{Map, Value};
use std::io::{BufWriter, Write};
use std::path::Path;

/// Prints to standard output; false if nobody reads that any more.
pub fn write_out(text: &str) -> bool {
    let mut out = std::io::stdout().lock();
    out.write_all(text.as_bytes())
        .and_then(|()| out.flush())
        .is_ok()
}

/// Prints a line; false if nobody reads it.
pub fn try_say(line: &str) -> bool {
    write_out(&format!("{}\n", printable(line)))
}

pub fn say(line: &str) {
    try_say(line);
}

/// Prints to standard error.
pub fn complain(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

pub fn json(value: &impl Serialize) -> bool {
    let mut out = BufWriter::new(std::io::stdout().lock());
    json::write(&mut out, value).is_ok() && writeln!(out).and_then(|()| out.flush()).is_ok()
}

pub fn complain_in_json(value: &impl Serialize) {
    if let Ok(line) = json::to_vec(value) {
        complain(&String::from_utf8_lossy(&line));
    }
}

/// A path as it was typed, unless the file is somewhere else than the shell would take it to be.
pub fn shown_path(typed: &Path, real: &Path) -> String {
    let is_as_typed = disk::real_path(typed).is_ok_and(|from_here| from_here == real);
    let shown = if is_as_typed { typed } else { real };
    shown.display().to_string()
}

pub fn size(bytes: u64) -> String {
    bytesize::ByteSize(bytes).to_string()
}

/// `1 file`, `2 files`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Prints aligned columns, unless there are no rows. An empty `heading` is left out.
pub fn table<R: IntoIterator<Item = String>>(heading: &[&str], rows: impl IntoIterator<Item = R>) {
    let mut lines = Vec::new();
    for row in rows {
        let cells: Vec<String> = row.into_iter().map(|cell| printable(&cell)).collect();
        lines.push(cells.join("\t") + "\n");
    }
    if !heading.is_empty() && !lines.is_empty() {
        let titles: Vec<String> = heading.iter().map(|title| printable(title)).collect();
        lines.insert(0, titles.join("\t") + "\n");
    }
    let mut columns = tabwriter::TabWriter::new(Vec::new());
    // Writing to memory cannot fail.
    let _ = columns.write_all(lines.concat().as_bytes());
    let aligned = columns.into_inner().unwrap_or_default();
    let mut text = String::new();
    for line in String::from_utf8_lossy(&aligned).lines() {
        text.push_str(line.trim_end());
        text.push('\n');
    }
    write_out(&text);
}

/// A JSON value as one cell of a table.
pub fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// `key=value` for each member of an object.
pub fn pairs<'a>(members: impl IntoIterator<Item = (&'a String, &'a Value)>) -> String {
    members
        .into_iter()
        .map(|(key, value)| format!("{key}={}", cell(value)))
        .collect::<Vec<_>>()
        .join(" ")
}

/// Any result of a call: a list of objects as a table, an object as a list.
pub fn value(value: &Value) {
    match value {
        Value::Array(rows) if rows.iter().all(Value::is_object) => {
            let rows: Vec<_> = rows.iter().filter_map(Value::as_object).collect();
            table_of_objects(&rows);
        }
        Value::Array(items) => {
            for item in items {
                say(&cell(item));
            }
        }
        Value::Object(members) => table(
            &[],
            members
                .iter()
                .map(|(key, value)| [key.clone(), cell(value)]),
        ),
        other => {
            for line in cell(other).lines() {
                say(line);
            }
        }
    }
}

fn table_of_objects(rows: &[&Map<String, Value>]) {
    let mut keys: Vec<&String> = Vec::new();
    for key in rows.iter().flat_map(|row| row.keys()) {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }
    // JSON keeps no order, so what names a row goes first and free text last.
    keys.sort_by_key(|key| match key.as_str() {
        "name" | "path" => 0,
        "kind" | "size" => 1,
        "comment" => 3,
        _ => 2,
    });
    let titles: Vec<String> = keys.iter().map(|key| key.to_uppercase()).collect();
    let titles: Vec<&str> = titles.iter().map(String::as_str).collect();
    let cells = |row: &&Map<String, Value>| -> Vec<String> {
        keys.iter()
            .map(|&key| row.get(key).map(cell).unwrap_or_default())
            .collect()
    };
    table(&titles, rows.iter().map(cells));
}
