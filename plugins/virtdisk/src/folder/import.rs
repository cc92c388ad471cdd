//! Copies the host's changes from the folder to the disk.

use super::ledger::{self, Arrival, Contents, Ledger, Link, Stamp};
use super::{Folder, names};
use retrohost_cpm::z80_mbc2::BLOCK;
use retrohost_cpm::{END_OF_TEXT, Name};
use retrohost_plugin_api::{Error, Host, Metadata, Result};
use retrohost_virtdisk_wire::DISK;
use std::collections::{BTreeMap, BTreeSet, HashSet};

/// The folder's files, by name.
type Listing = BTreeMap<String, Metadata>;

/// A file in the folder that is not on the disk.
struct Candidate {
    host_name: String,
    /// `None` if CP/M cannot name it.
    name: Option<Name>,
    arrival: Arrival,
}

/// The state of the disk while files are added to it.
struct Import {
    ledger: Ledger,
    taken_names: BTreeSet<Name>,
    free_blocks: Vec<u16>,
    free_slots: Vec<usize>,
    /// The contents of the latest file, by block, until they are written.
    unwritten_blocks: BTreeMap<u16, Vec<u8>>,
}

impl Folder {
    /// Puts the host's changes on the disk, except in files that the machine has changed too.
    pub fn refresh(&mut self, host: &Host) -> Result<()> {
        let listing = self.list_files(host)?;
        let was_unsynced = self.shadow.is_ledger_unsynced();
        let free_before = self.ledger.free_blocks(self.parameters);

        let mut next = self.ledger.clone();
        let replaced = self.withdraw_outdated(host, &listing, &mut next);
        self.commit_unsynced(host, next)?;

        let mut candidates = self.with_new_files(replaced, &listing);
        if self.is_opening && self.ledger == Ledger::default() {
            // The disk is new, so the machine has never seen it without these files.
            for candidate in &mut candidates {
                candidate.arrival = Arrival::Known;
            }
        }
        let mut import = Import {
            ledger: self.ledger.clone(),
            taken_names: self.ledger.all_names(),
            free_blocks: self.ledger.free_blocks(self.parameters),
            free_slots: self.ledger.free_slots(),
            unwritten_blocks: BTreeMap::new(),
        };
        let mut not_shown = Vec::new();
        for candidate in &candidates {
            let metadata = &listing[&candidate.host_name];
            if let Err(reason) = self.add_file(host, &mut import, candidate, metadata) {
                not_shown.push(format!("{}: {reason}", candidate.host_name));
            }
            let blocks = std::mem::take(&mut import.unwritten_blocks);
            // A block is overwritten only once the synced ledger has given it up.
            let may_be_newly_free = |block: &u16| was_unsynced || !free_before.contains(block);
            if self.shadow.is_ledger_unsynced() && blocks.keys().any(may_be_newly_free) {
                self.sync()?;
            }
            for (block, bytes) in blocks {
                self.shadow.write(block, 0, &bytes)?;
            }
        }
        if import.ledger.links.len() > self.ledger.links.len() {
            // A ledger refers to a block only once that block is durable.
            self.sync()?;
        }
        self.set_status_list(host, "not shown", not_shown.into_iter());
        self.commit_unsynced(host, import.ledger)
    }

    fn list_files(&self, host: &Host) -> Result<Listing> {
        let mut listing = Listing::new();
        for entry in host.root.list(&self.path)? {
            if !entry.metadata.is_folder {
                listing.insert(entry.name.to_string_lossy().into_owned(), entry.metadata);
            }
        }
        Ok(listing)
    }

    /// Withdraws from `next` the files that the host has removed or changed, and returns the
    /// changed ones. A file whose contents are the same is updated in place.
    fn withdraw_outdated(
        &self,
        host: &Host,
        listing: &Listing,
        next: &mut Ledger,
    ) -> Vec<Candidate> {
        let mut replaced = Vec::new();
        for link in &self.ledger.links {
            let name = link.name();
            if self.schedule.is_export_pending(name) {
                continue;
            }
            let Some(metadata) = listing.get(&link.host_name) else {
                next.withdraw(self.parameters, name);
                continue;
            };
            let stamp = Stamp::of(metadata, host.clock.now());
            let has_flag_changed = metadata.read_only != link.is_read_only;
            if stamp.is_some() && stamp == link.stamp && !has_flag_changed {
                continue;
            }
            if let Some(size) = self.size_if_same_contents(host, link)
                && let Some(updated) = next.link_mut(name)
            {
                updated.stamp = stamp;
                updated.contents.size = size;
                updated.is_read_only = metadata.read_only;
                if has_flag_changed {
                    for (slot, mut entry) in next.entries_of(name) {
                        entry.set_read_only(metadata.read_only);
                        next.set_for_host(slot, entry);
                    }
                }
            } else {
                next.withdraw(self.parameters, name);
                replaced.push(Candidate {
                    host_name: link.host_name.clone(),
                    name: Some(name),
                    arrival: Arrival::Replaced,
                });
            }
        }
        replaced
    }

    /// The length of the host's file, if it can be read and its records are still those of `link`.
    fn size_if_same_contents(&self, host: &Host, link: &Link) -> Option<usize> {
        let path = self.path.join(&link.host_name);
        let bytes = host.root.read(path, DISK as usize).ok()?;
        let size = bytes.len();
        if ledger::hash(&ledger::pad_to_records(bytes)) != link.contents.hash {
            return None;
        }
        Some(size)
    }

    /// Returns `replaced`, followed by the files in `listing` that are new.
    fn with_new_files(&self, replaced: Vec<Candidate>, listing: &Listing) -> Vec<Candidate> {
        let mut known = HashSet::new();
        known.extend(self.ledger.links.iter().map(|link| &link.host_name));
        known.extend(replaced.iter().map(|candidate| &candidate.host_name));
        let mut added = Vec::new();
        for host_name in listing.keys() {
            if !host_name.starts_with('.') && !known.contains(host_name) {
                added.push(Candidate {
                    host_name: host_name.clone(),
                    name: names::on_disk(host_name),
                    arrival: Arrival::Added,
                });
            }
        }
        replaced.into_iter().chain(added).collect()
    }

    /// Gives a file its blocks, entries and link in `import`. An error says why it is not shown.
    fn add_file(
        &self,
        host: &Host,
        import: &mut Import,
        candidate: &Candidate,
        metadata: &Metadata,
    ) -> Result<()> {
        let Some(name) = candidate.name else {
            return Err(Error::other("not a valid CP/M name"));
        };
        if import.taken_names.contains(&name) {
            return Err(Error::other("another file has its name"));
        }
        let listed_size = metadata.size.min(u64::from(DISK)) as usize;
        let (blocks_needed, slots_needed) = self.parameters.room_for(listed_size);
        if blocks_needed > import.free_blocks.len() || slots_needed > import.free_slots.len() {
            return Err(Error::other("no room"));
        }

        // The stamp is taken before reading, so that a change during the read shows next time.
        let stamp = Stamp::of(metadata, host.clock.now());
        let path = self.path.join(&candidate.host_name);
        let bytes = host.root.read(path, metadata.size as usize)?;
        let size = bytes.len();
        let records = ledger::pad_to_records(bytes);

        let (block_count, _) = self.parameters.room_for(size);
        let still_free = import.free_blocks.len() - block_count;
        let blocks = import.free_blocks.split_off(still_free);
        for (&block, piece) in blocks.iter().zip(records.chunks(BLOCK)) {
            let mut block_bytes = vec![END_OF_TEXT; BLOCK];
            block_bytes[..piece.len()].copy_from_slice(piece);
            import.unwritten_blocks.insert(block, block_bytes);
        }
        for mut entry in self.parameters.entries_for(name, size, &blocks) {
            let Some(slot) = import.free_slots.pop() else {
                break;
            };
            entry.set_read_only(metadata.read_only);
            import.ledger.set_for_host(slot, entry);
        }

        let contents = Contents {
            hash: ledger::hash(&records),
            size,
            first_block: blocks.first().copied(),
        };
        let host_name = candidate.host_name.clone();
        let mut link = Link::new(name, host_name, contents, metadata.read_only);
        link.stamp = stamp;
        link.is_foreign = true;
        link.arrival = candidate.arrival;
        import.ledger.links.push(link);
        import.taken_names.insert(name);
        Ok(())
    }
}
