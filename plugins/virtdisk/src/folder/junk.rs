//! Handles the junk entries that a faulty program leaves when it writes data into the directory.
//!
//! They are read back as written, and otherwise ignored. Taken as files, one sector of them could
//! come to hundreds of megabytes.

use super::ledger::Ledger;
use retrohost_cpm::{DirectoryEntry, DiskParameters};

/// Like a label, it is neither free nor a file.
const PLACEHOLDER: DirectoryEntry = DirectoryEntry([0x7f; DirectoryEntry::SIZE]);
const EXTENT_SIZE: usize = 16 << 10;
const MAX_FILE_SIZE: usize = 8 << 20;
const MAX_CPM3_FILE_SIZE: usize = 32 << 20;

impl Ledger {
    /// Records the junk among the `entries` that are being written, and replaces each with a
    /// placeholder. Returns how many of them are new.
    pub fn set_junk_aside(
        &mut self,
        parameters: DiskParameters,
        is_cpm3: bool,
        first_slot: usize,
        entries: &mut [DirectoryEntry],
    ) -> usize {
        let max_size = if is_cpm3 {
            MAX_CPM3_FILE_SIZE
        } else {
            MAX_FILE_SIZE
        };
        let mut new_junk = 0;
        for (slot, entry) in (first_slot..).zip(entries) {
            let is_past_limit = entry.name().is_some() && entry.extent() * EXTENT_SIZE >= max_size;
            if parameters.is_valid(entry) && !is_past_limit {
                self.junk.remove(&slot);
                continue;
            }
            let previous = self.junk.insert(slot, entry.0);
            if previous != Some(entry.0) {
                new_junk += 1;
            }
            *entry = PLACEHOLDER;
        }
        new_junk
    }

    /// A slot as the machine reads it.
    pub fn entry_or_junk(&self, slot: usize) -> DirectoryEntry {
        match self.junk.get(&slot) {
            Some(&bytes) => DirectoryEntry(bytes),
            None => self.entry(slot),
        }
    }
}
