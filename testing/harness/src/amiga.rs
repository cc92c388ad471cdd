//! An Amiga with one volume, `DH0:` or `Work:`, in either dialect. It panics at what would end a real server.

use crate::Wire;
use std::collections::BTreeMap;

pub const NEXT: u16 = 0x00;
pub const BLOCK: u16 = 0x05;
pub const LIST: u16 = 0x64;
pub const READ: u16 = 0x65;
pub const RENAME: u16 = 0x68;
pub const CLOSE: u16 = 0x6d;
pub const FLOPPY: &str = ":DF0:Game.adf";
const CANCEL: u16 = 0x01;
const START: u16 = 0x03;
const END: u16 = 0x04;
const EXISTS: u16 = 0x08;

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
    latest: Vec<u8>,
    open: Option<String>,
    header: (String, Node),
    outgoing: Option<(Vec<u8>, usize)>,
    steps: u32,
}

fn sealed(bytes: &[u8]) -> Vec<u8> {
    if bytes.is_empty() {
        vec![]
    } else {
        [bytes, &crc32fast::hash(bytes).to_be_bytes()].concat()
    }
}

pub fn frame(kind: u16, payload: &[u8]) -> Vec<u8> {
    [
        sealed(
            &[
                kind.to_be_bytes(),
                (payload.len() as u16).to_be_bytes(),
                [0; 2],
                [0; 2],
            ]
            .concat(),
        ),
        sealed(payload),
    ]
    .concat()
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

fn text(bytes: &[u8], index: usize) -> String {
    bytes
        .split(|&byte| byte == 0)
        .nth(index)
        .unwrap()
        .iter()
        .copied()
        .map(char::from)
        .collect()
}

fn entry(name: &str, node: &Node, kind: u8) -> Vec<u8> {
    let texts: Vec<u8> = format!("{name}\0{}\0", node.comment)
        .chars()
        .map(|letter| letter as u8)
        .collect();
    let (size, [days, minutes, ticks]) = (node.data.as_ref().map_or(0, Vec::len) as u32, node.date);
    let words = [
        29 + texts.len() as u32,
        size,
        0,
        node.flags,
        days,
        minutes,
        ticks,
    ]
    .map(u32::to_be_bytes);
    [words.as_flattened(), &[kind], &texts].concat()
}

fn split(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or(("", path))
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
        (node.data, node.date) = (Some(data.into()), [5674, 620, 0]);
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
            let bytes = wire
                .try_read_some(4096, std::time::Duration::from_millis(20))
                .unwrap_or_default();
            wire.send(&self.hear(&bytes));
        }
    }

    /// Gives what it sends in answer to `bytes`.
    pub fn hear(&mut self, bytes: &[u8]) -> Vec<u8> {
        let answer = self.answer(bytes);
        self.bytes_on_line += bytes.len() + answer.len();
        answer
    }

    fn answer(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.input.extend(bytes);
        let mut out = Vec::new();
        loop {
            if self.input.starts_with(b"PkOk") || self.input.starts_with(b"PkRs") {
                out.extend(self.latest.iter().filter(|_| self.input[2] == b'R'));
                self.input.drain(..4);
                continue;
            }
            let Some(header) = self.input.get(..12) else {
                return out;
            };
            let (kind, length) = (
                (word(header, 0) >> 16) as u16,
                word(header, 0) as u16 as usize,
            );
            let Some(body) = self
                .input
                .get(12..12 + length + length.min(1) * 4)
                .filter(|_| sealed(&header[..8]) == header)
            else {
                return if sealed(&header[..8]) == header {
                    out
                } else {
                    self.reject(out)
                };
            };
            let payload = body[..length].to_vec();
            if sealed(&payload) != body {
                return self.reject(out);
            }
            assert!(length <= 512, "the payload is too long");
            self.input.drain(..12 + body.len());
            self.requests.push(kind);
            let refusal = frame(if self.is_fts4 { EXISTS } else { CANCEL }, &[]);
            let is_refused = self.refusals.contains(&(self.requests.len() - 1));
            self.latest = (!is_refused)
                .then(|| self.handle(kind, &payload))
                .flatten()
                .unwrap_or(refusal);
            out.extend([b"PkOk", &self.latest[..]].concat());
        }
    }

    /// The line has been quiet for a second.
    pub fn forget(&mut self) {
        self.input.clear();
    }

    fn reject(&mut self, out: Vec<u8>) -> Vec<u8> {
        self.forget();
        [&out[..], b"PkRs"].concat()
    }

    fn path(&self, sent: &str) -> String {
        let rest = sent.split_once(':').unwrap().1;
        if sent == FLOPPY {
            sent
        } else if self.is_fts4 {
            rest
        } else {
            rest.split_once('/').map_or("", |(_, rest)| rest)
        }
        .into()
    }

    fn listing(&self, sent: &str) -> Option<Vec<u8>> {
        let mut entries = Vec::new();
        if sent.is_empty() {
            entries.push(entry(
                if self.is_fts4 { "Work:" } else { "DH0:Work" },
                &Node::default(),
                0,
            ));
            entries.extend(self.nodes.get(FLOPPY).map(|image| entry(FLOPPY, image, 5)));
        } else {
            let directory = self.path(sent);
            (directory.is_empty()
                || self
                    .nodes
                    .get(&directory)
                    .is_some_and(|node| node.data.is_none() && node.flags & 8 == 0))
            .then_some(())?;
            let children = self
                .nodes
                .iter()
                .filter(|(path, _)| split(path).0 == directory && *path != FLOPPY);
            entries.extend(children.map(|(path, node)| {
                entry(split(path).1, node, if node.data.is_some() { 3 } else { 2 })
            }));
        }
        while self.is_fts4 && entries.iter().map(Vec::len).sum::<usize>() > 16_380 {
            entries.pop();
        }
        Some(
            [
                (entries.len() as u32).to_be_bytes().to_vec(),
                entries.concat(),
            ]
            .concat(),
        )
    }

    fn offer(&mut self, data: Vec<u8>) -> Vec<u8> {
        let start = [data.len() as u32, 512].map(u32::to_be_bytes);
        self.outgoing = Some((data, 0));
        frame(
            START,
            start[..if self.is_fts4 { 1 } else { 2 }].as_flattened(),
        )
    }

    fn next(&mut self) -> Vec<u8> {
        let Some((data, at)) = &mut self.outgoing else {
            self.steps = self.steps.saturating_sub(1);
            return if self.steps > 0 {
                frame(NEXT, &[])
            } else {
                vec![]
            };
        };
        if self.open.is_some() && self.unreadable_from.is_some_and(|offset| *at >= offset) {
            return frame(BLOCK, &(*at as u32).to_be_bytes()[..3]);
        }
        let piece = &data[*at..data.len().min(*at + 508)];
        let block = [&(*at as u32).to_be_bytes(), piece].concat();
        *at += piece.len();
        match piece {
            [] if data.is_empty() && self.is_fts4 => vec![],
            [] => frame(END, &[]),
            _ => frame(BLOCK, &block),
        }
    }

    /// Copies a node and all below it, and perhaps removes the original.
    fn carry(&mut self, from: &str, to: Option<&str>, keeps: bool) {
        for (path, node) in self.nodes.clone() {
            if let Some(rest) = path
                .strip_prefix(from)
                .filter(|rest| rest.is_empty() || rest.starts_with('/'))
            {
                self.nodes.retain(|other, _| keeps || *other != path);
                self.nodes
                    .extend(to.map(|to| (format!("{}{rest}", to.trim_start_matches('/')), node)));
            }
        }
    }

    /// The reply, or none for a refusal.
    fn handle(&mut self, kind: u16, payload: &[u8]) -> Option<Vec<u8>> {
        assert!(
            !(self.is_fts4 && matches!(kind, CANCEL | 0x6c | 0x6e)),
            "FTS4 ends at {kind:#x}"
        );
        if kind >= 0x64 && kind != CLOSE {
            assert!(
                !std::mem::replace(&mut self.is_busy, true) || self.is_fts4,
                "no CLOSE before {kind:#x}"
            );
        }
        match kind {
            0x02 => {
                self.is_busy = false;
                return Some(frame(kind, b"Cloanto"));
            }
            NEXT => return Some(self.next()),
            CANCEL | END => return Some(vec![]),
            LIST => {
                return self
                    .listing(&text(payload, 0))
                    .map(|listing| self.offer(listing));
            }
            READ => {
                let path = self.path(&text(payload, 0));
                self.open = None;
                let data = self
                    .nodes
                    .get(&path)
                    .filter(|node| node.flags & 8 == 0)?
                    .data
                    .clone()?;
                self.open = self.is_fts4.then_some(path);
                return Some(self.offer(data));
            }
            0x66 => {
                let (flags, date) = (word(payload, 12), [16, 20, 24].map(|at| word(payload, at)));
                self.header = (
                    self.path(&text(&payload[29..], 0)),
                    Node {
                        flags,
                        date,
                        ..Node::default()
                    },
                );
                if self.nodes.contains_key(&self.header.0) {
                    return Some(frame(EXISTS, &[]));
                } else if payload[28] == 2 {
                    self.nodes.insert(self.header.0.clone(), Node::default());
                    return Some(if self.is_fts4 {
                        frame(NEXT, &[])
                    } else {
                        vec![]
                    });
                }
            }
            START => {
                self.open = Some(self.header.0.clone());
                self.add(&self.header.0.clone(), &[]);
            }
            BLOCK => {
                let data = self
                    .nodes
                    .get_mut(self.open.as_ref().unwrap())?
                    .data
                    .as_mut()?;
                data.truncate(word(payload, 0) as usize);
                data.extend(&payload[4..]);
                data.truncate(self.room.unwrap_or(usize::MAX));
            }
            CLOSE => {
                if let Some(node) = self.open.take().and_then(|path| self.nodes.get_mut(&path)) {
                    (node.flags, node.date) = (self.header.1.flags, self.header.1.date);
                }
                (self.is_busy, self.outgoing) = (false, None);
                return Some(frame(0x0a, if self.is_fts4 { &[] } else { &[0; 5] }));
            }
            0x67 if self.ignores_deletes => {}
            0x67 => {
                let mut path = self.path(&text(payload, 0));
                if self.is_fts4 {
                    // Bare brackets only group.
                    path = path
                        .replace("'(", "\u{1}")
                        .replace("')", "\u{2}")
                        .replace(['(', ')'], "")
                        .replace('\u{1}', "(")
                        .replace('\u{2}', ")");
                }
                (self.is_fts4 || self.nodes.get(&path)?.flags & 1 == 0)
                    .then(|| self.carry(&path, None, false))?;
            }
            RENAME => {
                let path = self.path(&text(payload, 0));
                let new = format!("{}/{}", split(&path).0, text(payload, 1));
                (!self.nodes.contains_key(new.trim_start_matches('/')))
                    .then(|| self.carry(&path, Some(&new), false))?;
            }
            0x69 | 0x6a => {
                let [path, directory] = [0, 1].map(|index| self.path(&text(payload, index)));
                self.carry(
                    &path,
                    Some(&format!("{directory}/{}", split(&path).1)),
                    kind == 0x6a,
                );
            }
            0x6b => {
                let path = self.path(&text(&payload[4..], 0));
                let node = self.nodes.get_mut(&path)?;
                (node.flags, node.comment) = (word(payload, 0), text(&payload[4..], 1));
            }
            0x6e => {
                (self.nodes, self.steps) = (BTreeMap::new(), 3);
                return Some(
                    [
                        frame(NEXT, &[]),
                        frame(0x0b, &self.steps.to_be_bytes()),
                        frame(NEXT, &[]),
                    ]
                    .concat(),
                );
            }
            _ => panic!("the unknown request {kind:#x}"),
        }
        Some(frame(NEXT, &[]))
    }
}
