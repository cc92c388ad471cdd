//! An Amiga with one volume, `DH0:` or `Work:`, in either dialect. It panics at what would end a
//! real server.

mod requests;
mod wire;

pub use wire::{BLOCK, CLOSE, LIST, NEXT, READ, RENAME, frame};

use crate::Wire;
use std::collections::BTreeMap;
use std::time::Duration;
use wire::{ACK, CANCEL, EXISTS, MAX_PAYLOAD, NAK, Parsed};

pub const FLOPPY: &str = ":DF0:Game.adf";
/// 15 July 1993, at 10:20.
const DEFAULT_DATE: [u32; 3] = [5674, 620, 0];
const POLL_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// None for a directory.
    pub data: Option<Vec<u8>>,
    pub flags: u32,
    /// Days, minutes and fiftieths.
    pub date: [u32; 3],
    pub comment: String,
}

#[derive(Default)]
pub struct Amiga {
    pub is_fts4: bool,
    /// By path below the volume's top. [`FLOPPY`] is an image.
    pub nodes: BTreeMap<String, Node>,
    /// The kinds of all requests so far.
    pub requests: Vec<u16>,
    /// Requests that are refused, by their place in `requests`.
    pub refusals: Vec<usize>,
    /// The most that one file can hold.
    pub room: Option<usize>,
    /// No file can be read from this offset on.
    pub unreadable_from: Option<usize>,
    /// FTS4 reports success for these too.
    pub ignores_deletes: bool,
    /// In both directions.
    pub bytes_on_line: usize,
    pub is_busy: bool,
    input: Vec<u8>,
    /// It is sent again on request.
    last_reply: Vec<u8>,
    /// The path of the open file.
    open: Option<String>,
    announced: Announced,
    outgoing: Option<Outgoing>,
    format_steps_left: u32,
}

/// What the latest WRITE said of the file that is to come.
#[derive(Default)]
struct Announced {
    path: String,
    flags: u32,
    date: [u32; 3],
}

/// A file or listing that is being sent.
struct Outgoing {
    data: Vec<u8>,
    sent: usize,
}

impl Amiga {
    pub fn new(is_fts4: bool) -> Self {
        Self {
            is_fts4,
            ..Self::default()
        }
    }

    /// Adds a file, and the directories above it.
    pub fn add(&mut self, path: &str, data: &[u8]) -> &mut Node {
        for (at, _) in path.match_indices('/') {
            self.nodes.entry(path[..at].into()).or_default();
        }
        let node = self.nodes.entry(path.into()).or_default();
        node.data = Some(data.into());
        node.date = DEFAULT_DATE;
        node
    }

    pub fn count(&self, kind: u16) -> usize {
        self.requests
            .iter()
            .filter(|&&request| request == kind)
            .count()
    }

    /// Answers on `wire` until `is_done`.
    pub fn serve(&mut self, wire: &Wire, mut is_done: impl FnMut(&Self) -> bool) {
        while !is_done(self) {
            let bytes = wire.try_read_some(4096, POLL_INTERVAL).unwrap_or_default();
            wire.send(&self.respond_to(&bytes));
        }
    }

    /// Returns what it sends in answer to `bytes`.
    pub fn respond_to(&mut self, bytes: &[u8]) -> Vec<u8> {
        let answer = self.answer(bytes);
        self.bytes_on_line += bytes.len() + answer.len();
        answer
    }

    fn answer(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.input.extend(bytes);
        let mut out = Vec::new();
        loop {
            if self.input.starts_with(ACK) {
                self.input.drain(..ACK.len());
                continue;
            }
            if self.input.starts_with(NAK) {
                self.input.drain(..NAK.len());
                out.extend(&self.last_reply);
                continue;
            }
            match wire::parse(&self.input) {
                Parsed::Incomplete => return out,
                Parsed::Damaged => {
                    self.forget();
                    out.extend(NAK);
                    return out;
                }
                Parsed::Frame {
                    kind,
                    payload,
                    size,
                } => {
                    assert!(payload.len() <= MAX_PAYLOAD, "the payload is too long");
                    self.input.drain(..size);
                    self.last_reply = self.reply_to(kind, &payload);
                    out.extend(ACK);
                    out.extend(&self.last_reply);
                }
            }
        }
    }

    fn reply_to(&mut self, kind: u16, payload: &[u8]) -> Vec<u8> {
        let is_refused = self.refusals.contains(&self.requests.len());
        self.requests.push(kind);
        if !is_refused && let Some(reply) = self.handle(kind, payload) {
            return reply;
        }
        frame(if self.is_fts4 { EXISTS } else { CANCEL }, &[])
    }

    /// Drops a partial frame, as a server does when the line has been quiet for a second.
    pub fn forget(&mut self) {
        self.input.clear();
    }
}
