//! Durable writes in place, for one sync each.
//!
//! All else that a write leads to is left to [`Journal::maintain`] and [`Journal::settle`], which run in the background:
//! hashing the file, syncing it, and moving finished segments to its archive.
//!
//! Locks are taken in the order `state`, `archiving`, `closed`.

use super::History;
use super::fingerprint::{Hash, SMALL_FILE, Scan};
use super::segment::{Appender, Head, MAX_WRITE, Write};
use super::summary::Summary;
use crate::base::disk::{self, Stamp};
use crate::base::{copy, sync};
use parking_lot::Mutex;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use std::collections::VecDeque;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// More closed segments than this mean that the background cannot keep up, and the writer has to help.
const MAX_CLOSED: usize = 8;
/// A larger file is not waited for. The janitor hashes it later.
const MAX_HASHED_TO_SETTLE: u64 = 64 << 20;
/// A clock that has gone back by more than this many nanoseconds has been set.
const CLOCK_SET_BACK: i64 = 1_000_000_000;

/// Writes to one file. Its owner holds the file's lock.
pub struct Journal {
    history: Arc<History>,
    file: File,
    path: Mutex<PathBuf>,
    state: Mutex<State>,
    /// Segments that take no more writes, oldest first.
    closed: Mutex<VecDeque<ActiveSegment>>,
    /// Held while the file is synced and segments are archived, which is slow, so that `closed` need not be.
    archiving: Mutex<Archiving>,
    needs_sync: AtomicBool,
    needs_hashing: AtomicBool,
}

#[derive(Default)]
struct Archiving {
    sync_failed: bool,
    /// Segments that the file no longer needs, oldest first. They wait here while the home cannot be changed.
    synced: VecDeque<ActiveSegment>,
}

struct ActiveSegment {
    path: PathBuf,
    appender: Appender,
    summary: Summary,
}

#[derive(Default)]
struct State {
    open: Option<ActiveSegment>,
    scan: Scan,
    latest_time: i64,
    /// How our latest write left the file.
    left_as: Option<Stamp>,
    /// What the present write covers.
    old: Vec<u8>,
    /// Bytes written since the file was last given to be synced.
    unsynced: u64,
    /// The file is new, and no write has covered anything yet. There is nothing to undo.
    is_filling: bool,
    is_suspended: bool,
    needs_recovery: bool,
}

impl Journal {
    pub fn new(history: Arc<History>, file: File, path: &Path, is_new_file: bool) -> Result<Self> {
        let path = disk::true_spelling(path);
        history.recover(&path, &file)?;
        Ok(Self {
            history,
            file,
            path: Mutex::new(path),
            state: Mutex::new(State {
                is_filling: is_new_file,
                ..State::default()
            }),
            closed: Mutex::default(),
            archiving: Mutex::default(),
            needs_sync: AtomicBool::default(),
            needs_hashing: AtomicBool::default(),
        })
    }

    fn path(&self) -> PathBuf {
        self.path.lock().clone()
    }

    /// Takes the file's new name. [`settle`](Self::settle) comes before the rename.
    pub fn set_path(&self, path: &Path) {
        *self.path.lock() = disk::true_spelling(path);
    }

    /// Writes `data` durably: into the journal and then the file, or without a journal into the file.
    pub fn write(&self, mut offset: u64, data: &[u8]) -> Result<()> {
        let mut state = self.state.lock();
        for piece in data.chunks(MAX_WRITE) {
            self.write_piece(&mut state, offset, piece)?;
            offset += piece.len() as u64;
        }
        Ok(())
    }

    fn write_piece(&self, state: &mut State, offset: u64, data: &[u8]) -> Result<()> {
        let before = self.prepare(state)?;
        state.old.resize(data.len(), 0);
        let length = disk::read_at(&self.file, offset, &mut state.old)?;
        state.old.truncate(length);
        state.is_filling &= copy::is_zeros(&state.old);

        let record = if state.is_filling {
            None
        } else {
            self.record_or_suspend(state, before, offset, data)?
        };
        let mut written = self.file.write_all_at(data, offset);
        if record.is_none() {
            written = written.and_then(|()| sync::data(&self.file));
        }
        let mut is_scan_right = true;
        if written.is_ok() {
            state.scan.note_write(offset, &state.old, data);
        } else {
            // The machine is told that it failed, so leave no part of it.
            let restored = self.file.write_all_at(&state.old, offset);
            is_scan_right = self.file.set_len(before.size).and(restored).is_ok();
            self.needs_sync.store(true, Ordering::Relaxed);
        }
        let after = Stamp::of_file(&self.file)?;
        state.left_as = is_scan_right.then_some(after);
        let (Some(segment), Some(record)) = (&mut state.open, record) else {
            return Ok(written?);
        };

        segment.summary.after = Some(after);
        let mut noted = Ok(());
        if written.is_ok() {
            segment.summary.add(Write {
                time: state.latest_time,
                offset,
                old: &state.old,
                new: data,
            });
        } else {
            segment.appender.retract(record);
            noted = segment
                .appender
                .add_write(state.latest_time, 0, &[], &[])
                .and_then(|()| segment.appender.sync());
        }
        // Nothing may be built on a segment with a gap. What it holds so far is safe.
        if noted
            .and_then(|()| segment.appender.add_done(after))
            .is_err()
            && self.flush(state).is_err()
        {
            state.left_as = None;
        }
        state.unsynced += data.len() as u64;
        if state.unsynced >= sync::MIN_PIECE {
            state.unsynced = 0;
            self.needs_sync.store(true, Ordering::Relaxed);
        }
        Ok(written?)
    }

    /// Gets ready for a write, and returns the file's stamp.
    fn prepare(&self, state: &mut State) -> Result<Stamp> {
        let stamp = Stamp::of_file(&self.file)?;
        if state.needs_recovery || state.left_as != Some(stamp) {
            // What we wrote before must never be redone over what another program has written since.
            self.flush(state)?;
            return self.begin_scan(state);
        }
        let is_clock_set_back = self.history.clock.label() < state.latest_time - CLOCK_SET_BACK;
        if is_clock_set_back
            || state
                .open
                .as_ref()
                .is_some_and(|open| open.appender.is_full())
        {
            self.close(state);
        }
        if self.closed.lock().len() > MAX_CLOSED {
            self.flush(state)?;
            return Ok(Stamp::of_file(&self.file)?);
        }
        Ok(stamp)
    }

    fn begin_scan(&self, state: &mut State) -> Result<Stamp> {
        let stamp = Stamp::of_file(&self.file)?;
        let cached = self.history.fingerprints.get(&self.file)?;
        if cached.is_none() && stamp.size > 0 {
            // Another program may have left it unsynced, and our writes build on it.
            self.needs_sync.store(true, Ordering::Relaxed);
        }
        state.scan = Scan::default();
        if stamp.size <= SMALL_FILE {
            state.scan.finish(&self.file)?;
        } else if let Some(hash) = cached {
            state.scan = Scan::finished(hash);
        }
        self.needs_hashing
            .store(state.scan.result().is_none(), Ordering::Relaxed);
        Ok(stamp)
    }

    /// Returns where the record begins, or `None` if the write has to do without.
    fn record_or_suspend(
        &self,
        state: &mut State,
        before: Stamp,
        offset: u64,
        data: &[u8],
    ) -> Result<Option<u64>> {
        let recorded = self.record(state, before, offset, data);
        let was_suspended = std::mem::replace(&mut state.is_suspended, recorded.is_err());
        match recorded {
            Ok(start) => return Ok(Some(start)),
            Err(error) if was_suspended || error.is(ErrorKind::Unsupported) => {}
            Err(error) => {
                tracing::warn!(
                    "writes to {} are stored without history: {error}",
                    self.path().display()
                )
            }
        }
        self.flush(state)?;
        Ok(None)
    }

    fn record(&self, state: &mut State, before: Stamp, offset: u64, data: &[u8]) -> Result<u64> {
        if !self.history.limits().enabled {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "history is switched off",
            ));
        }
        let segment = match &mut state.open {
            Some(segment) => segment,
            none => none.insert(self.begin_segment(before, state.scan.result())?),
        };
        // Users name a write by its time, to the microsecond, so no two may share one.
        let now = self.history.clock.label();
        let is_taken = (state.latest_time - CLOCK_SET_BACK..=state.latest_time).contains(&now);
        state.latest_time = if is_taken {
            state.latest_time + 1000
        } else {
            now
        };

        let appender = &mut segment.appender;
        let start = appender.length();
        let recorded = appender
            .add_write(state.latest_time, offset, &state.old, data)
            .and_then(|()| appender.sync());
        if recorded.is_err() {
            appender.retract(start);
        }
        recorded.about(segment.path.display())?;
        Ok(start)
    }

    fn begin_segment(&self, before: Stamp, hash: Option<Hash>) -> Result<ActiveSegment> {
        static SEQUENCE: AtomicU64 = AtomicU64::new(1);
        let path = self.path();
        self.history.require_room(0)?;
        let file = self.file.metadata()?;
        if !path
            .metadata()
            .is_ok_and(|named| disk::file_id(&named) == disk::file_id(&file))
        {
            // Recovery would not find it.
            return Err(Error::other(
                "another program has moved the file; have the machine open it again",
            ));
        }
        if file.nlink() > 1 {
            self.history.forget_if_still_live(&path, &self.file)?;
        }
        let head = Head {
            name: self.history.name_of(&path).into(),
            before,
            boot: self.history.clock.boot(),
            sequence: SEQUENCE.fetch_add(1, Ordering::Relaxed),
        };
        let blank = self.history.take_blank()?;
        let begin = || -> Result<Appender> {
            let mut appender = Appender::begin(blank.file.try_clone()?, &head)?;
            if let Some(hash) = hash {
                appender.add_hash(hash)?;
            }
            Ok(appender)
        };
        match begin().about(blank.path.display()) {
            Ok(appender) => Ok(ActiveSegment {
                path: blank.path,
                appender,
                summary: Summary::new(before, hash),
            }),
            Err(error) => {
                blank.remove();
                Err(error)
            }
        }
    }

    fn close(&self, state: &mut State) {
        if let Some(segment) = state.open.take() {
            self.closed.lock().push_back(segment);
            self.needs_sync.store(true, Ordering::Relaxed);
        }
    }

    /// Makes the file's present state one from which a copy of it can be rewound.
    pub fn end_segment(&self) {
        self.close(&mut self.state.lock());
    }

    pub fn needs_maintenance(&self) -> bool {
        self.needs_sync.load(Ordering::Relaxed) || self.needs_hashing.load(Ordering::Relaxed)
    }

    /// Whether [`settle`](Self::settle) would have to wait for anything.
    pub fn has_work_left(&self) -> bool {
        let is_archiving = self
            .archiving
            .try_lock()
            .is_none_or(|archiving| archiving.sync_failed || !archiving.synced.is_empty());
        let is_writing = self
            .state
            .try_lock()
            .is_none_or(|state| state.open.is_some() || state.needs_recovery);
        is_archiving || is_writing || self.needs_maintenance() || !self.closed.lock().is_empty()
    }

    /// Does one short piece of what writes have left to do. Writing can go on meanwhile.
    pub fn maintain(&self) -> Result<()> {
        if self.needs_hashing.load(Ordering::Relaxed) {
            self.hash_further();
        }
        // A segment is archived with its hash, if that is on its way.
        let awaits_hash =
            self.needs_hashing.load(Ordering::Relaxed) && !self.closed.lock().is_empty();
        if self.needs_sync.load(Ordering::Relaxed) && !awaits_hash {
            self.sync_and_archive()?;
        }
        Ok(())
    }

    fn hash_further(&self) {
        // This brings the bytes into the cache, so that no write waits for the disk to give them.
        let mut ahead = self.state.lock().scan;
        let _ = ahead.step(&self.file);

        let mut guard = self.state.lock();
        let state = &mut *guard;
        if !self.needs_hashing.load(Ordering::Relaxed) {
            return;
        }
        let is_sound =
            state.scan.step(&self.file).is_ok() && Stamp::of_file(&self.file).ok() == state.left_as;
        if !is_sound {
            state.scan = Scan::default();
        }
        self.needs_hashing
            .store(is_sound && state.scan.result().is_none(), Ordering::Relaxed);
        let Some(mut hash) = state.scan.result() else {
            return;
        };
        for segment in state
            .open
            .iter_mut()
            .chain(self.closed.lock().iter_mut().rev())
        {
            hash = hash - segment.summary.change;
            segment.summary.hash = Some(hash);
            // Only recovery needs this, and it can do without.
            let _ = segment.appender.add_hash(hash);
        }
    }

    fn sync_and_archive(&self) -> Result<()> {
        let mut archiving = self.archiving.lock();
        let path = self.path();
        let needs_sync = self.needs_sync.swap(false, Ordering::Relaxed);
        let count = self.closed.lock().len();
        if archiving.sync_failed {
            return Err(Error::other(format!(
                "{}: an earlier sync failed",
                path.display()
            )));
        }
        if needs_sync || count > 0 {
            let synced = sync::all(&self.file);
            archiving.sync_failed = synced.is_err();
            synced.about(path.display())?;
        }
        archiving.synced.extend(self.closed.lock().drain(..count));
        // They leave in order, or recovery could redo an older one over the writes of a newer.
        while let Some(segment) = archiving.synced.front() {
            // What lies past the end does no harm: the entry says how many writes there are.
            let _ = segment.appender.trim();
            if !self
                .history
                .archive_segment(&path, &segment.path, &segment.summary, None)
            {
                break;
            }
            archiving.synced.pop_front();
        }
        Ok(())
    }

    /// Leaves no segment active, with no write in between.
    fn flush(&self, state: &mut State) -> Result<()> {
        self.close(state);
        if !state.needs_recovery && (self.is_settled() || self.sync_and_archive().is_ok()) {
            return Ok(());
        }
        // The kernel may have dropped the pages, and a second sync would then claim success.
        self.release_segments(state);
        self.history.recover(&self.path(), &self.file)?;
        state.needs_recovery = false;
        Ok(())
    }

    fn is_settled(&self) -> bool {
        let archiving = self.archiving.lock();
        !archiving.sync_failed && archiving.synced.is_empty() && self.closed.lock().is_empty()
    }

    /// Leaves the active segments to recovery, as a crash would.
    fn release_segments(&self, state: &mut State) {
        let mut archiving = self.archiving.lock();
        self.closed.lock().clear();
        *archiving = Archiving::default();
        state.needs_recovery = true;
        self.history.unrecovered.lock().insert(self.path());
    }

    /// Leaves the file complete by itself, with all of its history archived. After an error, its last writes
    /// are safe in the journal, and go in when the file is next used.
    pub fn settle(&self) -> Result<()> {
        if self
            .file
            .metadata()
            .is_ok_and(|file| file.len() <= MAX_HASHED_TO_SETTLE)
        {
            while self.needs_hashing.load(Ordering::Relaxed) {
                self.hash_further();
            }
        }
        self.end_segment();
        let has_waiting = !self.archiving.lock().synced.is_empty();
        let has_segments = has_waiting || !self.closed.lock().is_empty();
        // A machine that writes again just now does not have to wait for this.
        let is_archived = has_segments && self.sync_and_archive().is_ok();
        if !is_archived && (!self.is_settled() || self.state.lock().needs_recovery) {
            self.flush(&mut self.state.lock())?;
        }
        let state = self.state.lock();
        if let (Some(stamp), Some(hash)) = (state.left_as, state.scan.result()) {
            self.history.fingerprints.insert(&self.file, stamp, hash);
        }
        Ok(())
    }
}

impl History {
    /// Moves an active segment, whose writes `path` no longer depends on, to that file's archive. Unless it
    /// is given a `number`, it goes last. Returns whether it is gone from among the active ones.
    pub(super) fn archive_segment(
        &self,
        path: &Path,
        active: &Path,
        summary: &Summary,
        number: Option<u64>,
    ) -> bool {
        let archive = || -> Result<()> {
            let _archiving = self.archiving.read_recursive();
            let archive = self.archive(path);
            let number = number.map_or_else(|| self.next_number(path), Ok)?;
            let entry = summary.entry(number, self.clock.running_time());
            let Some(entry) = entry else { return Ok(()) };
            let size = active.metadata()?.len();
            archive.take(active, self.name_of(path), &entry, self.sync_mode())?;
            self.janitor.note_added(size);
            if !entry.after.fingerprint.is_known() {
                self.janitor.request_round();
            }
            Ok(())
        };
        let archived = archive();
        // Either way it has to go, or it could be redone over later writes.
        if disk::if_present(fs::remove_file(active)).is_err() && active.exists() {
            return false;
        }
        if let Err(error) = archived {
            tracing::warn!(
                "a part of the history of {} is lost: {error}",
                path.display()
            );
        }
        let _ = sync::path(&self.active_folder());
        true
    }
}
