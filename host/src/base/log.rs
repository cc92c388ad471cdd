//! The log on standard error. It never blocks its callers, and no thread can flood it.

use super::{text, time};
use retrohost_plugin_api::boundary::{event_text, level_number};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

const MAX_LINE_LENGTH: usize = 2000;
const QUEUE: usize = 1024;
/// Each thread may log this many lines of a level at once, and then one for each `REFILL`.
const BURST: u32 = 500;
const REFILL: Duration = Duration::from_millis(500);

/// How many lines the web page can look back.
const RECENT: usize = 300;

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
    static BUDGETS: RefCell<[Budget; 3]> = RefCell::default();
}

pub fn init(level: LevelFilter) {
    let (sender, messages) = sync_channel(QUEUE);
    let writer = super::spawn("log", move || {
        let is_journal = is_journal();
        for (number, message) in (1..).zip(messages) {
            match message {
                Message::Line(line) => put_out(Line { number, ..line }, is_journal),
                Message::Flush(done) => _ = done.send(()),
            }
        }
    });
    if writer.is_ok() && WRITER.set(sender).is_ok() {
        let _ = tracing::subscriber::set_global_default(
            tracing_subscriber::registry().with(level).with(Lines),
        );
        std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
    }
}

/// Whether standard error leads to journald. The variable alone may be an ancestor's.
fn is_journal() -> bool {
    let ours = rustix::fs::fstat(std::io::stderr())
        .map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    std::env::var("JOURNAL_STREAM").is_ok_and(|stream| Ok(stream) == ours)
}

fn put_out(line: Line, is_journal: bool) {
    let Line {
        time, level, text, ..
    } = &line;
    let priority = [("ERROR", 3), ("WARN", 4), ("INFO", 6)]
        .iter()
        .find(|(name, _)| name == level)
        .map_or(7, |found| found.1);
    let shown = if is_journal {
        format!("<{priority}>{text}\n")
    } else {
        format!("{time} {level:5} {text}\n")
    };
    let mut latest = LATEST.lock();
    latest.push_front(line);
    latest.truncate(RECENT);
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
    if WRITER
        .get()
        .is_some_and(|writer| writer.try_send(Message::Flush(done)).is_ok())
    {
        let _ = written.recv_timeout(Duration::from_millis(200));
    }
}

struct Lines;

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let level = *event.metadata().level();
        // Whoever asks for debug lines wants all of them.
        let spend = |budgets: &RefCell<[Budget; 3]>| {
            let mut budgets = budgets.borrow_mut();
            budgets
                .get_mut(usize::from(level_number(level)) - 1)
                .map_or(Ok(0), |budget| budget.spend(Instant::now()))
        };
        if let Ok(skipped) = BUDGETS.try_with(spend).unwrap_or(Ok(0)) {
            write(level, &event_text(event), skipped);
        }
    }
}

fn write(level: Level, message: &str, skipped: u64) {
    let thread = std::thread::current();
    let is_named = |name: &str| {
        message
            .strip_prefix(name)
            .is_some_and(|rest| rest.starts_with(':'))
    };
    let source = thread
        .name()
        .filter(|&name| name != "main" && !is_named(name));
    let source = source.map(|name| format!("{name}: ")).unwrap_or_default();
    let message = text::printable(&text::shortened(message, MAX_LINE_LENGTH));
    let skipped = skipped + OVERFLOWED.swap(0, Ordering::Relaxed);
    let note = if skipped == 0 {
        String::new()
    } else {
        format!(" ({skipped} lines before this were left out)")
    };
    let (time, text) = (
        time::local(time::now()).strftime("%F %T").to_string(),
        format!("{source}{message}{note}"),
    );
    let line = Line {
        number: 0,
        time,
        level: level.as_str(),
        text,
    };
    if WRITER
        .get()
        .is_some_and(|writer| writer.try_send(Message::Line(line)).is_err())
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
        let (mut budget, start) = (Budget::default(), Instant::now());
        assert_eq!(
            (0..10_000).filter(|_| budget.spend(start).is_ok()).count(),
            500
        );
        assert_eq!(budget.spend(start + REFILL), Ok(9500));
        assert_eq!(budget.spend(start + REFILL), Err(()));
    }
}
