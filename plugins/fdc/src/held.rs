//! The one track that a machine has in memory.
//!
//! A machine reads a track before it writes it, and is never told of a disk change. So the track
//! that it read last goes back to the disk it came from, even if that has been taken out, and never
//! to a disk that has been moved or copied over that one's file.

use crate::hashes::{DiskHashes, hash};
use crate::wire::Track;
use retrohost_plugin_api::{Access, Error, File, FileId, Host, Result};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

const STATE_FILE: &str = "held.v1.json";

#[derive(Serialize, Deserialize)]
pub struct HeldTrack {
    /// Drive, number and length, which the state file has as an array.
    track: (u8, u16, u16),
    disk: FileId,
    path: PathBuf,
    read_only: bool,
    /// Release 0.1.0 did not save this.
    #[serde(default)]
    contents: Option<Contents>,
}

/// Hashes of what the machine knows to be on the disk.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Contents {
    disk: u64,
    track: u64,
}

impl HeldTrack {
    /// `data` is the track, as it has just been read from `disk`.
    pub fn new(track: Track, data: &[u8], disk: &File, hashes: &mut DiskHashes) -> Result<Self> {
        let metadata = disk.metadata()?;
        let contents = Contents {
            disk: hashes.get(track.drive, disk, &metadata)?,
            track: hash(data),
        };
        Ok(Self {
            track: (track.drive, track.number, track.length),
            disk: metadata.id,
            path: disk.path(),
            read_only: metadata.read_only,
            contents: Some(contents),
        })
    }

    /// Updates the hashes after the machine's own write, which does not make the disk another one.
    pub fn note_write(&mut self, disk: &File, hashes: &mut DiskHashes) {
        if self.is_from(disk) {
            self.contents = self.current_contents(disk, hashes).ok();
        }
    }

    /// The machine keeps its track while the session restarts, perhaps with other disks.
    pub fn save(&self, host: &Host) -> Result<()> {
        host.state.save(STATE_FILE, self)
    }

    /// What the previous run saved. The file is removed, since after a crash it would be out of
    /// date.
    pub fn restore(host: &Host) -> Option<Self> {
        let Ok(Some(held)) = host.state.load::<Self>(STATE_FILE) else {
            return None;
        };
        host.state.remove_file(STATE_FILE).ok()?;
        let metadata = host.root.metadata(&held.path).ok()?;
        if metadata.id != held.disk {
            return None;
        }
        Some(held)
    }

    fn track(&self) -> Track {
        let (drive, number, length) = self.track;
        Track {
            drive,
            number,
            length,
        }
    }

    /// Whether `disk` is the file that the track was read from.
    fn is_from(&self, disk: &File) -> bool {
        disk.metadata()
            .is_ok_and(|metadata| metadata.id == self.disk)
    }

    fn current_contents(&self, disk: &File, hashes: &mut DiskHashes) -> Result<Contents> {
        let track = self.track();
        let mut data = vec![0; track.length.into()];
        disk.read_at(track.offset(), &mut data)?;
        Ok(Contents {
            disk: hashes.get(track.drive, disk, &disk.metadata()?)?,
            track: hash(&data),
        })
    }

    /// Opens the file by its path, for when it is no longer in the drive.
    fn reopen(&self, host: &Host) -> Result<File> {
        let access = if self.read_only {
            Access::Read
        } else {
            Access::Write
        };
        host.root.open(&self.path, access)
    }
}

/// The disk that a write of `track` belongs on.
pub fn destination(
    held: Option<&HeldTrack>,
    host: &Host,
    track: Track,
    hashes: &mut DiskHashes,
) -> Result<File> {
    let in_drive = host.drives.disk(track.drive);
    let held = match held {
        Some(held) if held.track() == track => held,
        _ => return in_drive,
    };
    let disk = match in_drive {
        Ok(disk) if held.is_from(&disk) => disk,
        _ => held.reopen(host)?,
    };
    let current = held.current_contents(&disk, hashes)?;
    let is_unchanged = held.contents.is_none_or(|contents| contents == current);
    if !held.is_from(&disk) || !is_unchanged {
        return Err(Error::other(format!(
            "{} has been replaced since the machine read this track",
            held.path.display()
        )));
    }
    Ok(disk)
}
