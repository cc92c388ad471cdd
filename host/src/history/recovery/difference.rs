//! Keeps the version of a file that recovery does not leave in place.
//!
//! It is stored as a segment that leads from the file as it was found to the file with the writes.
//! A segment can be walked both ways, so either version can be rebuilt from the other.

use super::verdict::{Evidence, Verdict};
use crate::base::copy;
use crate::base::staged::Staged;
use crate::history::History;
use crate::history::clock::MICROSECOND;
use crate::history::entry::{HistoryEntry, Kind};
use crate::history::fingerprint::Fingerprint;
use crate::history::segment::{Appender, Head, Segment};
use crate::history::syncer::SyncMode;
use retrohost_plugin_api::{Error, Result};
use std::fs::File;
use std::io;
use std::path::Path;

struct Difference<'a> {
    /// `Writes` if the file gets the writes, and `Rescued` if it stays as it is.
    kind: Kind,
    /// Of the first write.
    time: i64,
    found: Fingerprint,
    evidence: &'a Evidence<'a>,
}

impl History {
    /// Archives the difference as the entry `number`, unless nothing would be lost without it. A
    /// failure is only logged.
    pub(super) fn keep_other_version(
        &self,
        path: &Path,
        evidence: &Evidence<'_>,
        verdict: &Verdict,
        number: u64,
    ) {
        if evidence.overlay.is_in_place() {
            return;
        }
        let kind = if !verdict.writes_belong {
            Kind::Rescued
        } else if verdict.is_guess || !evidence.overlay.is_journalled() {
            Kind::Writes
        } else {
            // The writes cover only bytes that are in the journal anyway.
            return;
        };
        let time = match evidence.writes().last() {
            Some(last) if kind == Kind::Rescued => last.time + MICROSECOND,
            _ => self.clock.label(),
        };
        let difference = Difference {
            kind,
            time,
            found: verdict.found,
            evidence,
        };
        if let Err(error) = self.archive_difference(path, &difference, number) {
            tracing::warn!(
                "one version of {} after the crash is not kept: {error}",
                path.display()
            );
        }
    }

    fn archive_difference(
        &self,
        path: &Path,
        difference: &Difference<'_>,
        number: u64,
    ) -> Result<()> {
        let head = Head {
            name: self.name_of(path).into(),
            before: difference.evidence.stamp,
            boot: self.clock.boot(),
            sequence: 0,
        };
        let _archiving = self.archiving.read_recursive();
        // An entry's name follows from its contents, so those are written to a nameless file first.
        let scratch = tempfile::tempfile_in(&self.folder)?;
        let length = difference.write_segment(&scratch, &head)?;
        let Some(mut entry) = self.read_entry(&scratch, number)? else {
            return Err(Error::other("it cannot be read back"));
        };
        entry.kind = difference.kind;
        if entry.kind == Kind::Rescued {
            entry.count = 1;
        }

        let target = self
            .archive(path)
            .prepare(&head.name, &entry, SyncMode::Now)?;
        let staged = Staged::at(&target)?;
        copy::contents(&scratch, staged.file())?;
        staged.commit(true)?;
        self.janitor.note_added(length);
        Ok(())
    }

    fn read_entry(&self, file: &File, number: u64) -> Result<Option<HistoryEntry>> {
        let Some(segment) = Segment::read(file)? else {
            return Ok(None);
        };
        Ok(segment.summary().entry(number, self.clock.running_time()))
    }
}

impl Difference<'_> {
    /// Returns the segment's length.
    fn write_segment(&self, file: &File, head: &Head) -> io::Result<u64> {
        let mut appender = Appender::begin(file.try_clone()?, head)?;
        if let Some(hash) = self.found.hash() {
            appender.add_hash(hash)?;
        }
        let mut time = self.time;
        for write in self.evidence.overlay.missing_writes() {
            appender.add_write(time, write.offset, write.old, write.new)?;
            // A rescue counts as one state. Otherwise each write is a state, and needs a time of
            // its own.
            if self.kind != Kind::Rescued {
                time += MICROSECOND;
            }
        }
        appender.trim()?;
        Ok(appender.length())
    }
}
