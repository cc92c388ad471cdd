//! Hashes of disks, which show when another disk has been copied over an image's file.

use crate::wire::DRIVES;
use retrohost_plugin_api::{File, FileId, Metadata, Result};
use std::time::SystemTime;
use twox_hash::XxHash64;

/// A whole floppy. Of an 8 MB disk this is the directory and the first files: no machine would wait
/// while all of it is hashed.
const HASHED_BYTES: usize = 337_568;
const CHUNK_SIZE: usize = 16 * 1024;

/// The hash of each drive's disk, which is computed again only when its file has changed.
#[derive(Default)]
pub struct DiskHashes {
    drives: [Option<CachedHash>; DRIVES],
}

#[derive(Clone, Copy)]
struct CachedHash {
    version: FileVersion,
    hash: u64,
}

/// The metadata that changes when a file is written or replaced.
#[derive(Clone, Copy, PartialEq)]
struct FileVersion {
    id: FileId,
    size: u64,
    modified: SystemTime,
    changed: SystemTime,
}

pub fn hash(bytes: &[u8]) -> u64 {
    XxHash64::oneshot(0, bytes)
}

impl DiskHashes {
    pub fn get(&mut self, drive: u8, disk: &File, metadata: &Metadata) -> Result<u64> {
        let version = FileVersion {
            id: metadata.id,
            size: metadata.size,
            modified: metadata.modified,
            changed: metadata.changed,
        };
        let slot = &mut self.drives[usize::from(drive)];
        if let Some(cached) = *slot
            && cached.version == version
        {
            return Ok(cached.hash);
        }
        let hash = hash_disk(disk)?;
        *slot = Some(CachedHash { version, hash });
        Ok(hash)
    }

    /// Needed after a write of ours, which may leave a file's times as they were if they are
    /// coarse.
    pub fn clear(&mut self) {
        *self = Self::default();
    }
}

/// Each chunk's hash is the seed of the next.
fn hash_disk(disk: &File) -> Result<u64> {
    let mut hash = 0;
    let mut chunk = [0; CHUNK_SIZE];
    for offset in (0..HASHED_BYTES).step_by(CHUNK_SIZE) {
        let length = disk.read_at(offset as u64, &mut chunk)?;
        hash = XxHash64::oneshot(hash, &chunk[..length]);
    }
    Ok(hash)
}
