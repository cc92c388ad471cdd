//! Folders and files, as the console is told of them.

use jiff::Timestamp;
use jiff::tz::Offset;
use retrohost_mmce_core::{MAX_NAME_LENGTH, RECORD, Record, Time};
use retrohost_plugin_api::{Clock, Metadata, Result, Store};
use std::ffi::OsString;
use std::path::Path;
use std::time::SystemTime;

/// The names in a folder when it was opened.
pub struct Listing {
    names: Vec<OsString>,
}

pub struct Entry<'a> {
    pub name: &'a [u8],
    pub metadata: Metadata,
    /// Where the listing goes on.
    pub next_index: u32,
}

impl Listing {
    pub fn open(root: &Store, folder: &Path) -> Result<Self> {
        let mut names = root.names(folder)?;
        names.retain(|name| name.len() <= MAX_NAME_LENGTH);
        Ok(Self { names })
    }

    pub fn name_count(&self) -> usize {
        self.names.len()
    }

    /// The first entry from index `start` on that leads to a file or folder.
    pub fn entry_from(&self, root: &Store, folder: &Path, start: u32) -> Option<Entry<'_>> {
        for (index, name) in self.names.iter().enumerate().skip(start as usize) {
            if let Ok(metadata) = root.metadata(folder.join(name)) {
                return Some(Entry {
                    name: name.as_encoded_bytes(),
                    metadata,
                    next_index: index as u32 + 1,
                });
            }
        }
        None
    }
}

fn local_time(clock: &Clock, time: SystemTime) -> Time {
    let offset = Offset::from_seconds(clock.utc_offset(time)).unwrap_or(Offset::UTC);
    let local = offset.to_datetime(Timestamp::try_from(time).unwrap_or_default());
    Time {
        year: local.year() as u16,
        month: local.month() as u8,
        day: local.day() as u8,
        hour: local.hour() as u8,
        minute: local.minute() as u8,
        second: local.second() as u8,
    }
}

pub fn record(clock: &Clock, metadata: &Metadata, is_read_only: bool) -> [u8; RECORD] {
    let record = Record {
        is_folder: metadata.is_folder,
        is_read_only: is_read_only || metadata.read_only,
        size: metadata.size,
        created: local_time(clock, metadata.created),
        accessed: local_time(clock, metadata.accessed),
        modified: local_time(clock, metadata.modified),
    };
    record.encode()
}
