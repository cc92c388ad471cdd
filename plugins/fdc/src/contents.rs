//! Tells a disk from another that has been copied over its file, by what it holds.

use retrohost_plugin_api::{File, FileId, Metadata, Result};
use std::time::SystemTime;
use twox_hash::XxHash64;

/// A whole floppy. Of an 8 MB disk this is the directory and the first files, since no machine waits for more.
const HASHED_BYTES: usize = 337_568;

/// The hash of each drive's disk, which is taken again only when its file has changed.
#[derive(Default)]
pub struct DiskHashes([Option<(Stamp, u64)>; 16]);

type Stamp = (FileId, u64, SystemTime, SystemTime);

pub fn hash(bytes: &[u8]) -> u64 {
    XxHash64::oneshot(0, bytes)
}

impl DiskHashes {
    pub fn get(&mut self, drive: u8, disk: &File, metadata: &Metadata) -> Result<u64> {
        let stamp = (
            metadata.id,
            metadata.size,
            metadata.modified,
            metadata.changed,
        );
        let known = &mut self.0[usize::from(drive)];
        if let Some((known_stamp, sum)) = *known
            && known_stamp == stamp
        {
            return Ok(sum);
        }
        let mut sum = 0;
        let mut piece = [0; 16 << 10];
        for offset in (0..HASHED_BYTES).step_by(piece.len()) {
            let length = disk.read_at(offset as u64, &mut piece)?;
            sum = XxHash64::oneshot(sum, &piece[..length]);
        }
        *known = Some((stamp, sum));
        Ok(sum)
    }

    /// A write of ours may leave a file's times as they were, if they are coarse.
    pub fn forget(&mut self) {
        *self = Self::default();
    }
}
