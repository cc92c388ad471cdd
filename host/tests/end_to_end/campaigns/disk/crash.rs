//! What is left of a disk after a power cut.
//!
//! It promises less than real file systems do: syncing a file does not store its name, `fdatasync`
//! does not store its times, and changes to different folders are stored in any order.

use super::{Change, Disk};
use std::collections::HashSet;

const SECTOR: usize = 512;

/// What becomes of the changes that no sync has covered.
#[derive(Clone, Copy, Debug)]
pub enum Unsynced {
    Dropped,
    Kept,
    /// By this seed, each is dropped or kept, and each sector of a write.
    Torn(u64),
}

impl Disk {
    /// Whether a cut before this change differs from one after it by more than a time.
    pub fn is_step(&self, moment: usize) -> bool {
        !matches!(self.log.get(moment), Some(Change::Stamp(..)))
    }

    pub fn is_sync(&self, moment: usize) -> bool {
        matches!(self.log.get(moment), Some(Change::Sync(..)) | None)
    }

    /// The disk if the power had gone after so many changes.
    pub fn after_cut(&self, moment: usize, unsynced: Unsynced) -> Self {
        let mut random = fastrand::Rng::with_seed(match unsynced {
            Unsynced::Torn(seed) => seed,
            _ => 0,
        });
        let mut survives = || match unsynced {
            Unsynced::Dropped => false,
            Unsynced::Kept => true,
            Unsynced::Torn(_) => random.bool(),
        };
        // The log is read backwards, so each of these sets says what happens to an inode later on.
        let mut synced = HashSet::new();
        let mut times_synced = HashSet::new();
        let mut next_sync_fails = HashSet::new();
        let mut stored_folders = HashSet::new();
        let mut kept = Vec::new();
        for change in self.log[..moment].iter().rev() {
            match change {
                Change::Sync(inode, has_times) => {
                    next_sync_fails.remove(inode);
                    synced.insert(*inode);
                    stored_folders.insert(*inode);
                    if *has_times {
                        times_synced.insert(*inode);
                    }
                }
                Change::FailedSync(inode) => {
                    next_sync_fails.insert(*inode);
                }
                Change::Write(inode, offset, bytes)
                    if next_sync_fails.contains(inode) || !synced.contains(inode) =>
                {
                    let mut start = 0;
                    while start < bytes.len() {
                        let rest_of_sector = SECTOR - (offset + start) % SECTOR;
                        let end = bytes.len().min(start + rest_of_sector);
                        if survives() {
                            kept.push(Change::Write(
                                *inode,
                                offset + start,
                                bytes[start..end].into(),
                            ));
                        }
                        start = end;
                    }
                }
                Change::Names(names) => {
                    // Within one folder, the order holds.
                    if names
                        .iter()
                        .any(|(folder, ..)| stored_folders.contains(folder))
                        || survives()
                    {
                        stored_folders.extend(names.iter().map(|(folder, ..)| *folder));
                        kept.push(change.clone());
                    }
                }
                Change::Stamp(inode, _) if !times_synced.contains(inode) && !survives() => {}
                Change::Resize(inode, _) if !synced.contains(inode) && !survives() => {}
                _ => kept.push(change.clone()),
            }
        }
        let mut nodes = self.base.clone();
        for change in kept.iter().rev() {
            change.apply(&mut nodes);
        }
        Self::of(nodes)
    }
}
