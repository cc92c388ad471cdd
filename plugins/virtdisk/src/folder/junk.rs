//! A faulty program can write its data into the directory. Such entries are read back as written, and mean
//! nothing: as files, one sector of them would be hundreds of megabytes.

use super::ledger::Ledger;
use retrohost_cpm::{DirectoryEntry, DiskParameters, RECORD};

/// Neither free nor a file, like a label.
const PLACEHOLDER: DirectoryEntry = DirectoryEntry([0x7f; DirectoryEntry::SIZE]);
const MAX_FILE_SIZE: usize = 8 << 20;
const MAX_CPM3_FILE_SIZE: usize = 32 << 20;

impl Ledger {
    /// Puts a placeholder for each junk entry of a sector that is being written; says how many are new.
    pub fn set_junk_aside(
        &mut self,
        format: DiskParameters,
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
            let is_too_far = entry.name().is_some() && entry.extent() * 128 * RECORD >= max_size;
            if format.is_sound(entry) && !is_too_far {
                self.junk.remove(&slot);
            } else {
                new_junk += usize::from(self.junk.insert(slot, entry.0) != Some(entry.0));
                *entry = PLACEHOLDER;
            }
        }
        new_junk
    }

    /// A slot as the machine reads it.
    pub fn as_written(&self, slot: usize) -> DirectoryEntry {
        self.junk
            .get(&slot)
            .map_or_else(|| self.entry(slot), |&bytes| DirectoryEntry(bytes))
    }
}
