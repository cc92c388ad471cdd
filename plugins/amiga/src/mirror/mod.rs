//! Copies between the Amiga and the root, kept there as FS-UAE keeps them so that an emulator can mount them.

mod fetch;
mod names;
mod plan;
mod send;
mod sidecar;
mod spare;
mod survey;

pub use fetch::{Fetching, fetch};
pub use plan::Item;
pub use send::send;

use retrohost_plugin_api::{Result, Transfer, Value};

/// One bar for a whole call, so that the time left is that of all its files.
struct Progress {
    transfer: Transfer,
    total: u64,
    done: u64,
}

impl Progress {
    fn new(host: &retrohost_plugin_api::Host, local: &std::path::Path, total: u64) -> Self {
        Self {
            transfer: host.events.transfer(local, Some(total)),
            total,
            done: 0,
        }
    }

    fn add(&mut self, bytes: usize) {
        self.done += bytes as u64;
        // A file can have grown since it was listed.
        self.transfer.progress(self.done.min(self.total));
    }

    fn end(self, outcome: Result<Value>) -> Result<Value> {
        match &outcome {
            Ok(_) => self.transfer.finished(),
            Err(error) => self.transfer.failed(error),
        }
        outcome
    }
}
