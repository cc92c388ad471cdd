//! Keeps the history within its size and age, and out of the way of a filling disk.

use super::History;
use super::archive::Archive;
use super::entry::HistoryEntry;
use super::janitor::BLOCK;
use bytesize::ByteSize;
use retrohost_plugin_api::Result;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// When an entry was made: by the running time, and then by the wall clock.
type Age = (u64, i64);

/// As much of an entry as pruning needs.
struct Weighed {
    number: u64,
    age: Age,
    size: u64,
    /// Removing it gives its room back to the home's disk. Not so if it is parked, or has another name.
    frees_room: bool,
}

/// One file's entries that are to stay, oldest first. They only ever go in that order.
struct Queue {
    archive: Archive,
    name: PathBuf,
    entries: VecDeque<Weighed>,
    size: u64,
    /// The newest of those that are to go.
    cut: Option<Weighed>,
    /// How much goes before its time.
    pruned_early: u64,
}

impl Queue {
    fn read(archive: Archive) -> Result<Self> {
        let mut entries = VecDeque::new();
        for entry in archive.entries()? {
            let path = archive.path_of(&entry);
            let file = path.symlink_metadata().ok().filter(|file| file.is_file());
            let size = file
                .as_ref()
                .map_or(entry.before.fingerprint.size, |file| file.len());
            entries.push_back(Weighed {
                number: entry.number,
                age: (entry.running_time, entry.last),
                size: size.max(1).next_multiple_of(BLOCK),
                frees_room: file.is_some_and(|file| file.nlink() == 1),
            });
        }
        let size = entries.iter().map(|entry| entry.size).sum();
        Ok(Self {
            name: archive.name().unwrap_or_default(),
            archive,
            entries,
            size,
            cut: None,
            pruned_early: 0,
        })
    }

    /// Gives up the oldest entry, and returns its size.
    fn pop(&mut self) -> u64 {
        let Some(entry) = self.entries.pop_front() else {
            return 0;
        };
        let size = entry.size;
        self.size -= size;
        self.cut = Some(entry);
        size
    }
}

/// The files of one machine.
struct Share {
    queues: Vec<Queue>,
    size: u64,
    /// Indexes of `queues`, that with the oldest entry on top.
    by_age: BinaryHeap<Reverse<(Age, usize)>>,
    largest: usize,
}

impl Share {
    fn new(queues: Vec<Queue>) -> Self {
        let size = queues.iter().map(|queue| queue.size).sum();
        let largest = (0..queues.len())
            .max_by_key(|&index| queues[index].size)
            .unwrap_or(0);
        let mut share = Self {
            queues,
            size,
            by_age: BinaryHeap::new(),
            largest,
        };
        for index in 0..share.queues.len() {
            share.enqueue(index);
        }
        share
    }

    fn enqueue(&mut self, index: usize) {
        if let Some(oldest) = self.queues[index].entries.front() {
            self.by_age.push(Reverse((oldest.age, index)));
        }
    }

    /// The file that gives way next: one that takes over half of the share, or else that with the oldest entry.
    fn next_to_give_way(&mut self) -> Option<usize> {
        if self.queues[self.largest].size > self.size / 2 {
            return Some(self.largest);
        }
        while let Some(Reverse((age, index))) = self.by_age.pop() {
            if self.queues[index]
                .entries
                .front()
                .is_some_and(|oldest| oldest.age == age)
            {
                return Some(index);
            }
        }
        None
    }

    /// Gives up one entry. Returns its size, and how much of that the home's disk gets back.
    fn pop(&mut self) -> Option<(u64, u64)> {
        let index = self.next_to_give_way()?;
        let queue = &mut self.queues[index];
        let frees_room = queue.entries.front()?.frees_room;
        let size = queue.pop();
        queue.pruned_early += size;
        self.size -= size;
        self.enqueue(index);
        Some((size, if frees_room { size } else { 0 }))
    }
}

/// Which machine a file counts for: its folder directly under `files`, or elsewhere the folder that holds it.
fn share_of(name: &Path) -> PathBuf {
    let folder = name.parent().unwrap_or(name);
    if folder.is_absolute() {
        folder.into()
    } else {
        folder.iter().take(2).collect()
    }
}

impl History {
    /// Removes what is past the limits, and returns the size of the rest.
    pub(super) fn prune(&self) -> Result<u64> {
        let mut queues: Vec<Queue> = self.archives()?.map(Queue::read).collect::<Result<_>>()?;
        let aged_out = self.prune_by_age(&mut queues);
        let freeable = queues
            .iter()
            .flat_map(|queue| &queue.entries)
            .filter(|entry| entry.frees_room);
        let freeable: u64 = freeable.map(|entry| entry.size).sum();
        // If even the whole history cannot make the room, it would be lost for nothing.
        let shortfall =
            Some(self.shortfall(0).saturating_sub(aged_out)).filter(|&short| short <= freeable);
        let mut shortfall = shortfall.unwrap_or(0);
        let is_disk_short = shortfall > 0;

        let mut by_share: BTreeMap<PathBuf, Vec<Queue>> = BTreeMap::new();
        for queue in queues {
            by_share
                .entry(share_of(&queue.name))
                .or_default()
                .push(queue);
        }
        let mut shares: Vec<Share> = by_share.into_values().map(Share::new).collect();
        let mut total: u64 = shares.iter().map(|share| share.size).sum();
        let max_size = self.limits().max_size;
        // With a little room made, the next entry does not call for another round.
        let target = if total > max_size {
            max_size - max_size / 64
        } else {
            max_size
        };
        let mut by_size: BinaryHeap<(u64, usize)> =
            shares.iter().map(|share| share.size).zip(0..).collect();
        while total > target || shortfall > 0 {
            let Some((_, largest)) = by_size.pop() else {
                break;
            };
            if let Some((size, freed)) = shares[largest].pop() {
                total -= size;
                shortfall = shortfall.saturating_sub(freed);
                by_size.push((shares[largest].size, largest));
            }
        }

        for queue in shares.iter().flat_map(|share| &share.queues) {
            self.carry_out(queue, is_disk_short)?;
        }
        Ok(total)
    }

    /// An entry is old only if the running time and the wall clock agree. Both count back from the newest entry, so that
    /// the history is still there after a long time switched off. Returns the size of what goes.
    fn prune_by_age(&self, queues: &mut [Queue]) -> u64 {
        let ages = || {
            queues
                .iter()
                .flat_map(|queue| &queue.entries)
                .map(|entry| entry.age)
        };
        let Some((newest_running, newest_label)) = ages().max() else {
            return 0;
        };
        self.clock.advance_to(newest_running);
        let max_age = self.limits().max_age;
        let oldest_running = newest_running.saturating_sub(max_age.as_millis() as u64);
        let oldest_label = newest_label
            .min(self.clock.label())
            .saturating_sub(max_age.as_nanos() as i64);
        let is_old = |entry: &Weighed| entry.age.0 < oldest_running && entry.age.1 < oldest_label;
        let mut removed = 0;
        for queue in queues {
            while queue.entries.front().is_some_and(is_old) {
                removed += queue.pop();
            }
        }
        removed
    }

    fn carry_out(&self, queue: &Queue, is_disk_short: bool) -> Result<()> {
        let Some(cut) = &queue.cut else { return Ok(()) };
        let entries = queue.archive.entries()?;
        // If it is not there, the file has been renamed meanwhile, and this is another's archive.
        let is_cut = |entry: &HistoryEntry| {
            entry.number == cut.number && (entry.running_time, entry.last) == cut.age
        };
        let Some(last) = entries.iter().position(is_cut) else {
            return Ok(());
        };
        for entry in &entries[..=last] {
            queue.archive.remove(entry)?;
        }
        if let Some(_no_archiving) = self.archiving.try_write() {
            // What is left is harmless.
            let _ = queue.archive.remove_empty_folders();
        }
        let size = ByteSize(queue.pruned_early);
        let path = self.home.join(&queue.name);
        if queue.pruned_early > 0 && is_disk_short {
            tracing::warn!(
                "the oldest {size} of the history of {} were pruned early, since the home's disk is nearly full; \
                 free some space",
                path.display()
            );
        } else if queue.pruned_early > 0 {
            tracing::info!(
                "the oldest {size} of the history of {} were pruned early; a larger `max_size` in [history] keeps more",
                path.display()
            );
        }
        Ok(())
    }
}
