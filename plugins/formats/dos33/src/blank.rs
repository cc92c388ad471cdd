//! A freshly formatted floppy.

use crate::sectors::{
    Address, CATALOG_TRACK, FLOPPY_TRACKS, LINK, SECTOR_SIZE, SECTORS_PER_TRACK, list, vtoc,
};

/// Its sectors in DOS order. There is no DOS on it, so tracks 1 and 2 are free. Track 0 can never
/// be used.
pub fn floppy(volume_number: u8) -> Vec<u8> {
    let sector_count = usize::from(FLOPPY_TRACKS) * usize::from(SECTORS_PER_TRACK);
    let mut disk = vec![[0; SECTOR_SIZE]; sector_count];
    let in_catalog = |sector| Address {
        track: CATALOG_TRACK,
        sector,
    };

    let table = &mut disk[vtoc::ADDRESS.number()];
    // DOS never reads the first byte, and its own INIT writes this.
    table[0] = 4;
    in_catalog(SECTORS_PER_TRACK - 1).write(table, LINK);
    table[vtoc::DOS_VERSION] = 3;
    table[vtoc::VOLUME_NUMBER] = volume_number;
    table[vtoc::PAIRS_PER_LIST] = list::PAIR_COUNT;
    table[vtoc::LAST_ALLOCATED_TRACK] = CATALOG_TRACK;
    table[vtoc::ALLOCATION_DIRECTION] = 1;
    table[vtoc::TRACK_COUNT] = FLOPPY_TRACKS;
    table[vtoc::SECTORS_PER_TRACK] = SECTORS_PER_TRACK;
    table[vtoc::SECTOR_SIZE..][..2].copy_from_slice(&(SECTOR_SIZE as u16).to_le_bytes());
    for track in 1..FLOPPY_TRACKS {
        if track != CATALOG_TRACK {
            table[vtoc::BITMAP + 4 * usize::from(track)..][..2].fill(0xff);
        }
    }

    // The catalog runs down its track, and ends in sector 1.
    for sector in 2..SECTORS_PER_TRACK {
        in_catalog(sector - 1).write(&mut disk[in_catalog(sector).number()], LINK);
    }
    disk.into_flattened()
}
