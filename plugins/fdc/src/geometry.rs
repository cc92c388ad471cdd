//! The disks that Altairs use, known by the size of their images.

/// A kind of disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub name: &'static str,
    pub tracks: u16,
    pub track_length: u16,
    /// The FDC+ drive type that reads it.
    pub drive_type: u8,
}

const KNOWN: [Geometry; 3] = [
    Geometry { name: "an 8 inch disk", tracks: 77, track_length: 4384, drive_type: 7 },
    Geometry { name: "a minidisk", tracks: 35, track_length: 2192, drive_type: 6 },
    Geometry { name: "an 8 MB disk", tracks: 2048, track_length: 4384, drive_type: 7 },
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
