//! Writing for people and for programs. Whatever comes from outside is made safe for a terminal here.

use crate::base::json;
use crate::base::text::printable;
use serde::Serialize;
use serde_json::Value;
use std::io::{BufWriter, Write};

/// Prints to standard output; false if nobody reads that any more.
pub fn write_out(text: &str) -> bool {
    let mut out = std::io::stdout().lock();
    out.write_all(text.as_bytes())
        .and_then(|()| out.flush())
        .is_ok()
}

pub fn say(line: &str) -> bool {
    write_out(&format!("{}\n", printable(line)))
}

/// Prints to standard error.
pub fn complain(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

pub fn json(value: &impl Serialize) -> bool {
    let mut out = BufWriter::new(std::io::stdout().lock());
    json::write(&mut out, value).is_ok() && writeln!(out).and_then(|()| out.flush()).is_ok()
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
    let line = |cells: &mut dyn Iterator<Item = String>| {
        cells
            .map(|cell| printable(&cell))
            .collect::<Vec<_>>()
            .join("\t")
            + "\n"
    };
    let body: String = rows
        .into_iter()
        .map(|row| line(&mut row.into_iter()))
        .collect();
    let heading = if heading.is_empty() || body.is_empty() {
        String::new()
    } else {
        line(&mut heading.iter().map(|&title| title.into()))
    };
    let mut columns = tabwriter::TabWriter::new(Vec::new());
    let _ = columns.write_all((heading + &body).as_bytes());
    let aligned = columns.into_inner().unwrap_or_default();
    write_out(
        &String::from_utf8_lossy(&aligned)
            .lines()
            .map(|line| format!("{}\n", line.trim_end()))
            .collect::<String>(),
    );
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
            let mut keys: Vec<&String> = Vec::new();
            for key in rows
                .iter()
                .filter_map(Value::as_object)
                .flat_map(|row| row.keys())
            {
                keys.extend((!keys.contains(&key)).then_some(key));
            }
            // JSON keeps no order, so what names a row goes first and free text last.
            keys.sort_by_key(|key| match key.as_str() {
                "name" | "path" => 0,
                "kind" | "size" => 1,
                "comment" => 3,
                _ => 2,
            });
            let titles: Vec<String> = keys.iter().map(|key| key.to_uppercase()).collect();
            let cells = |row: &Value| keys.iter().map(|&key| cell(&row[key])).collect::<Vec<_>>();
            table(
                &titles.iter().map(String::as_str).collect::<Vec<_>>(),
                rows.iter().map(cells),
            );
        }
        Value::Array(items) => items.iter().for_each(|item| _ = say(&cell(item))),
        Value::Object(members) => table(
            &[],
            members
                .iter()
                .map(|(key, value)| [key.clone(), cell(value)]),
        ),
        other => cell(other).lines().for_each(|line| _ = say(line)),
    }
}
