//! Whether the FDC+ is set to the drive type that an image needs.

use retrohost_containers::altair::{Geometry, MINIDISK};

/// XMODEM pads a file to a multiple of this.
const XMODEM_BLOCK: u64 = 128;
const MINIDISK_DRIVE_TYPE: u8 = 6;
const EIGHT_INCH_DRIVE_TYPE: u8 = 7;

/// The setting of the FDC+'s switches that reads this kind of disk.
fn drive_type(disk: Geometry) -> u8 {
    if disk == MINIDISK {
        MINIDISK_DRIVE_TYPE
    } else {
        EIGHT_INCH_DRIVE_TYPE
    }
}

/// Why tracks of `length` bytes do not suit an image of `size` bytes, if they do not.
pub fn mismatch(size: u64, length: u16) -> Option<String> {
    match Geometry::of(size) {
        Some(disk) if disk.track_length == length => None,
        Some(disk) => Some(format!(
            "it is {}, with tracks of {} bytes, but the machine asks for {length}; \
             set the FDC+ to drive type {}, or mount another image",
            disk.description,
            disk.track_length,
            drive_type(disk)
        )),
        // Whole tracks, and perhaps padding.
        None if size.checked_rem(length.into())? < XMODEM_BLOCK => None,
        None => Some(format!(
            "its {size} bytes are not a whole number of {length}-byte tracks; is it an Altair image?"
        )),
    }
}
