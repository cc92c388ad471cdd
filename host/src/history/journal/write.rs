//! The path of one write, for which a machine waits: record it and sync the record, then write to
//! the file.

use super::{ActiveSegment, Journal, State};
use crate::base::disk::{self, Stamp};
use crate::base::{copy, sync};
use crate::history::clock::MICROSECOND;
use crate::history::fingerprint::{Hash, SMALL_FILE, Scan};
use crate::history::segment::{Appender, Head, MAX_WRITE, Write};
use crate::history::summary::Summary;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::atomic::{AtomicU64, Ordering};

/// More closed segments than this mean that the background cannot keep up, and the writer has to
/// help.
const MAX_CLOSED: usize = 8;
/// A clock that has gone back by more than this many nanoseconds has been set.
const CLOCK_SET_BACK: i64 = 1_000_000_000;

impl Journal {
    /// Writes `data` durably: into the journal and then the file, or without a journal into the
    /// file.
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

        // A write is made durable by its record or, if it has none, by a sync of the file.
        let record_start = if state.is_filling {
            None
        } else {
            self.record_or_suspend(state, before, offset, data)?
        };
        let mut written = self.file.write_all_at(data, offset);
        if written.is_ok() && record_start.is_none() {
            written = sync::data(&self.file);
        }

        let are_contents_known = if written.is_ok() {
            state.scan.note_write(offset, &state.old, data);
            true
        } else {
            self.roll_back(offset, &state.old, before.size)
        };
        let after = Stamp::of_file(&self.file)?;
        state.left_as = are_contents_known.then_some(after);

        if let Some(record_start) = record_start
            && let Some(segment) = &mut state.open
        {
            let time = state.latest_time;
            let noted = if written.is_ok() {
                let write = Write {
                    time,
                    offset,
                    old: &state.old,
                    new: data,
                };
                segment.note_success(write, after)
            } else {
                segment.note_failure(record_start, time, after)
            };
            if noted.is_err() {
                // Nothing may be built on a segment with a gap. What it holds so far is safe.
                let flushed = self.flush(state);
                if flushed.is_err() {
                    state.left_as = None;
                }
            }
            self.count_unsynced(state, data.len());
        }
        Ok(written?)
    }

    /// Leaves no part of a write in the file, since the machine is told that it failed. Returns
    /// whether that worked.
    fn roll_back(&self, offset: u64, old: &[u8], old_size: u64) -> bool {
        let restored = self.file.write_all_at(old, offset);
        let resized = self.file.set_len(old_size);
        self.needs_sync.store(true, Ordering::Relaxed);
        restored.is_ok() && resized.is_ok()
    }

    /// Has the background sync the file in small pieces, so that no sync takes long.
    fn count_unsynced(&self, state: &mut State, length: usize) {
        state.unsynced += length as u64;
        if state.unsynced >= sync::MIN_PIECE {
            state.unsynced = 0;
            self.needs_sync.store(true, Ordering::Relaxed);
        }
    }

    /// Gets ready for a write, and returns the file's stamp.
    fn prepare(&self, state: &mut State) -> Result<Stamp> {
        let stamp = Stamp::of_file(&self.file)?;
        if state.needs_recovery || state.left_as != Some(stamp) {
            // What we wrote before must never be redone over what another program has written
            // since.
            self.flush(state)?;
            return self.begin_scan(state);
        }
        let is_clock_set_back = self.history.clock.label() < state.latest_time - CLOCK_SET_BACK;
        let is_full = state
            .open
            .as_ref()
            .is_some_and(|open| open.appender.is_full());
        if is_clock_set_back || is_full {
            self.close_segment(state);
        }
        if self.closed.lock().len() > MAX_CLOSED {
            self.flush(state)?;
            return Ok(Stamp::of_file(&self.file)?);
        }
        Ok(stamp)
    }

    /// Begins to hash the file afresh, and returns its stamp. A large file is left to the
    /// background.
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

    /// Returns where the record begins, or `None` if the write has to do without one.
    fn record_or_suspend(
        &self,
        state: &mut State,
        before: Stamp,
        offset: u64,
        data: &[u8],
    ) -> Result<Option<u64>> {
        let error = match self.record(state, before, offset, data) {
            Ok(start) => {
                state.is_suspended = false;
                self.history.suspended.clear(&self.path());
                return Ok(Some(start));
            }
            Err(error) => error,
        };
        let is_switched_off = error.is(ErrorKind::Unsupported);
        if !state.is_suspended && !is_switched_off {
            self.history.suspended.note(&self.path(), &error);
            tracing::warn!(
                "writes to {} are stored without history: {error}",
                self.path().display()
            );
        }
        state.is_suspended = true;
        // Otherwise recovery could redo the earlier writes over this one.
        self.flush(state)?;
        Ok(None)
    }

    /// Puts a write into the open segment, durably. Returns where its record begins.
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
        state.latest_time = unique_time(self.history.clock.label(), state.latest_time);

        let appender = &mut segment.appender;
        let start = appender.length();
        let mut recorded = appender.add_write(state.latest_time, offset, &state.old, data);
        if recorded.is_ok() {
            recorded = appender.sync();
        }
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
        let metadata = self.file.metadata()?;
        if !disk::path_leads_to(&path, disk::file_id(&metadata)) {
            // Recovery would not find it.
            return Err(Error::other(
                "another program has moved the file; have the machine open it again",
            ));
        }
        if metadata.nlink() > 1 {
            self.history.forget_if_still_live(&path, &self.file)?;
        }
        let head = Head {
            name: self.history.name_of(&path).into(),
            before,
            boot: self.history.clock.boot(),
            sequence: SEQUENCE.fetch_add(1, Ordering::Relaxed),
        };
        let blank = self.history.take_blank()?;
        match write_head(&blank.file, &head, hash).about(blank.path.display()) {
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
}

impl ActiveSegment {
    /// Completes the record of a write that has reached the file, and left it as `after`.
    fn note_success(&mut self, write: Write<'_>, after: Stamp) -> io::Result<()> {
        self.summary.after = Some(after);
        self.summary.add(write);
        self.appender.add_done(after)
    }

    /// Durably replaces the record of a write that failed with an empty one, so that recovery does
    /// not make the write.
    fn note_failure(&mut self, record_start: u64, time: i64, after: Stamp) -> io::Result<()> {
        self.summary.after = Some(after);
        self.appender.retract(record_start);
        self.appender.add_empty_write(time)?;
        self.appender.sync()?;
        self.appender.add_done(after)
    }
}

/// The time for a new write. Users name a write by its time, to the microsecond, so no two may
/// share one.
fn unique_time(now: i64, latest: i64) -> i64 {
    let may_be_taken = (latest - CLOCK_SET_BACK..=latest).contains(&now);
    if may_be_taken {
        latest + MICROSECOND
    } else {
        now
    }
}

fn write_head(blank: &File, head: &Head, hash: Option<Hash>) -> io::Result<Appender> {
    let mut appender = Appender::begin(blank.try_clone()?, head)?;
    if let Some(hash) = hash {
        appender.add_hash(hash)?;
    }
    Ok(appender)
}
