//! What the Amiga does for each request. Each handler returns the reply, or none for a refusal.

use super::wire::{
    ATTR, BLOCK, CANCEL, CLOSE, CLOSED, COPY, DELETE, END, EXISTS, FORMAT, INIT, LIST, MAX_PAYLOAD,
    MOVE, NEXT, READ, RENAME, START, STEPS, UNUSED, WRITE, entry, entry_kind, field, frame,
    nth_text, word,
};
use super::{Amiga, Announced, FLOPPY, Node, Outgoing};

const DELETE_PROTECTED: u32 = 1 << 0;
const READ_PROTECTED: u32 = 1 << 3;
/// A block's payload begins with its offset.
const OFFSET_SIZE: usize = 4;
const MAX_BLOCK_DATA: usize = MAX_PAYLOAD - OFFSET_SIZE;
/// FTS4 leaves out the entries that go beyond this.
const FTS4_MAX_LISTING: usize = 16_380;
const FORMAT_STEPS: u32 = 3;
const NO_REPLY: Vec<u8> = Vec::new();

fn go_ahead() -> Vec<u8> {
    frame(NEXT, &[])
}

fn parent_of(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}

fn name_of(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}

/// In an AmigaDOS pattern, bare brackets only group, and a quote before one makes it literal.
fn unquote_pattern(pattern: &str) -> String {
    const LITERAL_OPEN: &str = "\u{1}";
    const LITERAL_CLOSE: &str = "\u{2}";
    pattern
        .replace("'(", LITERAL_OPEN)
        .replace("')", LITERAL_CLOSE)
        .replace(['(', ')'], "")
        .replace(LITERAL_OPEN, "(")
        .replace(LITERAL_CLOSE, ")")
}

impl Amiga {
    pub(super) fn handle(&mut self, kind: u16, payload: &[u8]) -> Option<Vec<u8>> {
        assert!(
            !(self.is_fts4 && matches!(kind, CANCEL | UNUSED | FORMAT)),
            "FTS4 ends at {kind:#x}"
        );
        if kind >= LIST && kind != CLOSE {
            assert!(!self.is_busy || self.is_fts4, "no CLOSE before {kind:#x}");
            self.is_busy = true;
        }
        match kind {
            INIT => {
                self.is_busy = false;
                Some(frame(INIT, b"Cloanto"))
            }
            NEXT => Some(self.next()),
            CANCEL | END => Some(NO_REPLY),
            LIST => self.list(&nth_text(payload, 0)),
            READ => self.read(payload),
            WRITE => Some(self.announce_write(payload)),
            START => Some(self.start_write()),
            BLOCK => self.store_block(payload),
            CLOSE => Some(self.close()),
            DELETE => self.delete(payload),
            RENAME => self.rename(payload),
            MOVE | COPY => Some(self.move_or_copy(kind, payload)),
            ATTR => self.set_attributes(payload),
            FORMAT => Some(self.format()),
            _ => panic!("the unknown request {kind:#x}"),
        }
    }

    /// The key in `nodes` for a path in a request. Cloanto's server has the volume's name after the
    /// colon.
    fn path(&self, sent: &str) -> String {
        let (_device, rest) = sent.split_once(':').unwrap();
        if sent == FLOPPY {
            return sent.into();
        }
        if self.is_fts4 {
            return rest.into();
        }
        match rest.split_once('/') {
            Some((_volume, path)) => path.into(),
            None => String::new(),
        }
    }

    fn volume_entries(&self) -> Vec<Vec<u8>> {
        let name = if self.is_fts4 { "Work:" } else { "DH0:Work" };
        let mut entries = vec![entry(name, &Node::default(), entry_kind::VOLUME)];
        if let Some(image) = self.nodes.get(FLOPPY) {
            entries.push(entry(FLOPPY, image, entry_kind::FLOPPY_IMAGE));
        }
        entries
    }

    fn directory_entries(&self, directory: &str) -> Option<Vec<Vec<u8>>> {
        if !directory.is_empty() {
            let node = self.nodes.get(directory)?;
            if node.data.is_some() || (node.flags & READ_PROTECTED) != 0 {
                return None;
            }
        }
        let mut entries = Vec::new();
        for (path, node) in &self.nodes {
            if parent_of(path) == directory && path != FLOPPY {
                let kind = match node.data {
                    Some(_) => entry_kind::FILE,
                    None => entry_kind::DIRECTORY,
                };
                entries.push(entry(name_of(path), node, kind));
            }
        }
        Some(entries)
    }

    fn list(&mut self, sent: &str) -> Option<Vec<u8>> {
        let mut entries = if sent.is_empty() {
            self.volume_entries()
        } else {
            self.directory_entries(&self.path(sent))?
        };
        while self.is_fts4 && entries.iter().map(Vec::len).sum::<usize>() > FTS4_MAX_LISTING {
            entries.pop();
        }
        let mut listing = (entries.len() as u32).to_be_bytes().to_vec();
        listing.extend(entries.concat());
        Some(self.start_sending(listing))
    }

    fn read(&mut self, payload: &[u8]) -> Option<Vec<u8>> {
        let path = self.path(&nth_text(payload, 0));
        self.open = None;
        let node = self.nodes.get(&path)?;
        if (node.flags & READ_PROTECTED) != 0 {
            return None;
        }
        let data = node.data.clone()?;
        if self.is_fts4 {
            self.open = Some(path);
        }
        Some(self.start_sending(data))
    }

    fn start_sending(&mut self, data: Vec<u8>) -> Vec<u8> {
        let mut payload = (data.len() as u32).to_be_bytes().to_vec();
        if !self.is_fts4 {
            payload.extend((MAX_PAYLOAD as u32).to_be_bytes());
        }
        self.outgoing = Some(Outgoing { data, sent: 0 });
        frame(START, &payload)
    }

    /// The next block of what is being sent, or the next step of formatting.
    fn next(&mut self) -> Vec<u8> {
        let Some(Outgoing { data, sent }) = &mut self.outgoing else {
            self.format_steps_left = self.format_steps_left.saturating_sub(1);
            if self.format_steps_left > 0 {
                return go_ahead();
            }
            return NO_REPLY;
        };
        let offset = (*sent as u32).to_be_bytes();
        if self.open.is_some() && self.unreadable_from.is_some_and(|start| *sent >= start) {
            // FTS4 adds the result of its failed read, which is -1, to the length of the offset.
            return frame(BLOCK, &offset[..OFFSET_SIZE - 1]);
        }
        let end = data.len().min(*sent + MAX_BLOCK_DATA);
        let piece = &data[*sent..end];
        *sent = end;
        if !piece.is_empty() {
            frame(BLOCK, &[&offset, piece].concat())
        } else if data.is_empty() && self.is_fts4 {
            NO_REPLY
        } else {
            frame(END, &[])
        }
    }

    fn announce_write(&mut self, entry: &[u8]) -> Vec<u8> {
        let path = self.path(&nth_text(&entry[field::TEXTS..], 0));
        self.announced = Announced {
            path: path.clone(),
            flags: word(entry, field::FLAGS),
            date: [field::DAYS, field::MINUTES, field::TICKS].map(|at| word(entry, at)),
        };
        if self.nodes.contains_key(&path) {
            return frame(EXISTS, &[]);
        }
        if entry[field::KIND] == entry_kind::DIRECTORY {
            self.nodes.insert(path, Node::default());
            if !self.is_fts4 {
                return NO_REPLY;
            }
        }
        go_ahead()
    }

    fn start_write(&mut self) -> Vec<u8> {
        let path = self.announced.path.clone();
        self.add(&path, &[]);
        self.open = Some(path);
        go_ahead()
    }

    fn store_block(&mut self, payload: &[u8]) -> Option<Vec<u8>> {
        let node = self.nodes.get_mut(self.open.as_ref().unwrap())?;
        let data = node.data.as_mut()?;
        data.truncate(word(payload, 0) as usize);
        data.extend(&payload[OFFSET_SIZE..]);
        if let Some(room) = self.room {
            data.truncate(room);
        }
        Some(go_ahead())
    }

    fn close(&mut self) -> Vec<u8> {
        if let Some(path) = self.open.take()
            && let Some(node) = self.nodes.get_mut(&path)
        {
            node.flags = self.announced.flags;
            node.date = self.announced.date;
        }
        self.is_busy = false;
        self.outgoing = None;
        frame(CLOSED, if self.is_fts4 { &[] } else { &[0; 5] })
    }

    fn delete(&mut self, payload: &[u8]) -> Option<Vec<u8>> {
        if self.ignores_deletes {
            return Some(go_ahead());
        }
        let mut path = self.path(&nth_text(payload, 0));
        if self.is_fts4 {
            path = unquote_pattern(&path);
        } else if (self.nodes.get(&path)?.flags & DELETE_PROTECTED) != 0 {
            return None;
        }
        for (path, _) in self.subtree(&path) {
            self.nodes.remove(&path);
        }
        Some(go_ahead())
    }

    fn rename(&mut self, payload: &[u8]) -> Option<Vec<u8>> {
        let path = self.path(&nth_text(payload, 0));
        let new_path = format!("{}/{}", parent_of(&path), nth_text(payload, 1));
        let new_path = new_path.trim_start_matches('/');
        if self.nodes.contains_key(new_path) {
            return None;
        }
        self.copy_subtree(&path, new_path, false);
        Some(go_ahead())
    }

    fn move_or_copy(&mut self, kind: u16, payload: &[u8]) -> Vec<u8> {
        let path = self.path(&nth_text(payload, 0));
        let directory = self.path(&nth_text(payload, 1));
        let new_path = format!("{directory}/{}", name_of(&path));
        self.copy_subtree(&path, new_path.trim_start_matches('/'), kind == COPY);
        go_ahead()
    }

    fn set_attributes(&mut self, payload: &[u8]) -> Option<Vec<u8>> {
        let (flags, texts) = payload.split_at(size_of::<u32>());
        let path = self.path(&nth_text(texts, 0));
        let node = self.nodes.get_mut(&path)?;
        node.flags = word(flags, 0);
        node.comment = nth_text(texts, 1);
        Some(go_ahead())
    }

    fn format(&mut self) -> Vec<u8> {
        self.nodes.clear();
        self.format_steps_left = FORMAT_STEPS;
        let steps = frame(STEPS, &FORMAT_STEPS.to_be_bytes());
        [go_ahead(), steps, go_ahead()].concat()
    }

    /// Copies of a node and of all below it.
    fn subtree(&self, top: &str) -> Vec<(String, Node)> {
        let prefix = format!("{top}/");
        let nodes = self.nodes.clone().into_iter();
        nodes
            .filter(|(path, _)| path == top || path.starts_with(&prefix))
            .collect()
    }

    fn copy_subtree(&mut self, from: &str, to: &str, keeps_original: bool) {
        for (path, node) in self.subtree(from) {
            if !keeps_original {
                self.nodes.remove(&path);
            }
            let rest = &path[from.len()..];
            self.nodes.insert(format!("{to}{rest}"), node);
        }
    }
}
