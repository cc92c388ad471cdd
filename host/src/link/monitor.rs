//! What others may know of a link while its session's thread is using it.

use crate::base::time;
use parking_lot::Mutex;
use retrohost_plugin_api::LinkKind;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

const TRACE_ENTRIES: usize = 200;
/// Of a longer read or write, the trace keeps the start.
const TRACE_BYTES: usize = 128;
/// This many bytes of noise, with nothing understood in between, are more than a passing glitch.
const NOISE_FOR_HINT: u64 = 32;

/// One read or write.
#[derive(Clone, Serialize, Deserialize)]
pub struct Traced {
    pub time: jiff::Timestamp,
    /// `in` or `out`.
    pub direction: String,
    pub length: usize,
    pub hex: String,
}

#[derive(Clone, Default)]
pub struct LinkState {
    /// The link with the port that was really bound, once it is.
    pub address: Option<String>,
    pub peer: Option<String>,
    pub listening: bool,
    /// Why it cannot be opened.
    pub problem: Option<String>,
    /// What is amiss although it is open.
    pub warning: Option<String>,
    pub received: u64,
    pub sent: u64,
    noise: u64,
    /// Bytes received since the last send that were not noise.
    unanswered: u64,
}

impl LinkState {
    /// Advice for a link on which only nonsense arrives.
    pub fn hint(&self, kind: LinkKind) -> Option<String> {
        if self.noise < NOISE_FOR_HINT {
            return None;
        }
        let advice = match kind {
            LinkKind::Serial => "check that both ends use the same baud rate, and the cable",
            _ => {
                "check that the other end speaks this protocol, and the baud rate and cable behind it"
            }
        };
        Some(format!(
            "{} bytes arrived that made no sense; if that goes on, {advice}",
            self.noise
        ))
    }
}

struct Record {
    time: i64,
    incoming: bool,
    length: usize,
    start: Vec<u8>,
}

#[derive(Default)]
pub struct Monitor {
    state: Mutex<LinkState>,
    trace: Mutex<VecDeque<Record>>,
}

impl Monitor {
    pub fn state(&self) -> LinkState {
        self.state.lock().clone()
    }

    pub fn trace(&self) -> Vec<Traced> {
        let describe = |record: &Record| Traced {
            time: time::timestamp(record.time),
            direction: if record.incoming { "in" } else { "out" }.into(),
            length: record.length,
            hex: crate::base::text::hex(&record.start),
        };
        self.trace.lock().iter().map(describe).collect()
    }

    pub(super) fn update<T>(&self, change: impl FnOnce(&mut LinkState) -> T) -> T {
        change(&mut self.state.lock())
    }

    pub(super) fn received(&self, data: &[u8]) {
        self.update(|state| {
            state.received += data.len() as u64;
            state.unanswered += data.len() as u64;
        });
        self.record(true, data.len(), data);
    }

    pub(super) fn sent(&self, data: &[u8], secret: bool) {
        self.update(|state| {
            state.sent += data.len() as u64;
            // This answers something that the plugin has understood.
            if state.unanswered > 0 {
                state.unanswered = 0;
                state.noise = 0;
            }
        });
        self.record(false, data.len(), if secret { &[] } else { data });
    }

    pub(super) fn noise(&self, count: u64, kind: LinkKind) {
        let first_hint = self.update(|state| {
            let was_quiet = state.noise < NOISE_FOR_HINT;
            state.noise = state.noise.saturating_add(count);
            state.unanswered = state.unanswered.saturating_sub(count);
            if was_quiet { state.hint(kind) } else { None }
        });
        if let Some(hint) = first_hint {
            tracing::warn!("{hint}");
        }
    }

    fn record(&self, incoming: bool, length: usize, shown: &[u8]) {
        let mut trace = self.trace.lock();
        let oldest = if trace.len() == TRACE_ENTRIES {
            trace.pop_front()
        } else {
            None
        };
        // The oldest record's buffer is used again, so that a full trace allocates nothing.
        let mut start = oldest.map(|record| record.start).unwrap_or_default();
        shown[..shown.len().min(TRACE_BYTES)].clone_into(&mut start);
        trace.push_back(Record {
            time: time::now(),
            incoming,
            length,
            start,
        });
    }
}
