//! What the machine's writes mean. CP/M does not expect anybody else to change its disk, so it can write
//! over a slot or a block that the host has just taken. The host's file then gives way, and stays whole in
//! the folder until the next select finds it another place.

use super::ledger::{Arrival, Ledger};
use retrohost_cpm::{DirectoryEntry, DiskParameters, Name};

#[derive(Default)]
pub struct Merged {
    pub changed: Vec<Name>,
    /// A long file is renamed or erased one entry at a time. These are its names while that goes on.
    pub half_done: Vec<Name>,
}

impl Ledger {
    fn is_foreign(&self, name: Name) -> bool {
        self.link(name).is_some_and(|link| link.is_foreign)
    }

    /// Only entries that differ from what the machine last saw are its doing.
    pub fn merge_sector(
        &mut self,
        format: DiskParameters,
        first_slot: usize,
        entries: &[DirectoryEntry],
    ) -> Merged {
        let mut merged = Merged::default();
        for (slot, &written) in (first_slot..).zip(entries) {
            let (seen, present) = (self.seen(slot), self.entry(slot));
            // Erasing a version that the host has replaced leaves the host's.
            if written == seen
                || written == present
                || (seen != present && written.is_free() && !present.is_free())
            {
                self.set(slot, present, written);
                continue;
            }
            let rivals = self.rivals(format, slot, &written);
            let displaced = present.name().filter(|&name| {
                seen != present && self.is_foreign(name) && !same_blocks(&seen, &present)
            });
            rivals
                .into_iter()
                .chain(displaced)
                .for_each(|name| self.withdraw(format, name));

            let names: Vec<_> = [self.entry(slot).name(), written.name()]
                .into_iter()
                .flatten()
                .collect();
            let loser = self
                .entry(slot)
                .name()
                .filter(|&name| written.name() != Some(name));
            // A further extent for a file that the machine has not touched is likelier meant for its earlier version.
            if let Some(link) = written
                .name()
                .filter(|_| present.is_free())
                .and_then(|name| self.link_mut(name))
            {
                link.is_contested |= link.is_foreign && link.arrival == Arrival::Replaced;
            }
            self.set(slot, written, written);
            format
                .blocks_of(&written)
                .for_each(|(_, block)| _ = self.pending.remove(&block));
            self.links
                .iter_mut()
                .filter(|link| names.contains(&link.name()))
                .for_each(|link| link.is_foreign = false);
            if loser.is_some_and(|name| !self.entries_of(name).is_empty()) {
                merged.half_done.extend(&names);
            }
            merged.changed.extend(names);
        }
        merged
    }

    /// The host's files that have a block or the very name and extent of `written`, which shows that the machine knows nothing of them.
    fn rivals(&self, format: DiskParameters, slot: usize, written: &DirectoryEntry) -> Vec<Name> {
        let blocks: Vec<_> = format.blocks_of(written).map(|(_, block)| block).collect();
        let clashes = |other: &DirectoryEntry| {
            let is_twin = other.name() == written.name()
                && format.index_of(other) == format.index_of(written);
            is_twin
                || format
                    .blocks_of(other)
                    .any(|(_, block)| blocks.contains(&block))
        };
        // A program that sorts the directory has the same entry in two slots for a while.
        let others = self.entries().filter(|(other_slot, other)| {
            *other_slot != slot && other != written && clashes(other)
        });
        others
            .filter_map(|(_, other)| other.name())
            .filter(|&name| self.is_foreign(name))
            .collect()
    }

    /// The ledger that has to be saved before `block` is written, if this one will not do.
    pub fn before_write_to(&self, format: DiskParameters, block: u16) -> Option<Self> {
        let owner = self.owners(format, block).next();
        let is_known = |name| {
            self.entries_of(name)
                .iter()
                .any(|(slot, entry)| same_blocks(&self.seen(*slot), entry))
        };
        let mut next = match owner {
            None if self.pending.contains(&block) => return None,
            Some(name) if !self.is_foreign(name) => return None,
            Some(name) if is_known(name) => {
                // With room further down, CP/M would not have come here for a new file.
                let has_room = self.free_blocks(format).iter().any(|&free| free < block);
                let mut next = (!has_room && self.link(name)?.arrival != Arrival::Known)
                    .then(|| self.clone())?;
                next.link_mut(name)?.is_contested = true;
                return Some(next);
            }
            _ => self.clone(),
        };
        owner
            .into_iter()
            .for_each(|name| next.withdraw(format, name));
        next.pending.insert(block);
        Some(next)
    }
}

fn same_blocks(one: &DirectoryEntry, other: &DirectoryEntry) -> bool {
    one.name() == other.name() && one.0[16..] == other.0[16..]
}
