//! One progress bar for a whole call, so that the time left covers all of its files.

use retrohost_plugin_api::{Host, Result, Transfer};
use std::path::Path;

pub struct Progress {
    transfer: Transfer,
    total: u64,
    done: u64,
}

impl Progress {
    pub fn new(host: &Host, local: &Path, total: u64) -> Self {
        Self {
            transfer: host.events.transfer(local, Some(total)),
            total,
            done: 0,
        }
    }

    pub fn bytes_done(&self) -> u64 {
        self.done
    }

    pub fn add(&mut self, bytes: usize) {
        self.done += bytes as u64;
        // A file can have grown since it was listed.
        self.transfer.progress(self.done.min(self.total));
    }

    /// Reports how the call ended.
    pub fn finish(self, outcome: &Result<()>) {
        match outcome {
            Ok(()) => self.transfer.finished(),
            Err(error) => self.transfer.failed(error),
        }
    }
}
