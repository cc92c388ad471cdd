//! The disks that Altairs use, known by the size of their images.

use retrohost_cpm::Format;

/// A kind of disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    /// For a sentence.
    pub name: &'static str,
    /// For an option.
    pub word: &'static str,
    /// How many it has.
    pub tracks: u16,
    /// In bytes.
    pub track_length: u16,
    /// The FDC+ drive type that reads it.
    pub drive_type: u8,
    /// The tracks before CP/M's file system.
    pub reserved: u16,
    /// That file system.
    pub cpm: Format,
}

/// The usual one comes first.
pub const KNOWN: [Geometry; 3] = [
    Geometry {
        name: "an 8 inch disk",
        word: "8in",
        tracks: 77,
        track_length: 4384,
        drive_type: 7,
        reserved: 2,
        cpm: Format {
            block_size: 2048,
            blocks: 150,
            slots: 64,
            extents_per_entry: 1,
        },
    },
    Geometry {
        name: "a minidisk",
        word: "minidisk",
        tracks: 35,
        track_length: 2192,
        drive_type: 6,
        reserved: 4,
        cpm: Format {
            block_size: 1024,
            blocks: 62,
            slots: 32,
            extents_per_entry: 1,
        },
    },
    Geometry {
        name: "an 8 MB disk",
        word: "8mb",
        tracks: 2048,
        track_length: 4384,
        drive_type: 7,
        reserved: 2,
        cpm: Format {
            block_size: 4096,
            blocks: 2046,
            slots: 512,
            extents_per_entry: 2,
        },
    },
];

impl Geometry {
    /// The disk in an image of `size` bytes. XMODEM has padded most images to a multiple of 128.
    pub fn of(size: u64) -> Option<Self> {
        KNOWN.into_iter().find(|disk| {
            let exact = u64::from(disk.tracks) * u64::from(disk.track_length);
            (exact..=exact.next_multiple_of(128)).contains(&size)
        })
    }
}

/// Why tracks of `length` bytes do not suit an image of `size` bytes, if they do not.
pub fn mismatch(size: u64, length: u16) -> Option<String> {
    match Geometry::of(size) {
        Some(disk) if disk.track_length == length => None,
        Some(Geometry { name, track_length, drive_type, .. }) => Some(format!(
            "it is {name}, with tracks of {track_length} bytes, but the machine asks for {length}; \
             set the FDC+ to drive type {drive_type}, or mount another image"
        )),
        None => (size.checked_rem(length.into())? >= 128).then(|| {
            format!("its {size} bytes are no whole number of {length}-byte tracks; is it an Altair image?")
        }),
    }
}
