//! An Altair with an FDC+.

use crate::{Wire, noise};
use std::io;

pub const TRACK: usize = 4384;

/// An 8 inch image.
pub fn floppy(seed: u64) -> Vec<u8> {
    noise(seed, 77 * TRACK + 96)
}

pub fn track_of(image: &[u8], track: u16) -> &[u8] {
    &image[usize::from(track) * TRACK..][..TRACK]
}

pub fn set_track(image: &mut [u8], track: u16, data: &[u8]) {
    image[usize::from(track) * TRACK..][..TRACK].copy_from_slice(data);
}

pub fn sealed(body: &[u8]) -> Vec<u8> {
    [
        body,
        &body
            .iter()
            .fold(0_u16, |sum, &byte| sum.wrapping_add(byte.into()))
            .to_le_bytes(),
    ]
    .concat()
}

pub fn frame(name: &[u8; 4], first: u16, second: u16) -> Vec<u8> {
    sealed(&[name.as_slice(), &first.to_le_bytes(), &second.to_le_bytes()].concat())
}

/// The code of the reply that ended the try.
pub fn write_track(wire: &Wire, drive: u16, track: u16, data: &[u8]) -> io::Result<u8> {
    wire.try_send(&frame(b"WRIT", drive << 12 | track, TRACK as u16))?;
    let mut reply = wire.try_read(10)?;
    if reply == frame(b"WRIT", 0, 0) {
        wire.try_send(&sealed(data))?;
        reply = wire.try_read(10)?;
        assert_eq!(reply, frame(b"WSTA", reply[4].into(), 0));
    }
    Ok(reply[4])
}

pub struct Altair(pub Wire);

impl Altair {
    /// The map of mounted drives.
    #[track_caller]
    pub fn stat(&self) -> u16 {
        self.0.send(&frame(b"STAT", 0xff, 0));
        let reply = self.0.read(10);
        let map = u16::from_le_bytes([reply[6], reply[7]]);
        assert_eq!(reply, frame(b"STAT", 0, map));
        map
    }

    #[track_caller]
    pub fn read(&self, drive: u16, track: u16) -> Vec<u8> {
        self.0
            .send(&frame(b"READ", drive << 12 | track, TRACK as u16));
        let block = self.0.read(TRACK + 2);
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
