//! Folders and files, as the console is told of them.

use jiff::Timestamp;
use jiff::tz::Offset;
use retrohost_mmce_core::{MAX_NAME_LENGTH, RECORD, Record};
use retrohost_plugin_api::{Clock, Metadata, Result, Store};
use std::ffi::OsString;
use std::path::Path;

/// The names in a folder when it was opened.
pub struct Listing(Vec<OsString>);

impl Listing {
    pub fn open(root: &Store, folder: &Path) -> Result<Self> {
        Ok(Self(
            root.names(folder)?
                .into_iter()
                .filter(|name| name.len() <= MAX_NAME_LENGTH)
                .collect(),
        ))
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// The first entry from `index` on that leads to a file or folder, with the index after it.
    pub fn next(&self, root: &Store, folder: &Path, index: u32) -> Option<(u32, &[u8], Metadata)> {
        let mut rest = (index..=u32::MAX).zip(self.0.get(index as usize..)?);
        rest.find_map(|(index, name)| {
            Some((
                index + 1,
                name.as_encoded_bytes(),
                root.metadata(folder.join(name)).ok()?,
            ))
        })
    }
}

pub fn record(clock: &Clock, found: &Metadata, is_read_only: bool) -> [u8; RECORD] {
    let times = [found.created, found.accessed, found.modified].map(|time| {
        let offset = Offset::from_seconds(clock.utc_offset(time)).unwrap_or(Offset::UTC);
        let local = offset.to_datetime(Timestamp::try_from(time).unwrap_or_default());
        (
            local.year() as u16,
            [
                local.month(),
                local.day(),
                local.hour(),
                local.minute(),
                local.second(),
            ]
            .map(|part| part as u8),
        )
    });
    Record {
        is_folder: found.is_folder,
        is_read_only: is_read_only || found.read_only,
        size: found.size,
        times,
    }
    .encode()
}
