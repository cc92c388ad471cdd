//! The simulated Altair of `retrohost demo`. No 8080 runs: it speaks the FDC+ protocol on a real
//! pseudo-terminal, and saves a CP/M file now and then.

mod controller;

use controller::Controller;
use retrohost_containers::altair::{EIGHT_INCH, Geometry, SECTOR};
use retrohost_cpm::{DirectoryEntry, END_OF_TEXT, Name, RECORD};
use std::io;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

/// The session's name.
pub const NAME: &str = "altair";
/// Its part of the configuration.
pub const SESSION: &str = "[session.altair]\nprotocol = \"fdc\"\nlink = \"pty:altair.pty\"\n";
/// Its pseudo-terminal, in the home.
pub const TERMINAL: &str = "altair.pty";
/// The disk for its first drive, in the home's files.
pub const IMAGE: &str = "altair/notes.dsk";
/// That disk's format.
pub const FORMAT: &str = "altair-cpm";
/// For the user.
pub const ABOUT: &str = "This Altair is simulated. The daemon, its script and the disk are real.";

const DISK: Geometry = EIGHT_INCH;
const NOTES: usize = 16;
const BLOCKS_PER_NOTE: usize = 8;
/// The BIOS keeps the blocks before this one for the directory.
const FIRST_DATA_BLOCK: u16 = 2;
/// Long enough for the disk to count as idle, and to be changed.
const PAUSE: Duration = Duration::from_secs(5);

/// Plays the machine for ever, and tells `say` what it does.
pub fn run(terminal: &Path, say: impl Fn(&str)) {
    for number in 0.. {
        match save_note(terminal, number) {
            Ok(name) => say(&format!("The simulated Altair has saved {name}.")),
            Err(error) => say(&format!("The simulated Altair cannot save: {error}.")),
        }
        sleep(PAUSE);
    }
}

/// Each note has its own blocks and entry, so the seventeenth replaces the first.
fn save_note(terminal: &Path, number: usize) -> io::Result<Name> {
    let mut controller = Controller::open(terminal)?;
    let parameters = retrohost_cpm::altair::parameters(DISK);
    let slot = number % NOTES;
    let name =
        Name::parse(0, &format!("NOTE{:02}.TXT", slot + 1)).ok_or(io::ErrorKind::InvalidInput)?;
    let line = format!("Note {} from a simulated Altair 8800.\r\n", number + 1);
    let mut text = line.repeat(380).into_bytes();
    text.resize(BLOCKS_PER_NOTE * parameters.block_size, END_OF_TEXT);

    let blocks: Vec<u16> = (FIRST_DATA_BLOCK..parameters.blocks)
        .skip(slot * BLOCKS_PER_NOTE)
        .take(BLOCKS_PER_NOTE)
        .collect();
    let first_record = usize::from(blocks[0]) * parameters.block_size / RECORD;
    for (record, data) in (first_record..).zip(text.as_chunks().0) {
        let sector = DISK.sector_of(record);
        sector.write(controller.track(sector.track)?, data);
    }
    let entries = parameters.entries_for(name, text.len(), &blocks);
    write_entry(&mut controller, slot, entries[0])?;
    controller.flush()?;
    Ok(name)
}

fn write_entry(controller: &mut Controller, slot: usize, entry: DirectoryEntry) -> io::Result<()> {
    let offset = slot * DirectoryEntry::SIZE;
    let sector = DISK.sector_of(offset / RECORD);
    let track = controller.track(sector.track)?;
    let stored = track[sector.offset..].first_chunk::<SECTOR>();
    let Some(stored) = stored.and_then(|bytes| sector.read(bytes)) else {
        return Err(io::Error::other("that is not a CP/M disk"));
    };
    let mut record = [0; RECORD];
    record.copy_from_slice(stored);
    record[offset % RECORD..][..DirectoryEntry::SIZE].copy_from_slice(&entry.0);
    sector.write(track, &record);
    Ok(())
}
