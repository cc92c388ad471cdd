//! What is left of a disk after a power cut.
//!
//! It promises less than real file systems do: syncing a file does not store its name, `fdatasync` does not store
//! its times, and changes to different folders are stored in any order.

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
        let mut random = fastrand::Rng::with_seed(if let Unsynced::Torn(seed) = unsynced {
            seed
        } else {
            0
        });
        let mut survives = || {
            if let Unsynced::Torn(_) = unsynced {
                random.bool()
            } else {
                matches!(unsynced, Unsynced::Kept)
            }
        };
        let [mut synced, mut dated, mut failed, mut folders] = [(); 4].map(|()| HashSet::new());
        let mut kept = Vec::new();
        for change in self.log[..moment].iter().rev() {
            match change {
                Change::Sync(inode, has_times) => {
                    failed.remove(inode);
                    synced.insert(*inode);
                    folders.insert(*inode);
                    dated.extend(has_times.then_some(*inode));
                }
                Change::FailedSync(inode) => _ = failed.insert(*inode),
                Change::Write(inode, offset, bytes)
                    if failed.contains(inode) || !synced.contains(inode) =>
                {
                    let starts =
                        (offset / SECTOR..).map(|sector| (sector * SECTOR).max(*offset) - offset);
                    for start in starts
                        .take_while(|&start| start < bytes.len())
                        .filter(|_| survives())
                    {
                        let end = bytes.len().min(start + SECTOR - (offset + start) % SECTOR);
                        kept.push(Change::Write(
                            *inode,
                            offset + start,
                            bytes[start..end].into(),
                        ));
                    }
                }
                Change::Names(names) => {
                    // Within one folder, the order holds.
                    if names.iter().any(|(folder, ..)| folders.contains(folder)) || survives() {
                        folders.extend(names.iter().map(|(folder, ..)| *folder));
                        kept.push(change.clone());
                    }
                }
                Change::Stamp(inode, _) if !dated.contains(inode) && !survives() => {}
                Change::Resize(inode, _) if !synced.contains(inode) && !survives() => {}
                _ => kept.push(change.clone()),
            }
        }
        let mut nodes = self.base.clone();
        kept.iter()
            .rev()
            .for_each(|change| change.apply(&mut nodes));
        Self::of(nodes)
    }
}
