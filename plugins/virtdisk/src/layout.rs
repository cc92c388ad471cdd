//! The Z80-MBC2's disks: their names, and CP/M's place on them.

use retrohost_cpm::Format;
use retrohost_virtdisk_wire::DISK;

pub const TRACK: usize = 16 << 10;
pub const BLOCK: usize = 4096;
pub const SLOTS: usize = 512;
pub const CPM3_SET: u8 = 2;

/// The set and the number in `DSsNnn.DSK`.
pub fn disk_number(name: &str) -> Option<(u8, u8)> {
    match *name
        .to_ascii_uppercase()
        .strip_prefix("DS")?
        .strip_suffix(".DSK")?
        .as_bytes()
    {
        [
            set @ b'0'..=b'9',
            b'N',
            tens @ b'0'..=b'9',
            ones @ b'0'..=b'9',
        ] => Some((set - b'0', (tens - b'0') * 10 + ones - b'0')),
        _ => None,
    }
}

pub fn has_reserved_track(set: u8, number: u8) -> bool {
    set == CPM3_SET || number == 0
}

/// The file system that follows so many reserved bytes.
pub fn format(reserved: usize) -> Format {
    Format {
        block_size: BLOCK,
        blocks: ((DISK as usize - reserved) / BLOCK) as u16,
        slots: SLOTS,
        extents_per_entry: 2,
    }
}
