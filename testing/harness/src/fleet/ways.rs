//! Each way in which a machine stores data. None of this panics when the daemon goes away.

use crate::amiga::Amiga;
use crate::ps2::{BOTH, Console, TRUNCATE, WRITE};
use crate::{Wire, World, altair, apple, z80};
use std::io;
use std::process::Stdio;
use std::time::Duration;

const READ_SECTOR: u8 = 0x09;
const WRITE_SECTOR: u8 = 0x0a;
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

impl Way {
    /// Its path in the home's files, the bytes in one write, and how many of those the file has.
    pub fn file(self) -> (&'static str, usize, usize) {
        match self {
            Self::Track => ("altair/a.dsk", altair::TRACK, 6),
            Self::AppleBlock => ("apple/a.po", apple::BLOCK, 16),
            Self::ApplePut => ("apple/put.po", 4 * apple::BLOCK, 1),
            Self::Sector => ("z80/DS0N00.DSK", z80::SECTOR, 16),
            Self::FolderSector => ("z80/b/data.bin", z80::SECTOR, 8),
            Self::Save => ("ps2/card.bin", 1536, 8),
            Self::Replacement => ("ps2/game.cfg", 6000, 1),
            Self::AmigaGet => ("amiga/file", 3000, 1),
        }
    }

    /// The file as its machine would find it.
    pub fn read(self, world: &World) -> Vec<u8> {
        if self != Self::FolderSector {
            return std::fs::read(world.path("home/files").join(self.file().0)).unwrap_or_default();
        }
        let mut wire = world.connect("z80");
        let mut read = |sector| {
            z80::Bridge::ok(
                &mut wire,
                &z80::request(READ_SECTOR, z80::DISK, sector, &[]),
            )
        };
        // A machine that has not seen the directory takes every block for a free one.
        read(0);
        (FOLDER_SECTOR..)
            .take(self.file().2)
            .flat_map(read)
            .collect()
    }

    /// Whether the machine was told that the data is stored. An error means that it was told nothing.
    pub fn write(self, world: &World, wire: &Wire, part: usize, data: &[u8]) -> io::Result<bool> {
        let ask =
            |request: &[u8], count| wire.try_send(request).and_then(|()| wire.try_read(count));
        let sector = |name, sector| {
            Ok(ask(
                &z80::request(WRITE_SECTOR, name, sector, data),
                z80::MESSAGE,
            )?[1]
                == 0)
        };
        match self {
            Self::Track => Ok(altair::write_track(wire, 0, part as u16, data)? == 0),
            Self::AppleBlock => {
                let request = [
                    apple::checked(&[0xc5, 2, part as u8, 0]),
                    apple::checked(data),
                ]
                .concat();
                Ok(ask(&request, 5)?[4] == apple::xor(data))
            }
            Self::ApplePut => {
                let is_stored = ask(
                    &apple::envelope(b'P', &[&apple::name("put.po"), &[4, 0]]),
                    1,
                )? == [0]
                    && is_acknowledged(wire, &apple::data(0, &data[..1024]))?
                    && is_acknowledged(wire, &apple::data(2, &data[1024..]))?;
                // The daemon may be gone by now, and the Apple has been told all the same.
                let _ = wire.try_send(&apple::envelope(b'Y', &[&[u8::from(!is_stored)]]));
                Ok(is_stored)
            }
            Self::Sector => sector("DS0N00.DSK", part),
            Self::FolderSector => sector(z80::DISK, FOLDER_SECTOR + part),
            Self::Save | Self::Replacement => self.save(&mut Slot(wire, Ok(())), part, data),
            Self::AmigaGet => get(world, wire, data),
        }
    }

    fn save(self, slot: &mut Slot<'_>, part: usize, data: &[u8]) -> io::Result<bool> {
        let flags = if self == Self::Save {
            BOTH
        } else {
            WRITE | TRUNCATE
        };
        let is_stored = slot
            .open(&self.file().0["ps2".len()..], flags)
            .is_some_and(|handle| {
                let offset = (part * data.len()) as i64;
                let is_written = slot.seek(handle, offset, 0) == offset
                    && slot.write(handle, data) == Some(data.len());
                let is_closed = slot.close(handle);
                is_written && (is_closed || self == Self::Save)
            });
        if is_stored {
            Ok(true)
        } else {
            std::mem::replace(&mut slot.1, Ok(())).map(|()| false)
        }
    }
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

/// Once the line is lost, everything reads as a failure.
struct Slot<'a>(&'a Wire, io::Result<()>);

impl Console for Slot<'_> {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        let sent = self
            .0
            .try_send(&[&(bytes.len() as u16).to_le_bytes(), bytes].concat());
        sent.and_then(|()| self.0.try_read(bytes.len()))
            .unwrap_or_else(|error| {
                self.1 = Err(error);
                (0..bytes.len())
                    .map(|at| {
                        if at == 1 && bytes[0] == 0x8b {
                            0xaa
                        } else {
                            0xff
                        }
                    })
                    .collect()
            })
    }
}

fn get(world: &World, wire: &Wire, data: &[u8]) -> io::Result<bool> {
    let (mut amiga, mut command, mut line) = (
        Amiga::new(false),
        world.command(world.path("bin/retrohost")),
        Ok(()),
    );
    amiga.add("file", data);
    let mut call = command
        .args(["call", "amiga", "get", "DH0:file", "file"])
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?;
    while line.is_ok() && call.try_wait()?.is_none() {
        line = match wire.try_read_some(4096, Duration::from_millis(2)) {
            Err(error) if error.kind() == io::ErrorKind::TimedOut => Ok(()),
            heard => heard.and_then(|bytes| wire.try_send(&amiga.hear(&bytes))),
        };
    }
    if call.wait()?.success() {
        Ok(true)
    } else {
        line.map(|()| false)
    }
}
