//! Reads a file as it stood at one instant, while its machine goes on writing.
//!
//! Before each write, the writer saves the pages that it covers and that the reader has not passed
//! yet. So the machine waits for a copy in memory, and never for the reader.

use super::{Node, Storage};
use crate::base::disk::{self, Stamp};
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::fs::{File, Metadata};
use std::io;
use std::sync::Arc;

const PAGE: u64 = 4096;
/// 16 MiB: minutes of the fastest machine's writing.
const MAX_PAGES: usize = 4096;

pub(super) struct Saved {
    /// The part of the file that the reader still needs.
    unread: std::ops::Range<u64>,
    /// By page number, as they were at the instant.
    pages: BTreeMap<u64, Vec<u8>>,
    /// How the file stands if only our own writer has touched it.
    expected: Stamp,
    /// The instant can no longer be shown: another program has written, or a page could not be
    /// saved.
    is_lost: bool,
}

impl Saved {
    pub fn note_written(&mut self, file: &File) {
        self.expected = Stamp::of_file(file).unwrap_or_default();
    }

    /// Saves the unread pages that a write is about to cover.
    pub fn preserve(&mut self, file: &File, offset: u64, length: usize) {
        let is_as_expected =
            Stamp::of_file(file).is_ok_and(|stamp| stamp.same_contents(self.expected));
        if !is_as_expected {
            self.is_lost = true;
        }
        let start = offset.max(self.unread.start);
        let end = (offset + length as u64).min(self.unread.end);
        if start >= end {
            return;
        }
        for page in start / PAGE..end.div_ceil(PAGE) {
            if self.is_lost || self.pages.contains_key(&page) {
                continue;
            }
            let mut bytes = vec![0; PAGE as usize];
            let read = disk::read_at(file, page * PAGE, &mut bytes);
            self.is_lost = read.is_err() || self.pages.len() == MAX_PAGES;
            self.pages.insert(page, bytes);
        }
    }

    /// Lays the saved pages over `buffer`, which has just been read from `start`, and marks that
    /// part as read.
    fn finish_read(&mut self, start: u64, buffer: &mut [u8]) {
        let end = start + buffer.len() as u64;
        for (page, bytes) in self.pages.range(..end.div_ceil(PAGE)) {
            let page_start = page * PAGE;
            let from = page_start.max(start);
            let to = (page_start + PAGE).min(end);
            let in_buffer = (from - start) as usize..(to - start) as usize;
            let in_page = (from - page_start) as usize..(to - page_start) as usize;
            buffer[in_buffer].copy_from_slice(&bytes[in_page]);
        }
        self.pages = self.pages.split_off(&(end / PAGE));
        self.unread.start = end;
    }
}

/// Reading fails with `Busy` if the instant was lost, as when another program writes meanwhile.
pub struct Capture {
    file: File,
    metadata: Metadata,
    /// Whether a change right after the instant would have shown in the stamp.
    reliable: bool,
    saved: Arc<Mutex<Saved>>,
    node: Arc<Node>,
}

impl Capture {
    pub(super) fn begin(storage: &Storage, file: File) -> Result<Self> {
        let node = storage.node(disk::file_id(&file.metadata()?));
        let mut writes = node.writes.lock();
        let locked = node.holders.lock().locked.upgrade();
        if let Some(locked) = &locked
            && let Some(journal) = &locked.journal
        {
            journal.end_segment();
        }
        let metadata = file.metadata()?;
        let saved = Saved {
            unread: 0..metadata.len(),
            pages: BTreeMap::new(),
            expected: Stamp::of(&metadata),
            is_lost: false,
        };
        let saved = Arc::new(Mutex::new(saved));
        writes.captures.push(Arc::downgrade(&saved));
        drop(writes);
        Ok(Self {
            file,
            reliable: Stamp::of(&metadata).is_reliable(),
            metadata,
            saved,
            node,
        })
    }

    /// The file at the instant.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The stamp by which a later look can tell that the file still holds these contents.
    pub fn reliable_stamp(&self) -> Option<Stamp> {
        self.reliable.then_some(Stamp::of(&self.metadata))
    }

    fn verify(&self) -> Result<()> {
        let _between_writes = self.node.writes.lock();
        let saved = self.saved.lock();
        let unchanged = Stamp::of_file(&self.file)?.same_contents(saved.expected);
        if saved.is_lost || !unchanged || !saved.unread.is_empty() {
            return Err(Error::new(
                ErrorKind::Busy,
                "it keeps changing while it is read; try again when it is idle",
            ));
        }
        Ok(())
    }
}

impl io::Read for Capture {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let unread = self.saved.lock().unread.clone();
        let wanted = (unread.end - unread.start).min(buffer.len() as u64) as usize;
        let count = disk::read_at(&self.file, unread.start, &mut buffer[..wanted])?;
        if count == 0 && !buffer.is_empty() {
            self.verify()?;
            return Ok(0);
        }
        // Whatever was written before or during that read had been saved first.
        self.saved
            .lock()
            .finish_read(unread.start, &mut buffer[..count]);
        Ok(count)
    }
}
