//! Syncs, arranged so that background work keeps a machine waiting for one short sync at most.
//!
//! An SD card has one queue. So background threads take turns on each disk, let machines go between
//! their turns, and keep each turn short with a [`Pacer`].

use parking_lot::{Condvar, Mutex, MutexGuard};
use retrohost_plugin_api::{Context, Result};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// What a 10 MB/s card stores in 13 ms.
pub const MIN_PIECE: u64 = 128 << 10;
const MAX_PIECE: u64 = 8 << 20;
/// A piece that takes longer than this to sync is halved.
const SLOW_SYNC: Duration = Duration::from_millis(40);

/// A request can wait for two syncs of its own session: one that an alarm has begun, and its own.
const MACHINE_SYNCS_BETWEEN_TURNS: u32 = 2;
/// If a second follows the first, it does so within this.
const MACHINE_PAUSE: Duration = Duration::from_millis(10);

/// Linux's own file systems, by the magic numbers that `statfs` gives.
const NATIVE_FILE_SYSTEMS: [u32; 7] = [
    0xEF53,      // ext2 to ext4
    0x5846_5342, // XFS
    0x9123_683E, // Btrfs
    0xF2F5_2010, // F2FS
    0x2FC1_2FC1, // ZFS
    0x0102_1994, // tmpfs
    0x794C_7630, // overlayfs
];

thread_local! {
    static IS_BACKGROUND: Cell<bool> = const { Cell::new(false) };
}

/// From now on, this thread takes turns with the other background threads.
pub fn mark_thread_as_background() {
    IS_BACKGROUND.set(true);
}

/// The syncs on one disk.
#[derive(Default)]
struct Queue {
    /// Held by the background thread whose turn it is.
    turn: Mutex<()>,
    machines: Mutex<MachineSyncs>,
    machine_finished: Condvar,
}

#[derive(Default)]
struct MachineSyncs {
    running: u32,
    since_last_turn: u32,
    last_finished: Option<Instant>,
}

impl MachineSyncs {
    /// Whether the background has to wait: a machine is syncing or may be about to, and has not had
    /// its share yet.
    fn have_priority(&self) -> bool {
        if self.since_last_turn >= MACHINE_SYNCS_BETWEEN_TURNS {
            return false;
        }
        self.running > 0
            || self
                .last_finished
                .is_some_and(|end| end.elapsed() < MACHINE_PAUSE)
    }
}

impl Queue {
    fn of(file: &File) -> io::Result<Arc<Self>> {
        static QUEUES: Mutex<BTreeMap<u64, Arc<Queue>>> = Mutex::new(BTreeMap::new());
        let device = file.metadata()?.dev();
        Ok(QUEUES.lock().entry(device).or_default().clone())
    }

    fn for_machine(&self, sync: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        self.machines.lock().running += 1;
        let synced = sync();
        let mut machines = self.machines.lock();
        machines.running -= 1;
        machines.since_last_turn = machines.since_last_turn.saturating_add(1);
        machines.last_finished = Some(Instant::now());
        self.machine_finished.notify_one();
        synced
    }

    fn in_background(&self, sync: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let turn = self.turn.lock();
        let mut machines = self.machines.lock();
        while machines.have_priority() {
            self.machine_finished.wait_for(&mut machines, MACHINE_PAUSE);
        }
        drop(machines);
        let synced = sync();
        self.machines.lock().since_last_turn = 0;
        MutexGuard::unlock_fair(turn);
        synced
    }
}

fn in_turn(file: &File, sync: fn(&File) -> io::Result<()>) -> io::Result<()> {
    let queue = Queue::of(file)?;
    if IS_BACKGROUND.get() {
        queue.in_background(|| sync(file))
    } else {
        queue.for_machine(|| sync(file))
    }
}

/// Syncs a file's contents and length.
pub fn data(file: &File) -> io::Result<()> {
    in_turn(file, File::sync_data)
}

/// Syncs a file with its times and mode, or a folder.
pub fn all(file: &File) -> io::Result<()> {
    in_turn(file, File::sync_all)
}

/// As [`all`], by name.
pub fn path(path: &Path) -> Result<()> {
    let file = File::open(path).about(path.display())?;
    all(&file).about(path.display())
}

/// Whether `file` is on a local Linux file system, as opposed to FAT, exFAT, FUSE or a network
/// share.
pub fn is_native(file: &File) -> bool {
    // The field's type differs from CPU to CPU.
    #[allow(clippy::unnecessary_cast)]
    rustix::fs::fstatfs(file)
        .is_ok_and(|found| NATIVE_FILE_SYSTEMS.contains(&(found.f_type as u32)))
}

pub fn is_native_folder(folder: &Path) -> bool {
    File::open(folder).is_ok_and(|folder| is_native(&folder))
}

/// Makes a rename durable. FAT gives the new name its size and first cluster only when the renamed
/// file or folder is itself synced, so there that has to come first.
pub fn renamed(
    moved: impl FnOnce() -> Result<File>,
    new_folder: &File,
    old_folder: &File,
) -> Result<()> {
    if !is_native(new_folder) {
        all(&moved()?)?;
    }
    all(new_folder)?;
    if old_folder.metadata()?.ino() != new_folder.metadata()?.ino() {
        all(old_folder)?;
    }
    Ok(())
}

/// Renames durably.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    let open_folder = |path: &Path| File::open(path.parent().unwrap_or(path)).about(path.display());
    let old_folder = open_folder(from)?;
    let new_folder = open_folder(to)?;
    std::fs::rename(from, to).about(to.display())?;
    renamed(|| Ok(File::open(to)?), &new_folder, &old_folder).about(to.display())
}

/// Syncs a long copy piece by piece. Pieces grow on a fast disk, and stay small on a slow one.
pub struct Pacer {
    piece: u64,
    unsynced: u64,
}

impl Default for Pacer {
    fn default() -> Self {
        Self {
            piece: MIN_PIECE,
            unsynced: 0,
        }
    }
}

impl Pacer {
    /// Notes that `count` bytes were written to `file`. Returns whether that led to a sync.
    pub fn note_written(&mut self, file: &File, count: usize) -> io::Result<bool> {
        self.unsynced += count as u64;
        if self.unsynced < self.piece {
            return Ok(false);
        }
        self.unsynced = 0;
        let started = Instant::now();
        data(file)?;
        let took = started.elapsed();
        if took > SLOW_SYNC {
            self.piece = MIN_PIECE.max(self.piece / 2);
        } else if took < SLOW_SYNC / 2 {
            self.piece = MAX_PIECE.min(self.piece * 2);
        }
        Ok(true)
    }
}
