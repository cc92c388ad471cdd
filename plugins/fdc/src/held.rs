//! The one track that a machine has in memory.
//!
//! A machine reads a track before it writes it, and is never told of a disk change. So the track
//! that it read last goes back to the disk it came from, even if that has been taken out, and never
//! to a disk that has been moved or copied over that one's file.

use crate::contents::{self, DiskHashes};
use crate::wire::Track;
use retrohost_plugin_api::{Access, Error, File, FileId, Host, Result};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

const STATE_FILE: &str = "held.v1.json";

#[derive(Serialize, Deserialize)]
pub struct Held {
    /// Drive, number and length.
    track: (u8, u16, u16),
    disk: FileId,
    path: PathBuf,
    read_only: bool,
    /// Release 0.1.0 did not note this.
    #[serde(default)]
    contents: Option<Contents>,
}

/// Hashes of what the machine knows to be on the disk.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Contents {
    disk: u64,
    track: u64,
}

fn key(track: Track) -> (u8, u16, u16) {
    (track.drive, track.number, track.length)
}

impl Held {
    /// `data` is the track, as it has just been read from `disk`.
    pub fn new(track: Track, data: &[u8], disk: &File, hashes: &mut DiskHashes) -> Result<Self> {
        let metadata = disk.metadata()?;
        let contents = Contents {
            disk: hashes.get(track.drive, disk, &metadata)?,
            track: contents::hash(data),
        };
        Ok(Self {
            track: key(track),
            disk: metadata.id,
            path: disk.path(),
            read_only: metadata.read_only,
            contents: Some(contents),
        })
    }

    /// The machine's own write does not make a disk another one.
    pub fn note_write(&mut self, disk: &File, hashes: &mut DiskHashes) {
        if disk
            .metadata()
            .is_ok_and(|metadata| metadata.id == self.disk)
        {
            self.contents = self.present_contents(disk, hashes).ok();
        }
    }

    fn present_contents(&self, disk: &File, hashes: &mut DiskHashes) -> Result<Contents> {
        let (drive, number, length) = self.track;
        let mut data = vec![0; length.into()];
        disk.read_at(
            Track {
                drive,
                number,
                length,
            }
            .offset(),
            &mut data,
        )?;
        Ok(Contents {
            disk: hashes.get(drive, disk, &disk.metadata()?)?,
            track: contents::hash(&data),
        })
    }

    /// The machine keeps its track while the session restarts, perhaps with other disks.
    pub fn hand_on(&self, host: &Host) -> Result<()> {
        host.state.save(STATE_FILE, self)
    }

    /// What the run before handed on. It is taken away, since after a crash it would be out of date.
    pub fn take_over(host: &Host) -> Option<Self> {
        let held: Self = host.state.load(STATE_FILE).ok()??;
        host.state.remove_file(STATE_FILE).ok()?;
        host.root
            .metadata(&held.path)
            .is_ok_and(|facts| facts.id == held.disk)
            .then_some(held)
    }
}

/// The disk that a write of `track` belongs on.
pub fn destination(
    held: Option<&Held>,
    host: &Host,
    track: Track,
    hashes: &mut DiskHashes,
) -> Result<File> {
    let in_drive = host.drives.disk(track.drive);
    let Some(held) = held.filter(|held| held.track == key(track)) else {
        return in_drive;
    };
    let is_same_file = |disk: &File| {
        disk.metadata()
            .is_ok_and(|metadata| metadata.id == held.disk)
    };
    let disk = match in_drive {
        Ok(disk) if is_same_file(&disk) => disk,
        _ => host.root.open(
            &held.path,
            if held.read_only {
                Access::Read
            } else {
                Access::Write
            },
        )?,
    };
    let present = held.present_contents(&disk, hashes)?;
    if is_same_file(&disk) && held.contents.is_none_or(|contents| contents == present) {
        return Ok(disk);
    }
    Err(Error::other(format!(
        "{} has been replaced since the machine read this track",
        held.path.display()
    )))
}
