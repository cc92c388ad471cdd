//! The simulated Altair of `retrohost demo`. No 8080 runs: it speaks the FDC+ protocol on a real pseudo-terminal, and
//! saves a CP/M file now and then.

#![forbid(unsafe_code)]

mod controller;

use controller::Controller;
use retrohost_cpm::{DirectoryEntry, END_OF_TEXT, Name, RECORD};
use retrohost_fdc::geometry::{Geometry, KNOWN};
use retrohost_fdc::sectors::SECTOR;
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

const DISK: Geometry = KNOWN[0];
const NOTES: usize = 16;
const BLOCKS_IN_NOTE: usize = 8;
/// Long enough for the disk to count as idle, and to be changed.
const REST: Duration = Duration::from_secs(5);

/// Plays the machine for ever, and tells `say` what it does.
pub fn run(terminal: &Path, say: impl Fn(&str)) {
    for number in 0.. {
        say(&match Controller::open(terminal)
            .and_then(|mut controller| save(&mut controller, number))
        {
            Ok(name) => format!("The simulated Altair has saved {name}."),
            Err(error) => format!("The simulated Altair cannot save: {error}."),
        });
        sleep(REST);
    }
}

/// Each note has its own blocks and entry, so the seventeenth replaces the first.
fn save(controller: &mut Controller, number: usize) -> io::Result<Name> {
    let (slot, format) = (number % NOTES, DISK.cpm);
    let name =
        Name::parse(0, &format!("NOTE{:02}.TXT", slot + 1)).ok_or(io::ErrorKind::InvalidInput)?;
    let mut text = format!("Note {} from a simulated Altair 8800.\r\n", number + 1)
        .repeat(380)
        .into_bytes();
    text.resize(BLOCKS_IN_NOTE * format.block_size, END_OF_TEXT);
    let blocks: Vec<u16> = (2..format.blocks)
        .skip(slot * BLOCKS_IN_NOTE)
        .take(BLOCKS_IN_NOTE)
        .collect();
    for (record, data) in
        (usize::from(blocks[0]) * format.block_size / RECORD..).zip(text.as_chunks().0)
    {
        let sector = DISK.sector_of(record);
        sector.write(controller.track(sector.track)?, data);
    }
    let sector = DISK.sector_of(slot * DirectoryEntry::SIZE / RECORD);
    let track = controller.track(sector.track)?;
    let directory = track[sector.offset..]
        .first_chunk::<SECTOR>()
        .and_then(|bytes| sector.read(bytes)?.try_into().ok());
    let mut directory: [u8; RECORD] =
        directory.ok_or_else(|| io::Error::other("that is no CP/M disk"))?;
    directory[slot * DirectoryEntry::SIZE % RECORD..][..DirectoryEntry::SIZE]
        .copy_from_slice(&format.entries_for(name, text.len(), &blocks)[0].0);
    sector.write(track, &directory);
    controller.flush().map(|()| name)
}
