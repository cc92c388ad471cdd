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

/// When an entry was made. Entries are ordered by the running time, and then by the wall clock.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Age {
    running_time: u64,
    label: i64,
}

impl Age {
    fn of(entry: &HistoryEntry) -> Self {
        Self {
            running_time: entry.running_time,
            label: entry.last,
        }
    }
}

/// As much of an entry as pruning needs.
struct SizedEntry {
    number: u64,
    age: Age,
    size: u64,
    /// Removing it gives its room back to the home's disk. Not so if it is parked, or has another
    /// name.
    frees_room: bool,
}

impl SizedEntry {
    fn read(archive: &Archive, entry: &HistoryEntry) -> Self {
        let mut size = entry.before.fingerprint.size;
        let mut frees_room = false;
        if let Ok(file) = archive.path_of(entry).symlink_metadata()
            && file.is_file()
        {
            size = file.len();
            frees_room = file.nlink() == 1;
        }
        Self {
            number: entry.number,
            age: Age::of(entry),
            size: size.max(1).next_multiple_of(BLOCK),
            frees_room,
        }
    }
}

/// One file's entries that are to stay, oldest first. They only ever go in that order.
struct Queue {
    archive: Archive,
    name: PathBuf,
    entries: VecDeque<SizedEntry>,
    size: u64,
    /// The newest of those that are to go.
    cut: Option<SizedEntry>,
    /// How much goes before its time.
    pruned_early: u64,
}

impl Queue {
    fn read(archive: Archive) -> Result<Self> {
        let mut entries = VecDeque::new();
        for entry in archive.entries()? {
            entries.push_back(SizedEntry::read(&archive, &entry));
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

/// What giving up one entry gains.
struct Gain {
    size: u64,
    /// How much of that the home's disk gets back.
    freed: u64,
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

    /// The file that loses an entry next: one that takes over half of the share, or else that with
    /// the oldest entry.
    fn next_to_prune(&mut self) -> Option<usize> {
        if self.queues[self.largest].size > self.size / 2 {
            return Some(self.largest);
        }
        while let Some(Reverse((age, index))) = self.by_age.pop() {
            // The heap also holds ages of entries that have gone since.
            let oldest = self.queues[index].entries.front();
            if oldest.is_some_and(|oldest| oldest.age == age) {
                return Some(index);
            }
        }
        None
    }

    /// Gives up one entry.
    fn pop(&mut self) -> Option<Gain> {
        let index = self.next_to_prune()?;
        let queue = &mut self.queues[index];
        let frees_room = queue.entries.front()?.frees_room;
        let size = queue.pop();
        queue.pruned_early += size;
        self.size -= size;
        self.enqueue(index);
        let freed = if frees_room { size } else { 0 };
        Some(Gain { size, freed })
    }
}

/// Which machine a file counts for: its folder directly under `files`, or elsewhere the folder that
/// holds it.
fn share_of(name: &Path) -> PathBuf {
    let folder = name.parent().unwrap_or(name);
    if folder.is_absolute() {
        folder.into()
    } else {
        folder.iter().take(2).collect()
    }
}

fn group_into_shares(queues: Vec<Queue>) -> Vec<Share> {
    let mut by_share: BTreeMap<PathBuf, Vec<Queue>> = BTreeMap::new();
    for queue in queues {
        by_share
            .entry(share_of(&queue.name))
            .or_default()
            .push(queue);
    }
    by_share.into_values().map(Share::new).collect()
}

/// Gives up entries of the largest share, until the rest fits `max_size` and `shortfall` bytes of
/// the home's disk are freed. Returns the size of the rest.
fn prune_by_size(shares: &mut [Share], max_size: u64, mut shortfall: u64) -> u64 {
    let mut total: u64 = shares.iter().map(|share| share.size).sum();
    // With a little room made, the next entry does not call for another round.
    let target = if total > max_size {
        max_size - max_size / 64
    } else {
        max_size
    };
    let mut by_size = BinaryHeap::new();
    for (index, share) in shares.iter().enumerate() {
        by_size.push((share.size, index));
    }
    while total > target || shortfall > 0 {
        let Some((_, largest)) = by_size.pop() else {
            break;
        };
        if let Some(gain) = shares[largest].pop() {
            total -= gain.size;
            shortfall = shortfall.saturating_sub(gain.freed);
            by_size.push((shares[largest].size, largest));
        }
    }
    total
}

fn all_entries(queues: &[Queue]) -> impl Iterator<Item = &SizedEntry> {
    queues.iter().flat_map(|queue| &queue.entries)
}

impl History {
    /// Removes what is past the limits, and returns the size of the rest. It chooses all that is to
    /// go before it removes anything.
    pub(super) fn prune(&self) -> Result<u64> {
        let mut queues: Vec<Queue> = self.archives()?.map(Queue::read).collect::<Result<_>>()?;
        let aged_out = self.prune_by_age(&mut queues);

        let freeable: u64 = all_entries(&queues)
            .filter(|entry| entry.frees_room)
            .map(|entry| entry.size)
            .sum();
        let mut shortfall = self.shortfall(0).saturating_sub(aged_out);
        if shortfall > freeable {
            // Even the whole history cannot make the room, so it would be lost for nothing.
            shortfall = 0;
        }
        let mut shares = group_into_shares(queues);
        let total = prune_by_size(&mut shares, self.limits().max_size, shortfall);

        let is_disk_short = shortfall > 0;
        for queue in shares.iter().flat_map(|share| &share.queues) {
            self.remove_pruned(queue, is_disk_short)?;
        }
        Ok(total)
    }

    /// An entry is old only if the running time and the wall clock agree. Both count back from the
    /// newest entry, so that the history is still there after a long time switched off. Returns the
    /// size of what goes.
    fn prune_by_age(&self, queues: &mut [Queue]) -> u64 {
        let Some(newest) = all_entries(queues).map(|entry| entry.age).max() else {
            return 0;
        };
        self.clock.advance_to(newest.running_time);
        let max_age = self.limits().max_age;
        let oldest_running = newest
            .running_time
            .saturating_sub(max_age.as_millis() as u64);
        let newest_label = newest.label.min(self.clock.label());
        let oldest_label = newest_label.saturating_sub(max_age.as_nanos() as i64);
        let is_old = |entry: &SizedEntry| {
            entry.age.running_time < oldest_running && entry.age.label < oldest_label
        };
        let mut removed = 0;
        for queue in queues {
            while queue.entries.front().is_some_and(is_old) {
                removed += queue.pop();
            }
        }
        removed
    }

    fn remove_pruned(&self, queue: &Queue, is_disk_short: bool) -> Result<()> {
        let Some(cut) = &queue.cut else { return Ok(()) };
        let entries = queue.archive.entries()?;
        // If it is not there, the file has been renamed meanwhile, and this is another's archive.
        let is_cut = |entry: &HistoryEntry| entry.number == cut.number && Age::of(entry) == cut.age;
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
        if queue.pruned_early == 0 {
            return Ok(());
        }
        let size = ByteSize(queue.pruned_early);
        let path = self.home.join(&queue.name);
        if is_disk_short {
            self.cut_short.note(&path, size);
            tracing::warn!(
                "the oldest {size} of the history of {} were pruned early, since the home's disk is nearly full; \
                 free some space",
                path.display()
            );
        } else {
            tracing::info!(
                "the oldest {size} of the history of {} were pruned early; a larger `max_size` in [history] keeps more",
                path.display()
            );
        }
        Ok(())
    }
}
