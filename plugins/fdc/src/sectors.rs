//! Where CP/M's records lie on an Altair's tracks, and how a sector frames one.

use crate::geometry::Geometry;
use retrohost_cpm::{BLANK, RECORD};

/// The bytes in a sector.
pub const SECTOR: usize = 137;
const STOP: u8 = 0xff;

/// One sector of a disk.
#[derive(Clone, Copy, Debug)]
pub struct Sector {
    /// Its track.
    pub track: u16,
    /// Where it starts in that.
    pub offset: usize,
    /// Its number before the skew; none in the system layout, which the first tracks have.
    label: Option<u8>,
}

impl Geometry {
    fn sectors(&self) -> usize {
        usize::from(self.track_length) / SECTOR
    }

    fn sector(&self, track: u16, number: usize) -> Sector {
        let is_minidisk = self.sectors() == 16;
        // The 8 MB BIOS looks at seven bits of the track's number.
        let is_system = if is_minidisk {
            track < 4
        } else {
            track % 128 < 6
        };
        let place = if is_system || is_minidisk {
            number
        } else {
            number * 17 % 32
        };
        Sector {
            track,
            offset: place * SECTOR,
            label: (!is_system).then_some(number as u8),
        }
    }

    /// The sector that holds a record of the file system.
    pub fn sector_of(&self, record: usize) -> Sector {
        let (track, r) = (
            self.reserved + (record / self.sectors()) as u16,
            record % self.sectors(),
        );
        self.sector(
            track,
            if self.sectors() == 16 {
                2 * (r % 8) + r / 8
            } else {
                8 * (r % 4) + 2 * (r / 4 % 4) + r / 16
            },
        )
    }

    /// A track as it is formatted.
    pub fn blank_track(&self, track: u16) -> Vec<u8> {
        let mut bytes = vec![0; self.track_length.into()];
        (0..self.sectors()).for_each(|number| {
            self.sector(track, number)
                .write(&mut bytes, &[BLANK; RECORD])
        });
        bytes
    }
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

impl Sector {
    /// Where its data and its checksum lie.
    fn places(self) -> (usize, usize) {
        if self.label.is_some() {
            (7, 4)
        } else {
            (3, 132)
        }
    }

    fn checksum(self, bytes: &[u8]) -> u8 {
        if self.label.is_some() {
            sum(&bytes[2..4]).wrapping_add(sum(&bytes[5..135]))
        } else {
            sum(&bytes[3..131])
        }
    }

    /// The record in its bytes; none if its checksum is wrong.
    pub fn read(self, bytes: &[u8; SECTOR]) -> Option<&[u8]> {
        let (data, check) = self.places();
        (bytes[check] == self.checksum(bytes)).then(|| &bytes[data..][..RECORD])
    }

    /// Puts a record into its track.
    pub fn write(self, track: &mut [u8], record: &[u8; RECORD]) {
        let (bytes, (data, check)) = (&mut track[self.offset..][..SECTOR], self.places());
        bytes.fill(0);
        bytes[..3].copy_from_slice(&[
            self.track as u8 | 0x80,
            self.label.unwrap_or(0),
            self.label.is_none().into(),
        ]);
        bytes[data..][..RECORD].copy_from_slice(record);
        bytes[data + RECORD] = STOP;
        bytes[check] = self.checksum(bytes);
    }
}
