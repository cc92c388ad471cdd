//! An Altair with an FDC+.

use crate::{Wire, noise};
use std::io;

pub const TRACK: usize = 4384;
pub const TRACKS_PER_FLOPPY: u16 = 77;
/// A name of four letters, two words and a checksum.
pub const FRAME_SIZE: usize = 10;
pub const CHECKSUM_SIZE: usize = 2;
/// The offsets of a frame's words. In a reply, the first is its code.
const FIRST_WORD: usize = 4;
const SECOND_WORD: usize = 6;
const DRIVE_SHIFT: u32 = 12;
const NO_DRIVE_SELECTED: u16 = 0xff;
/// What many images have after their last track.
const PADDING: usize = 96;

/// An 8 inch image.
pub fn floppy(seed: u64) -> Vec<u8> {
    noise(seed, usize::from(TRACKS_PER_FLOPPY) * TRACK + PADDING)
}

pub fn track_of(image: &[u8], track: u16) -> &[u8] {
    &image[usize::from(track) * TRACK..][..TRACK]
}

pub fn set_track(image: &mut [u8], track: u16, data: &[u8]) {
    image[usize::from(track) * TRACK..][..TRACK].copy_from_slice(data);
}

/// `body` and its checksum.
pub fn sealed(body: &[u8]) -> Vec<u8> {
    let sum = body
        .iter()
        .fold(0_u16, |sum, &byte| sum.wrapping_add(byte.into()));
    [body, &sum.to_le_bytes()].concat()
}

pub fn frame(name: &[u8; 4], first: u16, second: u16) -> Vec<u8> {
    sealed(&[name.as_slice(), &first.to_le_bytes(), &second.to_le_bytes()].concat())
}

fn track_request(name: [u8; 4], drive: u16, track: u16) -> Vec<u8> {
    frame(&name, (drive << DRIVE_SHIFT) | track, TRACK as u16)
}

/// Returns the code of the last reply, which is 0 for success.
pub fn write_track(wire: &Wire, drive: u16, track: u16, data: &[u8]) -> io::Result<u8> {
    wire.try_send(&track_request(*b"WRIT", drive, track))?;
    let mut reply = wire.try_read(FRAME_SIZE)?;
    if reply == frame(b"WRIT", 0, 0) {
        wire.try_send(&sealed(data))?;
        reply = wire.try_read(FRAME_SIZE)?;
        assert_eq!(reply, frame(b"WSTA", reply[FIRST_WORD].into(), 0));
    }
    Ok(reply[FIRST_WORD])
}

pub struct Altair(pub Wire);

impl Altair {
    /// A bit for each drive that holds a disk.
    #[track_caller]
    pub fn stat(&self) -> u16 {
        self.0.send(&frame(b"STAT", NO_DRIVE_SELECTED, 0));
        let reply = self.0.read(FRAME_SIZE);
        let map = u16::from_le_bytes([reply[SECOND_WORD], reply[SECOND_WORD + 1]]);
        assert_eq!(reply, frame(b"STAT", 0, map));
        map
    }

    #[track_caller]
    pub fn read(&self, drive: u16, track: u16) -> Vec<u8> {
        self.0.send(&track_request(*b"READ", drive, track));
        let block = self.0.read(TRACK + CHECKSUM_SIZE);
        assert!(block == sealed(&block[..TRACK]), "a bad checksum");
        block[..TRACK].to_vec()
    }

    pub fn try_write(&self, drive: u16, track: u16, data: &[u8]) -> io::Result<u8> {
        write_track(&self.0, drive, track, data)
    }

    #[track_caller]
    pub fn write(&self, drive: u16, track: u16, data: &[u8]) {
        assert_eq!(
            self.try_write(drive, track, data).unwrap(),
            0,
            "the write was refused"
        );
    }
}
