//! A disk on its way to the Apple, in any generation.

use crate::library::Source;
use crate::wire::{BLOCK, PAGE};
use retrohost_plugin_api::{Host, Result, Transfer};

pub struct Download {
    source: Source,
    transfer: Transfer,
    /// Pages that have been sent at least once.
    sent: usize,
    is_suspect: bool,
}

impl Download {
    pub fn begin(host: &Host, source: Source) -> Self {
        let transfer = host.events.transfer(
            source.file.path(),
            Some(u64::from(source.image.blocks()) * BLOCK as u64),
        );
        Self {
            source,
            transfer,
            sent: 0,
            is_suspect: false,
        }
    }

    pub fn blocks(&self) -> u16 {
        self.source.image.blocks()
    }

    pub fn has_sent(&self, page: usize) -> bool {
        page < self.sent
    }

    /// Reads `count` pages from `first` on, in block order.
    pub fn read(&self, first: usize, count: usize) -> Result<Vec<u8>> {
        self.source.image.read(&self.source.file, first, count)
    }

    /// Notes that `pages` have been sent in all.
    pub fn advance(&mut self, pages: usize) {
        self.sent = self.sent.max(pages);
        self.transfer.progress((self.sent * PAGE) as u64);
    }

    /// Warns, once, that the Apple's copy may be bad.
    pub fn suspect(&mut self, reason: &str) {
        if !std::mem::replace(&mut self.is_suspect, true) {
            self.transfer.suspect(reason);
        }
    }

    /// The Apple has confirmed the last packet.
    pub fn finish(mut self) {
        if self.sent < usize::from(self.blocks()) * 2 {
            return self.fail("the Apple ended it early");
        }
        if !self
            .source
            .file
            .metadata()
            .is_ok_and(|now| self.source.image.is_as_examined(&now))
        {
            self.suspect("the image was changed while it was being sent; copy it again");
        }
        self.transfer.sent();
    }

    pub fn fail(self, reason: &str) {
        let place = format!("after {} of {} blocks", self.sent / 2, self.blocks());
        self.transfer.failed(format!("{reason}, {place}"));
    }
}
