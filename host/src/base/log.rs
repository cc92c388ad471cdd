//! The log on standard error. It never blocks its callers, and no thread can flood it.

use super::{text, time};
use retrohost_plugin_api::boundary::{event_text, level_number};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

const MAX_LINE_LENGTH: usize = 2000;
const MAX_QUEUED: usize = 1024;
/// Each thread may log this many lines of a level at once, and then one for each `REFILL`.
const BURST: u32 = 500;
const REFILL: Duration = Duration::from_millis(500);

const FLUSH_TIMEOUT: Duration = Duration::from_millis(200);

/// How many lines the web page can look back.
const MAX_RECENT: usize = 300;

#[derive(Clone, serde::Serialize)]
pub struct Line {
    number: u64,
    time: String,
    level: &'static str,
    text: String,
}

enum Message {
    Line(Line),
    Flush(SyncSender<()>),
}

static WRITER: OnceLock<SyncSender<Message>> = OnceLock::new();
static OVERFLOWED: AtomicU64 = AtomicU64::new(0);
static LATEST: parking_lot::Mutex<VecDeque<Line>> = parking_lot::Mutex::new(VecDeque::new());

thread_local! {
    /// Each session and script has a thread, so one's flood never hides another's warning.
    /// There is one budget each for errors, warnings and information.
    static BUDGETS: RefCell<[Budget; 3]> = RefCell::default();
}

pub fn init(level: LevelFilter) {
    let (sender, messages) = sync_channel(MAX_QUEUED);
    let writer = super::spawn("log", move || run_writer(messages));
    if writer.is_ok() && WRITER.set(sender).is_ok() {
        let subscriber = tracing_subscriber::registry().with(level).with(Lines);
        let _ = tracing::subscriber::set_global_default(subscriber);
        std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
    }
}

fn run_writer(messages: Receiver<Message>) {
    let is_journal = is_journal();
    for (number, message) in (1..).zip(messages) {
        match message {
            Message::Line(line) => print_line(Line { number, ..line }, is_journal),
            Message::Flush(done) => {
                // The caller may have timed out.
                let _ = done.send(());
            }
        }
    }
}

/// The priority by which journald knows a level.
fn syslog_priority(level: &str) -> libc::c_int {
    match level {
        "ERROR" => libc::LOG_ERR,
        "WARN" => libc::LOG_WARNING,
        "INFO" => libc::LOG_INFO,
        _ => libc::LOG_DEBUG,
    }
}

/// Whether standard error leads to journald. The variable alone may be an ancestor's.
fn is_journal() -> bool {
    let ours = rustix::fs::fstat(std::io::stderr())
        .map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    std::env::var("JOURNAL_STREAM").is_ok_and(|stream| Ok(stream) == ours)
}

fn print_line(line: Line, is_journal: bool) {
    let Line {
        time, level, text, ..
    } = &line;
    let priority = syslog_priority(level);
    let shown = if is_journal {
        format!("<{priority}>{text}\n")
    } else {
        format!("{time} {level:5} {text}\n")
    };
    let mut latest = LATEST.lock();
    latest.push_front(line);
    latest.truncate(MAX_RECENT);
    drop(latest);
    // With standard error closed there is nobody left to tell.
    let _ = std::io::stderr().write_all(shown.as_bytes());
}

/// The latest lines whose number is above `after`, oldest first.
pub fn recent(after: u64) -> Vec<Line> {
    LATEST
        .lock()
        .iter()
        .rev()
        .filter(|line| line.number > after)
        .cloned()
        .collect()
}

/// Waits briefly for queued lines to be written.
pub fn flush() {
    let (done, written) = sync_channel(1);
    if let Some(writer) = WRITER.get()
        && writer.try_send(Message::Flush(done)).is_ok()
    {
        let _ = written.recv_timeout(FLUSH_TIMEOUT);
    }
}

struct Lines;

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let level = *event.metadata().level();
        if let Ok(skipped) = spend_budget(level) {
            write(level, &event_text(event), skipped);
        }
    }
}

/// As [`Budget::spend`], from this thread's budget for `level`.
fn spend_budget(level: Level) -> Result<u64, ()> {
    let index = usize::from(level_number(level)) - 1;
    let spent = BUDGETS.try_with(|budgets| match budgets.borrow_mut().get_mut(index) {
        Some(budget) => budget.spend(Instant::now()),
        // Whoever asks for debug lines wants all of them.
        None => Ok(0),
    });
    // A thread that is ending has no budgets any more.
    spent.unwrap_or(Ok(0))
}

/// The thread's name, to put in front of `message`, unless that starts with it already.
fn thread_prefix(message: &str) -> String {
    let thread = std::thread::current();
    let Some(name) = thread.name() else {
        return String::new();
    };
    let is_named_already = message
        .strip_prefix(name)
        .is_some_and(|rest| rest.starts_with(':'));
    if name == "main" || is_named_already {
        return String::new();
    }
    format!("{name}: ")
}

fn write(level: Level, message: &str, skipped: u64) {
    let source = thread_prefix(message);
    let message = text::printable(&text::shortened(message, MAX_LINE_LENGTH));
    let skipped = skipped + OVERFLOWED.swap(0, Ordering::Relaxed);
    let note = if skipped == 0 {
        String::new()
    } else {
        format!(" ({skipped} lines before this were left out)")
    };
    let line = Line {
        number: 0,
        time: time::local(time::now()).strftime("%F %T").to_string(),
        level: level.as_str(),
        text: format!("{source}{message}{note}"),
    };
    if let Some(writer) = WRITER.get()
        && writer.try_send(Message::Line(line)).is_err()
    {
        OVERFLOWED.fetch_add(skipped + 1, Ordering::Relaxed);
    }
}

/// A token bucket, kept as the time at which it will be full again.
#[derive(Default)]
struct Budget {
    full_at: Option<Instant>,
    skipped: u64,
}

impl Budget {
    /// Allows a line and says how many were skipped before it, or else skips it.
    fn spend(&mut self, now: Instant) -> Result<u64, ()> {
        let full_at = self.full_at.map_or(now, |at| at.max(now)) + REFILL;
        if full_at > now + REFILL * BURST {
            self.skipped += 1;
            return Err(());
        }
        self.full_at = Some(full_at);
        Ok(std::mem::take(&mut self.skipped))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_to_a_trickle_and_counted() {
        let mut budget = Budget::default();
        let start = Instant::now();
        assert_eq!(
            (0..10_000).filter(|_| budget.spend(start).is_ok()).count(),
            500
        );
        assert_eq!(budget.spend(start + REFILL), Ok(9500));
        assert_eq!(budget.spend(start + REFILL), Err(()));
    }
}
