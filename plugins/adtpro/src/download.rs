//! Sends a disk to the Apple, for every generation.

use crate::browser::Source;
use crate::wire::PAGES_PER_BLOCK;
use retrohost_containers::apple::{BLOCK, PAGE};
use retrohost_plugin_api::{Host, Result, Transfer};

pub struct Download {
    source: Source,
    transfer: Transfer,
    /// How many pages have been sent at least once.
    sent_pages: usize,
    is_suspect: bool,
}

impl Download {
    pub fn begin(host: &Host, source: Source) -> Self {
        let size = u64::from(source.image.blocks()) * BLOCK as u64;
        let transfer = host.events.transfer(source.file.path(), Some(size));
        Self {
            source,
            transfer,
            sent_pages: 0,
            is_suspect: false,
        }
    }

    pub fn blocks(&self) -> u16 {
        self.source.image.blocks()
    }

    pub fn has_sent(&self, page: usize) -> bool {
        page < self.sent_pages
    }

    /// Reads `count` pages from `first` on, in block order.
    pub fn read(&self, first: usize, count: usize) -> Result<Vec<u8>> {
        self.source.image.read(&self.source.file, first, count)
    }

    /// Notes that `pages` have been sent in all.
    pub fn advance(&mut self, pages: usize) {
        self.sent_pages = self.sent_pages.max(pages);
        self.transfer.progress((self.sent_pages * PAGE) as u64);
    }

    /// Warns, once, that the Apple's copy may be bad.
    pub fn mark_suspect(&mut self, reason: &str) {
        if !self.is_suspect {
            self.is_suspect = true;
            self.transfer.suspect(reason);
        }
    }

    /// Ends the download once the Apple has said that it has all the packets.
    pub fn finish(mut self) {
        if self.sent_pages < usize::from(self.blocks()) * PAGES_PER_BLOCK {
            self.fail("the Apple ended it early");
            return;
        }
        let Source { file, image } = &self.source;
        let is_unchanged = file.metadata().is_ok_and(|now| image.is_as_examined(&now));
        if !is_unchanged {
            self.mark_suspect("the image was changed while it was being sent; copy it again");
        }
        self.transfer.sent();
    }

    pub fn fail(self, reason: &str) {
        let sent = self.sent_pages / PAGES_PER_BLOCK;
        let total = self.blocks();
        self.transfer
            .failed(format!("{reason}, after {sent} of {total} blocks"));
    }
}
