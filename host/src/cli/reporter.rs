//! Progress, warnings and questions from a long operation.

use super::output::{cell, complain, write_out};
use crate::base::cancel::Cancel;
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
    /// The bar is drawn only on a terminal.
    pub fn progress(&mut self, subject: &str, done: u64, total: Option<u64>) {
        let subject = printable(subject);
        self.bar
            .take_if(|bar| {
                bar.message() != subject || bar.length() != total || bar.position() > done
            })
            .inspect(ProgressBar::finish_and_clear);
        let bar = self.bar.get_or_insert_with(|| {
            let template = match total {
                Some(_) => "{msg} [{wide_bar}] {bytes}/{total_bytes} {bytes_per_sec} {eta} left",
                None => "{msg} {bytes} {bytes_per_sec}",
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::stderr());
            bar.with_style(style.progress_chars("=> "))
                .with_message(subject)
        });
        bar.set_position(done);
    }

    pub fn hear(&mut self, reply: Reply) {
        match reply {
            Reply::Progress {
                subject,
                done,
                total,
            } => self.progress(&subject, done, total),
            Reply::Event(event) if event["event"] == "transfer.suspect" => {
                self.note(&format!(
                    "warning: the copy of {} may be bad: {}",
                    cell(&event["path"]),
                    cell(&event["reason"])
                ));
            }
            // This is how a plugin speaks to whoever called it.
            Reply::Event(event) => cell(&event["message"])
                .lines()
                .for_each(|line| self.note(line)),
            Reply::Question(text) => {
                self.bar.take().inspect(ProgressBar::finish_and_clear);
                text.lines().for_each(complain);
                self.refusal
                    .as_ref()
                    .filter(|cancel| !is_agreed(cancel))
                    .inspect(|cancel| cancel.cancel());
            }
            Reply::Output { line, is_log: true } => self.note(&line),
            Reply::Output { line, .. } if std::io::stdout().is_terminal() => {
                let safe = |line: &str| {
                    line.split('\t')
                        .map(printable)
                        .collect::<Vec<_>>()
                        .join("\t")
                };
                line.split('\n')
                    .for_each(|line| _ = write_out(&format!("{}\n", safe(line))));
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
    let glance = Timespec {
        tv_sec: 0,
        tv_nsec: 50_000_000,
    };
    while !cancel.is_cancelled() {
        if poll(&mut [PollFd::new(&input, PollFlags::IN)], Some(&glance))
            .is_ok_and(|ready| ready > 0)
        {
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
