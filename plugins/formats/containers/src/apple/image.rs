//! Reading and writing an image's blocks. Plain ones are used in place, and the rest are
//! decoded into memory.

use super::layout::{self, Layout};
use super::{BLOCK, Order, PAGE};
use crate::bytes::slice;
use crate::source::Source;
use retrohost_plugin_api::{Context, Error, ErrorKind, File, Metadata, Result};
use std::ops::Range;
use std::path::PathBuf;

/// How to read a file as it stood when it was examined. It holds no handle, so a protocol can
/// keep it between requests.
pub struct Image {
    layout: Layout,
    decoded: Option<Vec<u8>>,
    examined: Metadata,
    path: PathBuf,
}

impl Image {
    /// Finds out what `file` is. One that is not an image is an error of kind `Unsupported`.
    /// `known` is what an earlier look found, which is used again if the file has not changed.
    pub fn examine(file: &File, known: Option<Self>) -> Result<Self> {
        let examined = file.metadata()?;
        let path = file.path();
        let mut known_order = None;
        if let Some(known) = known
            && known.examined.id == examined.id
            && known.path == path
        {
            if known.is_as_examined(&examined) {
                return Ok(known);
            }
            // A disk that is being formatted has no file system to tell its order by.
            if known.decoded.is_none() {
                known_order = Some(known.layout.order);
            }
        }
        let (layout, source) = layout::find(file, known_order).about(path.display())?;
        let decoded = match source {
            Source::Memory(bytes) => Some(bytes),
            Source::File(_) => None,
        };
        Ok(Self {
            layout,
            decoded,
            examined,
            path,
        })
    }

    /// Whether nothing has changed the file since it was examined.
    pub fn is_as_examined(&self, now: &Metadata) -> bool {
        self.examined.size == now.size
            && self.examined.modified == now.modified
            && self.examined.changed == now.changed
    }

    /// How many blocks it has.
    pub fn blocks(&self) -> u16 {
        self.layout.blocks
    }

    /// Whether its format lets it be written.
    pub fn is_writable(&self) -> bool {
        self.decoded.is_none() && !self.layout.is_locked
    }

    /// Reads `count` pages from `first` on, in block order.
    pub fn read(&self, file: &File, first: usize, count: usize) -> Result<Vec<u8>> {
        let span = self.span(first, count)?;
        let stored = self.read_span(file, &span)?;
        if self.layout.order == Order::Blocks {
            return Ok(stored);
        }
        let mut pages = Vec::with_capacity(count * PAGE);
        for page in first..first + count {
            pages.extend_from_slice(&stored[self.range_in_span(page, &span)]);
        }
        Ok(pages)
    }

    /// Writes one block durably, in one piece even where its halves lie apart.
    pub fn write(&mut self, file: &File, block: u16, data: &[u8; BLOCK]) -> Result<()> {
        if !self.is_writable() {
            let why = if self.layout.is_locked {
                "is locked in its header"
            } else {
                "is packed or encoded, and so read-only"
            };
            let message = format!("{} {why}", file.path().display());
            return Err(Error::new(ErrorKind::Denied, message));
        }
        let first = usize::from(block) * 2;
        let span = self.span(first, 2)?;
        let mut stored = self.read_span(file, &span)?;
        for (page, half) in (first..).zip(data.chunks(PAGE)) {
            stored[self.range_in_span(page, &span)].copy_from_slice(half);
        }
        file.write_at(self.offset_of(&span), &stored)?;
        self.examined = file.metadata()?;
        Ok(())
    }

    /// The stored pages among which lie `count` pages from `first` on, in block order.
    fn span(&self, first: usize, count: usize) -> Result<Range<usize>> {
        if first + count > usize::from(self.blocks()) * 2 {
            return Err(Error::invalid(format!(
                "the image has only {} blocks",
                self.blocks()
            )));
        }
        let places = (first..first + count).map(|page| self.layout.order.page_in_file(page));
        let start = places.clone().min().unwrap_or(0);
        let end = places.max().map_or(0, |last| last + 1);
        Ok(start..end)
    }

    fn offset_of(&self, span: &Range<usize>) -> u64 {
        self.layout.start + (span.start * PAGE) as u64
    }

    /// Where a page lies in the bytes of `span`.
    fn range_in_span(&self, page: usize, span: &Range<usize>) -> Range<usize> {
        let start = (self.layout.order.page_in_file(page) - span.start) * PAGE;
        start..start + PAGE
    }

    fn read_span(&self, file: &File, span: &Range<usize>) -> Result<Vec<u8>> {
        let offset = self.offset_of(span);
        let length = span.len() * PAGE;
        if let Some(decoded) = &self.decoded {
            return Ok(slice(decoded, offset as usize, length)?.to_vec());
        }
        let mut bytes = vec![0; length];
        file.read_exact_at(offset, &mut bytes)?;
        Ok(bytes)
    }
}
