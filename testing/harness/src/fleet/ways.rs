//! Each way in which a machine stores data. None of this panics when the daemon goes away.

use crate::amiga::Amiga;
use crate::apple::virtual_drive;
use crate::ps2::{self, BOTH, Console, TRUNCATE, WRITE};
use crate::z80::Bridge;
use crate::{Wire, World, altair, apple, z80};
use std::io;
use std::process::Stdio;
use std::time::Duration;

const SEEK_FROM_START: u8 = 0;
/// A folder's first file gets the disk's last block.
const FOLDER_SECTOR: usize = 2047 * 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Track,
    AppleBlock,
    ApplePut,
    Sector,
    FolderSector,
    Save,
    Replacement,
    AmigaGet,
}

/// The file that a [`Way`] writes to.
#[derive(Clone, Copy)]
pub struct TargetFile {
    /// In the home's files.
    pub path: &'static str,
    /// The bytes in one write.
    pub part_size: usize,
    pub parts: usize,
}

impl Way {
    pub fn file(self) -> TargetFile {
        let file = |path, part_size, parts| TargetFile {
            path,
            part_size,
            parts,
        };
        match self {
            Self::Track => file("altair/a.dsk", altair::TRACK, 6),
            Self::AppleBlock => file("apple/a.po", apple::BLOCK, 16),
            Self::ApplePut => file("apple/put.po", 4 * apple::BLOCK, 1),
            Self::Sector => file("z80/DS0N00.DSK", z80::SECTOR, 16),
            Self::FolderSector => file("z80/b/data.bin", z80::SECTOR, 8),
            Self::Save => file("ps2/card.bin", 1536, 8),
            Self::Replacement => file("ps2/game.cfg", 6000, 1),
            Self::AmigaGet => file("amiga/file", 3000, 1),
        }
    }

    /// The file as its machine would find it.
    pub fn read(self, world: &World) -> Vec<u8> {
        let file = self.file();
        if self != Self::FolderSector {
            return std::fs::read(world.path("home/files").join(file.path)).unwrap_or_default();
        }
        let mut wire = world.connect("z80");
        let mut read_sector =
            |sector| wire.ok(&z80::request(z80::READ_SECTOR, z80::DISK, sector, &[]));
        // A machine that has not seen the directory takes every block for a free one.
        read_sector(0);
        (FOLDER_SECTOR..FOLDER_SECTOR + file.parts)
            .flat_map(read_sector)
            .collect()
    }

    /// Whether the machine was told that the data is stored. An error means that it was told
    /// nothing.
    pub fn write(self, world: &World, wire: &Wire, part: usize, data: &[u8]) -> io::Result<bool> {
        match self {
            Self::Track => Ok(altair::write_track(wire, 0, part as u16, data)? == 0),
            Self::AppleBlock => write_apple_block(wire, part as u16, data),
            Self::ApplePut => put_apple_disk(wire, data),
            Self::Sector => write_z80_sector(wire, "DS0N00.DSK", part, data),
            Self::FolderSector => write_z80_sector(wire, z80::DISK, FOLDER_SECTOR + part, data),
            Self::Save | Self::Replacement => self.write_as_console(wire, part, data),
            Self::AmigaGet => get_from_amiga(world, wire, data),
        }
    }

    fn write_as_console(self, wire: &Wire, part: usize, data: &[u8]) -> io::Result<bool> {
        let mut console = LenientConsole { wire, error: None };
        let path = self.file().path.strip_prefix("ps2").unwrap();
        let flags = if self == Self::Save {
            BOTH
        } else {
            WRITE | TRUNCATE
        };
        if let Some(handle) = console.open(path, flags) {
            let offset = (part * data.len()) as i64;
            let is_written = console.seek(handle, offset, SEEK_FROM_START) == offset
                && console.write(handle, data) == Some(data.len());
            let is_closed = console.close(handle);
            // A replacement takes effect only when it is closed.
            if is_written && (is_closed || self == Self::Save) {
                return Ok(true);
            }
        }
        match console.error {
            Some(error) => Err(error),
            None => Ok(false),
        }
    }
}

fn write_z80_sector(wire: &Wire, disk: &str, sector: usize, data: &[u8]) -> io::Result<bool> {
    wire.try_send(&z80::request(z80::WRITE_SECTOR, disk, sector, data))?;
    let reply = wire.try_read(z80::MESSAGE)?;
    Ok(reply[z80::field::STATUS] == 0)
}

fn write_apple_block(wire: &Wire, block: u16, data: &[u8]) -> io::Result<bool> {
    wire.try_send(&virtual_drive::write_request(1, block, data))?;
    let reply = wire.try_read(virtual_drive::WRITE_REPLY_SIZE)?;
    Ok(virtual_drive::confirms(&reply, data))
}

/// Sends a disk of four blocks, in two packets.
fn put_apple_disk(wire: &Wire, data: &[u8]) -> io::Result<bool> {
    let (first_half, second_half) = data.split_at(2 * apple::BLOCK);
    wire.try_send(&apple::envelope(
        b'P',
        &[&apple::name("put.po"), &4_u16.to_le_bytes()],
    ))?;
    let is_stored = wire.try_read(1)? == [0]
        && is_acknowledged(wire, &apple::data(0, first_half))?
        && is_acknowledged(wire, &apple::data(2, second_half))?;
    // The daemon may be gone by now, and the Apple has been told all the same.
    let _ = wire.try_send(&apple::envelope(b'Y', &[&[u8::from(!is_stored)]]));
    Ok(is_stored)
}

/// Silence is how the Apple's serial client is told of a failure.
fn is_acknowledged(wire: &Wire, packet: &[u8]) -> io::Result<bool> {
    wire.try_send(packet)?;
    match wire.try_read_some(1, Duration::from_secs(3)) {
        Err(error) if error.kind() == io::ErrorKind::TimedOut => Ok(false),
        answer => {
            assert_eq!(
                answer?,
                [apple::ACK],
                "any other answer makes the Apple harm a disk"
            );
            Ok(true)
        }
    }
}

/// Instead of panicking when the connection is lost, it keeps the error, and every command fails.
struct LenientConsole<'a> {
    wire: &'a Wire,
    error: Option<io::Error>,
}

impl LenientConsole<'_> {
    fn try_transfer(&self, bytes: &[u8]) -> io::Result<Vec<u8>> {
        self.wire.try_send(&ps2::with_length(bytes))?;
        self.wire.try_read(bytes.len())
    }
}

impl Console for LenientConsole<'_> {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        match self.try_transfer(bytes) {
            Ok(reply) => reply,
            Err(error) => {
                self.error = Some(error);
                let mut reply = vec![ps2::IDLE; bytes.len()];
                if let [ps2::DEVICE_ID, _, ..] = bytes {
                    reply[1] = ps2::DEVICE_PRESENT;
                }
                reply
            }
        }
    }
}

fn get_from_amiga(world: &World, wire: &Wire, data: &[u8]) -> io::Result<bool> {
    let mut amiga = Amiga::new(false);
    amiga.add("file", data);
    let mut call = world
        .command(world.path("bin/retrohost"))
        .args(["call", "amiga", "get", "DH0:file", "file"])
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?;
    let mut link_state = Ok(());
    while link_state.is_ok() && call.try_wait()?.is_none() {
        link_state = match wire.try_read_some(4096, Duration::from_millis(2)) {
            Ok(bytes) => wire.try_send(&amiga.respond_to(&bytes)),
            Err(error) if error.kind() == io::ErrorKind::TimedOut => Ok(()),
            Err(error) => Err(error),
        };
    }
    if call.wait()?.success() {
        return Ok(true);
    }
    link_state?;
    Ok(false)
}
