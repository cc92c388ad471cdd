//! The Altair's hard-sectored disks. An image holds whole sectors of 137 bytes, each of which
//! frames a record of 128.

use retrohost_disk::BlockDevice;
use retrohost_plugin_api::{Error, File, Result};
use std::ops::Range;

/// The bytes in a sector.
pub const SECTOR: usize = 137;
/// The bytes of data in a sector.
pub const RECORD: usize = 128;
const STOP_BYTE: u8 = 0xff;
const TRACK_NUMBER_FLAG: u8 = 0x80;

/// A kind of disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    /// Its name in a sentence.
    pub description: &'static str,
    /// Its name in an option.
    pub name: &'static str,
    /// How many tracks it has.
    pub tracks: u16,
    /// The bytes in a track.
    pub track_length: u16,
    /// The tracks before the file system.
    pub reserved_tracks: u16,
}

/// The usual disk.
pub const EIGHT_INCH: Geometry = Geometry {
    description: "an 8 inch disk",
    name: "8in",
    tracks: 77,
    track_length: 4384,
    reserved_tracks: 2,
};
/// The 5.25 inch disk.
pub const MINIDISK: Geometry = Geometry {
    description: "a minidisk",
    name: "minidisk",
    tracks: 35,
    track_length: 2192,
    reserved_tracks: 4,
};
/// An 8 inch disk with very many tracks, which exists only as an image.
pub const EIGHT_MB: Geometry = Geometry {
    description: "an 8 MB disk",
    name: "8mb",
    tracks: 2048,
    track_length: 4384,
    reserved_tracks: 2,
};
/// All kinds.
pub const GEOMETRIES: [Geometry; 3] = [EIGHT_INCH, MINIDISK, EIGHT_MB];

impl Geometry {
    /// The disk in an image of `size` bytes. XMODEM has padded most images to a multiple of 128.
    pub fn of(size: u64) -> Option<Self> {
        GEOMETRIES.into_iter().find(|disk| {
            let exact = disk.track_offset(disk.tracks);
            (exact..=exact.next_multiple_of(128)).contains(&size)
        })
    }

    /// Where a track starts in an image.
    pub fn track_offset(&self, track: u16) -> u64 {
        u64::from(track) * u64::from(self.track_length)
    }

    /// The sector that holds a record, counted from the first track that is not reserved.
    pub fn sector_of(&self, record: usize) -> Sector {
        let track = self.reserved_tracks + (record / self.sectors_per_track()) as u16;
        let index = record % self.sectors_per_track();
        // The skew tables of the two BIOSes, as formulas.
        let number = if *self == MINIDISK {
            2 * (index % 8) + index / 8
        } else {
            8 * (index % 4) + 2 * (index / 4 % 4) + index / 16
        };
        self.sector(track, number)
    }

    /// A track as it is formatted, with `fill` for all data.
    pub fn blank_track(&self, track: u16, fill: u8) -> Vec<u8> {
        let mut bytes = vec![0; self.track_length.into()];
        for number in 0..self.sectors_per_track() {
            self.sector(track, number)
                .write(&mut bytes, &[fill; RECORD]);
        }
        bytes
    }

    fn sectors_per_track(&self) -> usize {
        usize::from(self.track_length) / SECTOR
    }

    fn sector(&self, track: u16, number: usize) -> Sector {
        let is_minidisk = *self == MINIDISK;
        // The 8 MB BIOS looks at seven bits of the track's number.
        let is_system = if is_minidisk {
            track < 4
        } else {
            track % 128 < 6
        };
        let position = if is_system || is_minidisk {
            number
        } else {
            number * 17 % 32
        };
        let framing = if is_system {
            Framing::System
        } else {
            Framing::Data {
                number: number as u8,
            }
        };
        Sector {
            track,
            offset: position * SECTOR,
            framing,
        }
    }
}

/// The two layouts of a sector.
#[derive(Clone, Copy, Debug)]
enum Framing {
    /// On the first tracks: track, byte count (16 bits), data, stop byte, checksum of the data.
    System,
    /// On the rest: track, `number`, two bytes, checksum, two bytes, data, stop byte.
    Data { number: u8 },
}

impl Framing {
    fn data(self) -> Range<usize> {
        match self {
            Self::System => 3..3 + RECORD,
            Self::Data { .. } => 7..7 + RECORD,
        }
    }

    fn checksum_offset(self) -> usize {
        match self {
            Self::System => 132,
            Self::Data { .. } => 4,
        }
    }

    fn checksum(self, sector: &[u8]) -> u8 {
        match self {
            Self::System => sum(&sector[self.data()]),
            Self::Data { .. } => sum(&sector[2..4]).wrapping_add(sum(&sector[5..self.data().end])),
        }
    }
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

/// One sector of a disk.
#[derive(Clone, Copy, Debug)]
pub struct Sector {
    /// Its track.
    pub track: u16,
    /// Where it starts in that track.
    pub offset: usize,
    framing: Framing,
}

impl Sector {
    /// The record in the sector's bytes; none if its checksum is wrong.
    pub fn read(self, bytes: &[u8; SECTOR]) -> Option<&[u8]> {
        let is_valid = bytes[self.framing.checksum_offset()] == self.framing.checksum(bytes);
        is_valid.then_some(&bytes[self.framing.data()])
    }

    /// Puts a record into the bytes of its track.
    pub fn write(self, track: &mut [u8], record: &[u8; RECORD]) {
        let bytes = &mut track[self.offset..][..SECTOR];
        bytes.fill(0);
        bytes[0] = self.track as u8 | TRACK_NUMBER_FLAG;
        match self.framing {
            Framing::System => bytes[1..3].copy_from_slice(&0x100_u16.to_le_bytes()),
            Framing::Data { number } => bytes[1] = number,
        }
        let data = self.framing.data();
        bytes[data.end] = STOP_BYTE;
        bytes[data].copy_from_slice(record);
        bytes[self.framing.checksum_offset()] = self.framing.checksum(bytes);
    }
}

/// The records of an image, from the first track that is not reserved.
pub struct Device {
    file: File,
    geometry: Geometry,
}

impl Device {
    /// `geometry` is what [`Geometry::of`] found for the file.
    pub fn new(file: File, geometry: Geometry) -> Self {
        Self { file, geometry }
    }
}

impl BlockDevice for Device {
    fn block_size(&self) -> usize {
        RECORD
    }

    fn block_count(&self) -> u64 {
        let tracks = self.geometry.tracks - self.geometry.reserved_tracks;
        u64::from(tracks) * self.geometry.sectors_per_track() as u64
    }

    fn read(&self, first: u64, buffer: &mut [u8]) -> Result<()> {
        let mut bytes = [0; SECTOR];
        for (number, record) in (first as usize..).zip(buffer.chunks_mut(RECORD)) {
            let sector = self.geometry.sector_of(number);
            let offset = self.geometry.track_offset(sector.track) + sector.offset as u64;
            self.file.read_exact_at(offset, &mut bytes)?;
            let Some(data) = sector.read(&bytes) else {
                return Err(Error::other(format!(
                    "track {} has a sector with a wrong checksum",
                    sector.track
                )));
            };
            record.copy_from_slice(data);
        }
        Ok(())
    }
}
