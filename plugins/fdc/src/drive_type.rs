//! Whether the FDC+ is set to the drive type that an image needs.

use retrohost_containers::altair::{Geometry, MINIDISK};

/// The setting of the FDC+'s switches that reads this kind of disk.
fn drive_type(disk: Geometry) -> u8 {
    if disk == MINIDISK { 6 } else { 7 }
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
        // XMODEM adds less than 128 bytes of padding.
        None if size.checked_rem(length.into())? < 128 => None,
        None => Some(format!(
            "its {size} bytes are not a whole number of {length}-byte tracks; is it an Altair image?"
        )),
    }
}
