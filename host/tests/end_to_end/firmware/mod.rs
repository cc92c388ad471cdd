//! The firmware against the real daemon: its cores on the host, and its images in emulators.
//! Those that are ignored need `cargo xtask firmware`, `npm ci` in `testing`, and simavr.

mod avr;
mod faults;
mod mmce;
mod pico;
mod recorded;
mod socket;
mod virtdisk;

use retrohost_harness::{Process, World};
use retrohost_virtdisk_master::{Error, Master, PIECE, Port};
use std::path::{Path, PathBuf};

const DISK: &str = "home/files/z80/DS0N01.DSK";

fn built(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR"))
        .with_file_name("firmware")
        .join(name);
    assert!(
        path.exists(),
        "{name} is missing; run `cargo xtask firmware`"
    );
    path
}

/// Starts a daemon whose session `z80` has this link.
fn serve_z80(world: &World, link: &str) -> Process {
    let daemon = crate::daemon(
        world,
        &format!("[session.z80]\nprotocol = 'virtdisk'\nlink = '{link}'\n"),
        &[],
    );
    retrohost_harness::until("the link", || !world.link_of("z80").ends_with(":0"));
    daemon
}

fn read_sector(master: &mut Master<impl Port>, sector: u32) -> Result<Vec<u8>, Error> {
    master.seek(sector * 512)?;
    let mut pieces = [[0; PIECE]; 16];
    for piece in &mut pieces {
        assert_eq!(usize::from(master.read(piece)?), PIECE);
    }
    Ok(pieces.concat())
}

fn write_sector(master: &mut Master<impl Port>, sector: u32, data: &[u8]) -> Result<(), Error> {
    master.seek(sector * 512)?;
    let (pieces, _) = data.as_chunks();
    for piece in pieces {
        master.write(piece)?;
    }
    master.finish()
}
