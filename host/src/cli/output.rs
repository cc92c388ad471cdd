//! Writing for people and for programs. Whatever comes from outside is made safe for a terminal here.

use crate::base::cancel::Cancel;
use crate::base::text::printable;
use crate::control::Reply;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Serialize;
use serde_json::Value;
use std::io::{IsTerminal, Write};

/// Prints to standard output; false if nobody reads that any more.
pub fn write_out(text: &str) -> bool {
    let mut out = std::io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).is_ok()
}

pub fn say(line: &str) -> bool {
    write_out(&format!("{}\n", printable(line)))
}

/// Prints to standard error.
pub fn complain(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

pub fn json(value: &impl Serialize) -> bool {
    write_out(&format!("{}\n", serde_json::to_string(value).unwrap_or_default()))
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
        cells.map(|cell| printable(&cell)).collect::<Vec<_>>().join("\t") + "\n"
    };
    let body: String = rows.into_iter().map(|row| line(&mut row.into_iter())).collect();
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
    members.into_iter().map(|(key, value)| format!("{key}={}", cell(value))).collect::<Vec<_>>().join(" ")
}

/// Any result of a call: a list of objects as a table, an object as a list.
pub fn value(value: &Value) {
    match value {
        Value::Array(rows) if rows.iter().all(Value::is_object) => {
            let mut keys: Vec<&String> = Vec::new();
            for key in rows.iter().filter_map(Value::as_object).flat_map(|row| row.keys()) {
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
            table(&titles.iter().map(String::as_str).collect::<Vec<_>>(), rows.iter().map(cells));
        }
        Value::Array(items) => items.iter().for_each(|item| _ = say(&cell(item))),
        Value::Object(members) => table(&[], members.iter().map(|(key, value)| [key.clone(), cell(value)])),
        other => cell(other).lines().for_each(|line| _ = say(line)),
    }
}

/// Shows what a long operation reports: a bar with rate and time left, and warnings.
#[derive(Default)]
pub struct Reporter {
    bar: Option<ProgressBar>,
    /// What a refusal raises. Without it, questions are only shown.
    refusal: Option<Cancel>,
}

impl Reporter {
    /// A reporter that waits for an answer to each question, if there is a person to give one.
    pub fn asking(cancel: &Cancel) -> Self {
        let has_person = std::io::stdin().is_terminal() && std::io::stderr().is_terminal();
        Self { bar: None, refusal: has_person.then(|| cancel.clone()) }
    }
    /// The bar is drawn only on a terminal.
    pub fn progress(&mut self, subject: &str, done: u64, total: Option<u64>) {
        let subject = printable(subject);
        self.bar
            .take_if(|bar| bar.message() != subject || bar.length() != total || bar.position() > done)
            .inspect(ProgressBar::finish_and_clear);
        let bar = self.bar.get_or_insert_with(|| {
            let template = match total {
                Some(_) => "{msg} [{wide_bar}] {bytes}/{total_bytes} {bytes_per_sec} {eta} left",
                None => "{msg} {bytes} {bytes_per_sec}",
            };
            let style =
                ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::stderr());
            bar.with_style(style.progress_chars("=> ")).with_message(subject)
        });
        bar.set_position(done);
    }

    pub fn hear(&mut self, reply: Reply) {
        match reply {
            Reply::Progress { subject, done, total } => self.progress(&subject, done, total),
            Reply::Event(event) if event["event"] == "transfer.suspect" => {
                self.note(&format!(
                    "warning: the copy of {} may be bad: {}",
                    cell(&event["path"]),
                    cell(&event["reason"])
                ));
            }
            // This is how a plugin speaks to whoever called it.
            Reply::Event(event) => cell(&event["message"]).lines().for_each(|line| self.note(line)),
            Reply::Question(text) => {
                self.bar.take().inspect(ProgressBar::finish_and_clear);
                text.lines().for_each(complain);
                self.refusal.as_ref().filter(|cancel| !is_agreed(cancel)).inspect(|cancel| cancel.cancel());
            }
            Reply::Output { line, is_log: true } => self.note(&line),
            Reply::Output { line, .. } if std::io::stdout().is_terminal() => {
                let safe = |line: &str| line.split('\t').map(printable).collect::<Vec<_>>().join("\t");
                line.split('\n').for_each(|line| _ = write_out(&format!("{}\n", safe(line))));
            }
            Reply::Output { line, .. } => _ = write_out(&format!("{line}\n")),
            Reply::Done(_) | Reply::Failed { .. } => {}
        }
    }

    fn note(&self, line: &str) {
        match &self.bar {
            Some(bar) => bar.suspend(|| complain(line)),
            None => complain(line),
        }
    }
}

/// Asks at the terminal. Ctrl-C does not end a read, so this waits for the line first.
fn is_agreed(cancel: &Cancel) -> bool {
    let (input, mut line) = (std::io::stdin(), String::new());
    let _ = write!(std::io::stderr(), "Go on? [y/N] ");
    let glance = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
    while !cancel.is_cancelled() {
        if poll(&mut [PollFd::new(&input, PollFlags::IN)], Some(&glance)).is_ok_and(|ready| ready > 0) {
            return input.read_line(&mut line).is_ok()
                && ["y", "yes"].contains(&line.trim().to_lowercase().as_str());
        }
    }
    false
}

impl Drop for Reporter {
    fn drop(&mut self) {
        self.bar.as_ref().inspect(|bar| bar.finish_and_clear());
    }
}
