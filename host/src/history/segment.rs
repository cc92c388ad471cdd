//! The journal's file format. A segment holds one burst of writes to one file.
//!
//! It is a magic line and then records: `crc:u32 length:u32 kind:u8 payload`, little-endian. The
//! CRC covers kind and payload and is seeded with the record's position. The first bad record ends
//! it.
//!
//! | Kind | Payload | |
//! | --- | --- | --- |
//! | 1 head | stamp, boot id (36 bytes), `sequence:u64`, name | the file before the first write |
//! | 2 write | `time:i64 offset:u64 old_length:u32`, old bytes, new bytes | synced before the file is touched |
//! | 3 done | stamp | the file after that write; synced only along with the next |
//! | 4 hash | `hash:u64` | of the file before the first write; it comes once the file has been read |
//!
//! A stamp is `size:u64 modified:i64 changed:i64`. Version 1 has no sequence and no hash, and is
//! still read.

use super::clock::BootId;
use super::fingerprint::Hash;
use super::summary::Summary;
use crate::base::disk::{self, Stamp};
use crate::base::sync;
use retrohost_plugin_api::{Context, Result, boundary};
use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

const MAGIC: &[u8] = b"retrohost journal 2\n";
const MAGIC_1: &[u8] = b"retrohost journal 1\n";

// The kinds of record.
const HEAD: u8 = 1;
const WRITE: u8 = 2;
const DONE: u8 = 3;
const HASH: u8 = 4;

// The frame that comes before a record's kind and payload.
const CRC_FIELD: Range<usize> = 0..4;
const LENGTH_FIELD: Range<usize> = 4..8;
const FRAME_LENGTH: usize = 8;

const STAMP_LENGTH: usize = 24;
/// A whole `DONE` record: frame, kind and stamp.
const DONE_LENGTH: u64 = (FRAME_LENGTH + 1 + STAMP_LENGTH) as u64;
const MAX_HEAD: usize = 8192;
/// A write at or past this offset can only be damage. The limit keeps sums of offsets from
/// overflowing.
const OFFSET_LIMIT: u64 = 1 << 62;

/// The most that one record holds.
pub const MAX_WRITE: usize = 1 << 20;
/// The length at which a segment is closed.
const FULL_LENGTH: u64 = 2 << 20;
/// The most that is read of a segment. It exceeds all that a crash can leave active, which a rescue
/// holds in one.
const MAX_SEGMENT: u64 = 64 << 20;
/// A segment grows by zeroed steps, since a sync that changes no length costs far less.
const MIN_GROWTH: u64 = 32 << 10;
const MAX_GROWTH: u64 = 64 << 10;

/// A segment is not modified later than this many nanoseconds after its last write, unless it is
/// copied.
const MAX_TIME_TO_ARCHIVE: i64 = 60_000_000_000;

fn stamp_bytes(stamp: Stamp) -> Vec<u8> {
    [
        stamp.size.to_le_bytes(),
        stamp.modified.to_le_bytes(),
        stamp.changed.to_le_bytes(),
    ]
    .concat()
}

fn checksum(position: u64, body: &[u8]) -> u32 {
    let mut crc = crc32fast::Hasher::new_with_initial(position as u32);
    crc.update(body);
    crc.finalize()
}

#[derive(Clone)]
pub struct Head {
    /// What the history calls the file.
    pub name: PathBuf,
    pub before: Stamp,
    pub boot: BootId,
    /// Orders the segments that one process left open. It is 0 in version 1.
    pub sequence: u64,
}

impl Head {
    /// Reads no more of a segment than its head.
    pub fn read(file: &File) -> Result<Option<Self>> {
        let mut bytes = vec![0; MAX_HEAD];
        disk::read_at(file, 0, &mut bytes)?;
        Ok(Self::parse(&bytes).map(|(head, _)| head))
    }

    pub fn read_at(path: &Path) -> Result<Option<Self>> {
        Self::read(&disk::open_plain(path)?).about(path.display())
    }

    /// Also returns where it ends.
    fn parse(bytes: &[u8]) -> Option<(Self, usize)> {
        let is_version_1 = bytes.starts_with(MAGIC_1);
        let (kind, mut fields) = record_at(bytes, MAGIC.len())?;
        if kind != HEAD || !(is_version_1 || bytes.starts_with(MAGIC)) {
            return None;
        }
        let before = fields.stamp()?;
        let boot = fields.take()?;
        let sequence = if is_version_1 {
            0
        } else {
            u64::from_le_bytes(fields.take()?)
        };
        let name = OsStr::from_bytes(&bytes[fields.range.clone()]).into();
        let head = Self {
            name,
            before,
            boot,
            sequence,
        };
        Some((head, fields.range.end))
    }
}

/// A segment that is being written.
pub struct Appender {
    file: File,
    end: u64,
    allocated: u64,
    record: Vec<u8>,
}

impl Appender {
    /// Begins a segment in an empty file. The head is synced along with the first write.
    pub fn begin(file: File, head: &Head) -> io::Result<Self> {
        file.write_all_at(MAGIC, 0)?;
        let mut appender = Self {
            file,
            end: MAGIC.len() as u64,
            allocated: 0,
            record: Vec::new(),
        };
        let stamp = stamp_bytes(head.before);
        let sequence = head.sequence.to_le_bytes();
        let name = head.name.as_os_str().as_bytes();
        appender.append(HEAD, &[&stamp, &head.boot, &sequence, name])?;
        Ok(appender)
    }

    /// Takes up a segment that a crash left open, after its last good record.
    pub fn resume(file: File, found: &Segment) -> Self {
        Self {
            file,
            end: found.end as u64,
            allocated: u64::MAX,
            record: Vec::new(),
        }
    }

    pub fn length(&self) -> u64 {
        self.end
    }

    pub fn is_full(&self) -> bool {
        self.end >= FULL_LENGTH
    }

    /// Records a write.
    pub fn add_write(&mut self, time: i64, offset: u64, old: &[u8], new: &[u8]) -> io::Result<()> {
        let time = time.to_le_bytes();
        let offset = offset.to_le_bytes();
        let old_length = (old.len() as u32).to_le_bytes();
        self.append(WRITE, &[&time, &offset, &old_length, old, new])
    }

    /// Records a write without bytes, which announces a change of stamp.
    pub fn add_empty_write(&mut self, time: i64) -> io::Result<()> {
        self.add_write(time, 0, &[], &[])
    }

    /// Records how the latest write left the file.
    pub fn add_done(&mut self, after: Stamp) -> io::Result<()> {
        self.append(DONE, &[&stamp_bytes(after)])
    }

    pub fn add_hash(&mut self, before: Hash) -> io::Result<()> {
        self.append(HASH, &[&before.to_bytes()])
    }

    pub fn sync(&self) -> io::Result<()> {
        sync::data(&self.file)
    }

    /// Takes back all that came after the segment had `length`.
    pub fn retract(&mut self, length: u64) {
        self.end = length;
    }

    /// Cuts off the unused room.
    pub fn trim(&self) -> io::Result<()> {
        self.file.set_len(self.end)
    }

    fn append(&mut self, kind: u8, fields: &[&[u8]]) -> io::Result<()> {
        self.record.clear();
        self.record.extend_from_slice(&[0; FRAME_LENGTH]);
        self.record.push(kind);
        for field in fields {
            self.record.extend_from_slice(field);
        }
        let (frame, body) = self.record.split_at_mut(FRAME_LENGTH);
        frame[CRC_FIELD].copy_from_slice(&checksum(self.end, body).to_le_bytes());
        frame[LENGTH_FIELD].copy_from_slice(&(body.len() as u32).to_le_bytes());

        let end = self.end + self.record.len() as u64;
        self.file.write_all_at(&self.record, self.end)?;
        // A `DONE` never has to grow the segment, since the record before it leaves room.
        if kind != DONE && end + DONE_LENGTH > self.allocated {
            self.allocate_after(end)?;
        }
        self.end = end;
        Ok(())
    }

    fn allocate_after(&mut self, end: u64) -> io::Result<()> {
        static ZEROS: [u8; MIN_GROWTH as usize] = [0; MIN_GROWTH as usize];
        let target = end + end.clamp(MIN_GROWTH, MAX_GROWTH);
        self.allocated = end;
        while self.allocated < target {
            self.file.write_all_at(&ZEROS, self.allocated)?;
            self.allocated += MIN_GROWTH;
        }
        Ok(())
    }
}

/// A write record. `old` and `new` are ranges of the segment's bytes.
struct Record {
    time: i64,
    offset: u64,
    old: Range<usize>,
    new: Range<usize>,
    after: Option<Stamp>,
}

/// One journalled write.
#[derive(Clone, Copy)]
pub struct Write<'a> {
    pub time: i64,
    pub offset: u64,
    /// Shorter than `new` where the write grew the file.
    pub old: &'a [u8],
    pub new: &'a [u8],
}

impl Write<'_> {
    pub fn end(&self) -> u64 {
        self.offset + self.new.len() as u64
    }
}

/// A segment that has been read.
pub struct Segment {
    pub head: Head,
    /// Of the file before the first write.
    pub hash: Option<Hash>,
    records: Vec<Record>,
    bytes: Vec<u8>,
    end: usize,
}

impl Segment {
    /// Reads up to the first bad record; `None` if not even the head is good.
    pub fn read(file: &File) -> Result<Option<Self>> {
        let mut bytes = vec![0; file.metadata()?.len().min(MAX_SEGMENT) as usize];
        let length = disk::read_at(file, 0, &mut bytes)?;
        bytes.truncate(length);
        Ok(Self::parse(bytes))
    }

    fn parse(bytes: Vec<u8>) -> Option<Self> {
        let (head, mut end) = Head::parse(&bytes)?;
        let mut records = Vec::<Record>::new();
        let mut hash = None;
        while let Some((kind, mut fields)) = record_at(&bytes, end) {
            match kind {
                WRITE => records.push(fields.write()?),
                DONE => {
                    let Some(latest) = records.last_mut() else {
                        break;
                    };
                    latest.after = fields.stamp();
                }
                HASH => hash = fields.take().and_then(Hash::from_bytes),
                _ => break,
            }
            end = fields.range.end;
        }
        Some(Self {
            head,
            hash,
            records,
            bytes,
            end,
        })
    }

    pub fn writes(&self) -> impl DoubleEndedIterator<Item = Write<'_>> {
        self.records
            .iter()
            .filter(|record| !record.new.is_empty())
            .map(|record| Write {
                time: record.time,
                offset: record.offset,
                old: &self.bytes[record.old.clone()],
                new: &self.bytes[record.new.clone()],
            })
    }

    /// Every stamp that the file had before and between the writes.
    pub fn stamps(&self) -> impl Iterator<Item = Stamp> {
        std::iter::once(self.head.before)
            .chain(self.records.iter().filter_map(|record| record.after))
    }

    /// The time of the last write, if it is still under way or a crash came before its stamp was
    /// stored.
    pub fn unfinished_write(&self) -> Option<i64> {
        let last = self.records.last()?;
        if last.after.is_some() {
            return None;
        }
        Some(last.time)
    }

    /// Whether `file`, which holds the segment, was copied by a program that does not keep times,
    /// such as `cp -r`. Then the time of the journalled file says nothing either.
    pub fn has_lost_its_time(&self, file: &Metadata) -> bool {
        let Some(last) = self.records.last() else {
            return false;
        };
        let last_stamp = self.records.iter().rev().find_map(|record| record.after);
        let last_write = last_stamp.map_or(last.time, |stamp| stamp.changed.max(last.time));
        let modified = Stamp::of(file).modified;
        match file.created().map(boundary::unix_nanos) {
            Ok(made) => made > last_write && modified >= made,
            Err(_) => modified > last_write.saturating_add(MAX_TIME_TO_ARCHIVE),
        }
    }

    pub fn summary(&self) -> Summary {
        let mut summary = Summary::new(self.head.before, self.hash);
        for write in self.writes() {
            summary.add(write);
        }
        summary.after = self.records.last().and_then(|record| record.after);
        summary
    }

    /// Makes the first `count` writes in `file`.
    pub fn redo(&self, file: &File, count: usize) -> io::Result<()> {
        for write in self.writes().take(count) {
            file.write_all_at(write.new, write.offset)?;
        }
        Ok(())
    }

    /// Takes all writes back in `file`.
    pub fn undo(&self, file: &File) -> io::Result<()> {
        for write in self.writes().rev() {
            // What lay past the end then is zeros in any gap, or is cut off below.
            let mut old = write.old.to_vec();
            old.resize(write.new.len(), 0);
            file.write_all_at(&old, write.offset)?;
        }
        file.set_len(self.head.before.size)
    }
}

/// The kind and payload of the record at `position`, if it is whole and its CRC is right.
fn record_at(bytes: &[u8], position: usize) -> Option<(u8, Fields<'_>)> {
    let mut fields = Fields {
        bytes,
        range: position..bytes.len(),
    };
    let crc = u32::from_le_bytes(fields.take()?);
    let length = u32::from_le_bytes(fields.take()?);
    fields.range.end = fields.range.start.checked_add(length as usize)?;
    let body = bytes.get(fields.range.clone())?;
    if checksum(position as u64, body) != crc {
        return None;
    }
    let kind = u8::from_le_bytes(fields.take()?);
    Some((kind, fields))
}

/// The part of a record that has not been read yet.
struct Fields<'a> {
    bytes: &'a [u8],
    range: Range<usize>,
}

impl Fields<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let field = *self.bytes.get(self.range.clone())?.first_chunk()?;
        self.range.start += N;
        Some(field)
    }

    fn stamp(&mut self) -> Option<Stamp> {
        Some(Stamp {
            size: u64::from_le_bytes(self.take()?),
            modified: i64::from_le_bytes(self.take()?),
            changed: i64::from_le_bytes(self.take()?),
            inode: 0,
        })
    }

    fn write(&mut self) -> Option<Record> {
        let time = i64::from_le_bytes(self.take()?);
        let offset = u64::from_le_bytes(self.take()?);
        let old_length = u32::from_le_bytes(self.take()?) as usize;
        // The old bytes are never more than the new.
        if old_length > self.range.len() / 2 || offset >= OFFSET_LIMIT {
            return None;
        }
        let split = self.range.start + old_length;
        Some(Record {
            time,
            offset,
            old: self.range.start..split,
            new: split..self.range.end,
            after: None,
        })
    }
}
