//! Progress, warnings and questions from a long operation.

use super::output::{complain, write_out};
use crate::base::cancel::Cancel;
use crate::base::task::{Progress, Report};
use crate::base::text::printable;
use crate::control::Reply;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use std::io::{IsTerminal, Write};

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
        Self {
            bar: None,
            refusal: has_person.then(|| cancel.clone()),
        }
    }

    pub fn show_reply(&mut self, reply: Reply) {
        match reply {
            Reply::Report(report) => self.show(report),
            Reply::Log(line) => self.note(&line),
            Reply::Output(line) => print_script_output(&line),
            Reply::Event(_) | Reply::Done(_) | Reply::Failed { .. } => {}
        }
    }

    pub fn show(&mut self, report: Report) {
        match report {
            Report::Progress(progress) => self.show_progress(&progress),
            Report::Note(text) => {
                for line in text.lines() {
                    self.note(line);
                }
            }
            Report::Question(text) => {
                self.clear_bar();
                for line in text.lines() {
                    complain(line);
                }
                if let Some(cancel) = &self.refusal
                    && !is_agreed(cancel)
                {
                    cancel.cancel();
                }
            }
        }
    }

    /// The bar is drawn only on a terminal.
    fn show_progress(&mut self, progress: &Progress) {
        let subject = printable(&progress.subject);
        if let Some(bar) = &self.bar
            && (bar.message() != subject
                || bar.length() != progress.total
                || bar.position() > progress.done)
        {
            self.clear_bar();
        }
        let bar = self
            .bar
            .get_or_insert_with(|| new_bar(subject, progress.total));
        bar.set_position(progress.done);
    }

    fn clear_bar(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
    }

    fn note(&self, line: &str) {
        match &self.bar {
            Some(bar) => bar.suspend(|| complain(line)),
            None => complain(line),
        }
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        self.clear_bar();
    }
}

fn new_bar(subject: String, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => "{msg} [{wide_bar}] {bytes}/{total_bytes} {bytes_per_sec} {eta} left",
        None => "{msg} {bytes} {bytes_per_sec}",
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::stderr());
    bar.with_style(style.progress_chars("=> "))
        .with_message(subject)
}

/// A pipe gets the text exactly. A terminal gets no control characters but tabs and line ends.
fn print_script_output(text: &str) {
    if !std::io::stdout().is_terminal() {
        write_out(&format!("{text}\n"));
        return;
    }
    for line in text.split('\n') {
        let cells: Vec<String> = line.split('\t').map(printable).collect();
        write_out(&format!("{}\n", cells.join("\t")));
    }
}

/// Asks at the terminal. Ctrl-C does not end a read, so this waits for the line first.
fn is_agreed(cancel: &Cancel) -> bool {
    const CANCEL_CHECK_INTERVAL: Timespec = Timespec {
        tv_sec: 0,
        tv_nsec: 50_000_000,
    };
    let input = std::io::stdin();
    let _ = write!(std::io::stderr(), "Go on? [y/N] ");
    while !cancel.is_cancelled() {
        let mut polled = [PollFd::new(&input, PollFlags::IN)];
        if let Ok(1..) = poll(&mut polled, Some(&CANCEL_CHECK_INTERVAL)) {
            let mut line = String::new();
            return input.read_line(&mut line).is_ok()
                && matches!(line.trim().to_lowercase().as_str(), "y" | "yes");
        }
    }
    false
}
