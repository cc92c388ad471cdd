//! Applies the machine's writes to the ledger.
//!
//! CP/M does not expect anyone else to change its disk, so it can write over a slot or a block that
//! the host has just taken. The host's file is then withdrawn from the disk. It stays intact in the
//! folder, and the next select finds other room for it.

use super::ledger::{Arrival, ENTRY_BLOCKS, Ledger};
use retrohost_cpm::{DirectoryEntry, DiskParameters, Name};

/// The files that a write to the directory affects.
#[derive(Default)]
pub struct Merged {
    pub changed: Vec<Name>,
    /// A long file is renamed or erased one entry at a time. These are its names in the meantime.
    pub half_done: Vec<Name>,
}

impl Ledger {
    fn is_foreign(&self, name: Name) -> bool {
        self.link(name).is_some_and(|link| link.is_foreign)
    }

    /// Applies a directory sector. Only entries that differ from what the machine last saw count
    /// as its changes.
    pub fn merge_sector(
        &mut self,
        parameters: DiskParameters,
        first_slot: usize,
        entries: &[DirectoryEntry],
    ) -> Merged {
        let mut merged = Merged::default();
        for (slot, &written) in (first_slot..).zip(entries) {
            let seen = self.seen(slot);
            let present = self.entry(slot);
            // If the machine erases a version that the host has replaced, the host's version stays.
            let erases_old_version = seen != present && written.is_free() && !present.is_free();
            if written == seen || written == present || erases_old_version {
                self.set(slot, present, written);
            } else {
                self.apply_entry(parameters, slot, written, &mut merged);
            }
        }
        merged
    }

    /// Stores an entry that the machine has changed, and adds the affected names to `merged`.
    fn apply_entry(
        &mut self,
        parameters: DiskParameters,
        slot: usize,
        written: DirectoryEntry,
        merged: &mut Merged,
    ) {
        let was_free = self.entry(slot).is_free();
        for name in self.conflicting_host_files(parameters, slot, &written) {
            self.withdraw(parameters, name);
        }
        let old_name = self.entry(slot).name();
        let new_name = written.name();
        let names: Vec<Name> = [old_name, new_name].into_iter().flatten().collect();

        // A further extent for a file that the host has replaced, and the machine has not touched
        // since, was probably meant for the previous version.
        if was_free
            && let Some(name) = new_name
            && let Some(link) = self.link_mut(name)
            && link.is_foreign
            && link.arrival == Arrival::Replaced
        {
            link.is_contested = true;
        }
        self.set(slot, written, written);
        for (_, block) in parameters.blocks_of(&written) {
            self.pending.remove(&block);
        }
        for link in &mut self.links {
            if names.contains(&link.name()) {
                link.is_foreign = false;
            }
        }
        if old_name != new_name && old_name.is_some_and(|name| self.is_on_disk(name)) {
            merged.half_done.extend(&names);
        }
        merged.changed.extend(names);
    }

    /// The host's files that `written` shows the machine to be unaware of: those that have one of
    /// its blocks, its name and extent, or its slot.
    fn conflicting_host_files(
        &self,
        parameters: DiskParameters,
        slot: usize,
        written: &DirectoryEntry,
    ) -> Vec<Name> {
        let written_blocks: Vec<_> = parameters
            .blocks_of(written)
            .map(|(_, block)| block)
            .collect();
        let mut conflicting = Vec::new();
        for (other_slot, other) in self.entries() {
            // A program that sorts the directory has the same entry in two slots for a while.
            if other_slot == slot || other == *written {
                continue;
            }
            let is_same_extent = other.name() == written.name()
                && parameters.index_of(&other) == parameters.index_of(written);
            let shares_block = parameters
                .blocks_of(&other)
                .any(|(_, block)| written_blocks.contains(&block));
            if (is_same_extent || shares_block)
                && let Some(name) = other.name()
                && self.is_foreign(name)
            {
                conflicting.push(name);
            }
        }

        let present = self.entry(slot);
        if let Some(name) = present.name()
            && self.is_foreign(name)
            && !same_name_and_blocks(&self.seen(slot), &present)
        {
            conflicting.push(name);
        }
        conflicting
    }

    /// The ledger that must be saved before the machine writes `block`, or `None` if this one needs
    /// no change.
    pub fn update_for_write(&self, parameters: DiskParameters, block: u16) -> Option<Self> {
        let Some(owner) = self.owners(parameters, block).next() else {
            if self.pending.contains(&block) {
                return None;
            }
            let mut next = self.clone();
            next.pending.insert(block);
            return Some(next);
        };
        if !self.is_foreign(owner) {
            return None;
        }
        if !self.has_machine_seen(owner) {
            // The machine believes that the block is free.
            let mut next = self.clone();
            next.withdraw(parameters, owner);
            next.pending.insert(block);
            return Some(next);
        }

        // The machine is either changing the host's file, or taking the block for a new one. With
        // room further down, CP/M would not have come here for a new file.
        let free_blocks = self.free_blocks(parameters);
        let has_room_below = free_blocks.iter().any(|&free| free < block);
        if has_room_below || self.link(owner)?.arrival == Arrival::Known {
            return None;
        }
        let mut next = self.clone();
        next.link_mut(owner)?.is_contested = true;
        Some(next)
    }

    /// Whether the machine has seen any entry of the file with its present blocks.
    fn has_machine_seen(&self, name: Name) -> bool {
        self.entries_of(name)
            .iter()
            .any(|(slot, entry)| same_name_and_blocks(&self.seen(*slot), entry))
    }
}

fn same_name_and_blocks(one: &DirectoryEntry, other: &DirectoryEntry) -> bool {
    one.name() == other.name() && one.0[ENTRY_BLOCKS] == other.0[ENTRY_BLOCKS]
}
