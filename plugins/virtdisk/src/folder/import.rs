//! From the folder to the disk.

use super::ledger::{self, Arrival, Contents, Ledger, Link, Stamp};
use super::{BLOCK, Folder, names};
use retrohost_cpm::{END_OF_TEXT, Name};
use retrohost_plugin_api::{Error, Host, Metadata, Result};
use retrohost_virtdisk_wire::DISK;
use std::collections::{BTreeMap, HashSet};

type Listing = BTreeMap<String, Metadata>;

/// Files on their way onto the disk.
struct Intake {
    ledger: Ledger,
    taken: std::collections::BTreeSet<Name>,
    free_blocks: Vec<u16>,
    free_slots: Vec<usize>,
    blocks: BTreeMap<u16, Vec<u8>>,
}

impl Folder {
    /// Shows the host's changes, except in files that the machine has changed too.
    pub fn refresh(&mut self, host: &Host) -> Result<()> {
        let files = host
            .root
            .list(&self.path)?
            .into_iter()
            .filter(|entry| !entry.metadata.is_folder);
        let listing: Listing = files
            .map(|entry| (entry.name.to_string_lossy().into_owned(), entry.metadata))
            .collect();
        let was_unsynced = self.shadow.is_ledger_unsynced();
        let free_before = self.ledger.free_blocks(self.format);
        let mut next = self.ledger.clone();
        let replaced = self.review_links(host, &listing, &mut next);
        self.commit_soon(host, next)?;

        let known: HashSet<_> = self
            .ledger
            .links
            .iter()
            .map(|link| &link.host_name)
            .chain(replaced.iter().map(|(host_name, _)| host_name))
            .collect();
        let new = listing
            .keys()
            .filter(|host_name| !host_name.starts_with('.') && !known.contains(host_name));
        let arrivals: Vec<_> = replaced
            .iter()
            .cloned()
            .chain(new.map(|host_name| (host_name.clone(), names::on_disk(host_name))))
            .collect();
        let (ledger, mut hidden) = (self.ledger.clone(), Vec::new());
        let (taken, free_blocks, free_slots) = (
            ledger.all_names(),
            ledger.free_blocks(self.format),
            ledger.free_slots(),
        );
        let mut intake = Intake {
            ledger,
            taken,
            free_blocks,
            free_slots,
            blocks: BTreeMap::new(),
        };
        for (host_name, name) in arrivals {
            if let Err(reason) = self.add(host, &mut intake, &host_name, name, &listing[&host_name])
            {
                hidden.push(format!("{host_name}: {reason}"));
            }
            // A block is overwritten only once the stored ledger has given it up.
            let is_newly_free = |block: &u16| was_unsynced || !free_before.contains(block);
            if self.shadow.is_ledger_unsynced() && intake.blocks.keys().any(is_newly_free) {
                self.sync()?;
            }
            self.shadow
                .write_blocks(std::mem::take(&mut intake.blocks))?;
        }
        if intake.ledger.links.len() > self.ledger.links.len() {
            // And a ledger names a block only once that is stored.
            self.sync()?;
        }
        if !self.is_opening || self.ledger != Ledger::default() {
            for link in &mut intake.ledger.links[self.ledger.links.len()..] {
                let is_successor = replaced
                    .iter()
                    .any(|(host_name, _)| *host_name == link.host_name);
                link.arrival = if is_successor {
                    Arrival::Replaced
                } else {
                    Arrival::Added
                };
            }
        }
        self.show(host, "not shown", hidden.into_iter());
        self.commit_soon(host, intake.ledger)
    }

    /// Withdraws what the host has removed or changed, and gives the latter.
    fn review_links(
        &self,
        host: &Host,
        listing: &Listing,
        next: &mut Ledger,
    ) -> Vec<(String, Option<Name>)> {
        let mut replaced = Vec::new();
        for link in self
            .ledger
            .links
            .iter()
            .filter(|link| !self.schedule.awaits(link.name()))
        {
            let Some(found) = listing.get(&link.host_name) else {
                next.withdraw(self.format, link.name());
                continue;
            };
            let stamp = Stamp::of(found, host.clock.now());
            if stamp.is_some() && stamp == link.stamp && found.read_only == link.is_read_only {
                continue;
            }
            let bytes = host
                .root
                .read(self.path.join(&link.host_name), DISK as usize);
            let size = bytes.ok().and_then(|bytes| {
                Some(bytes.len())
                    .filter(|_| ledger::hash(&ledger::pad(bytes)) == link.contents.hash)
            });
            let Some((size, same)) = size.zip(next.link_mut(link.name())) else {
                next.withdraw(self.format, link.name());
                replaced.push((link.host_name.clone(), Some(link.name())));
                continue;
            };
            (same.stamp, same.contents.size, same.is_read_only) = (stamp, size, found.read_only);
            for (slot, mut entry) in next
                .entries_of(link.name())
                .into_iter()
                .filter(|_| found.read_only != link.is_read_only)
            {
                entry.set_read_only(found.read_only);
                next.set_for_host(slot, entry);
            }
        }
        replaced
    }

    /// The error says why the file is not shown.
    fn add(
        &self,
        host: &Host,
        intake: &mut Intake,
        host_name: &str,
        name: Option<Name>,
        found: &Metadata,
    ) -> Result<()> {
        let name = name.ok_or_else(|| Error::other("no CP/M name"))?;
        let (blocks, slots) = self
            .format
            .room_for(found.size.min(u64::from(DISK)) as usize);
        if intake.taken.contains(&name) {
            return Err(Error::other("another file has its name"));
        } else if blocks > intake.free_blocks.len() || slots > intake.free_slots.len() {
            return Err(Error::other("no room"));
        }
        // Taken before the reading, so that a change during it shows next time.
        let stamp = Stamp::of(found, host.clock.now());
        let bytes = host
            .root
            .read(self.path.join(host_name), found.size as usize)?;
        let (size, bytes) = (bytes.len(), ledger::pad(bytes));
        let blocks = intake
            .free_blocks
            .split_off(intake.free_blocks.len() - self.format.room_for(size).0);
        for (&block, piece) in blocks.iter().zip(bytes.chunks(BLOCK)) {
            intake.blocks.insert(
                block,
                [piece, &[END_OF_TEXT; BLOCK][piece.len()..]].concat(),
            );
        }
        for (mut entry, slot) in self
            .format
            .entries_for(name, size, &blocks)
            .into_iter()
            .zip(std::iter::from_fn(|| intake.free_slots.pop()))
        {
            entry.set_read_only(found.read_only);
            intake.ledger.set_for_host(slot, entry);
        }
        let contents = Contents {
            hash: ledger::hash(&bytes),
            size,
            first_block: blocks.first().copied(),
        };
        let mut link = Link::new(name, host_name.into(), contents, found.read_only);
        (link.stamp, link.is_foreign) = (stamp, true);
        intake.ledger.links.push(link);
        intake.taken.insert(name);
        Ok(())
    }
}
