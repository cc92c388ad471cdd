//! The board's side of VirtDisk's SPI protocol, for the stock bridge and for ours.
//!
//! It repeats a packet only where that cannot count twice. With a bridge that seals its replies, that is always.

#![no_std]
#![forbid(unsafe_code)]

use retrohost_virtdisk_wire::spi::{self, HALF, Packet, Register, Report, Seal};
pub use retrohost_virtdisk_wire::spi::{MAX_NAME_LENGTH, PIECE};

const TRIES: u8 = 10;
/// In microseconds. The stock bridge shows the last packet's report for up to this long.
const STOCK_PAUSE: u16 = 500;
/// A seal shows whose report it is, so this one only spares the bridge.
const PAUSE: u16 = 100;
/// In microseconds: longer than a bridge waits for its server.
const REPLY_TIMEOUT_US: u32 = 1_200_000;

/// An SPI master in mode 0, most significant bit first.
pub trait Port {
    /// Sends the bytes within one pulse of chip select, and replaces them by those that come back.
    fn frame(&mut self, bytes: &mut [u8]);
    /// Waits for at least this long.
    fn pause(&mut self, microseconds: u16);
}

/// The numbers are the Z80-MBC2's disk errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Error {
    /// A read or write failed. Seek before the next.
    Disk = 1,
    /// The bridge or its server does not answer.
    NotReady = 2,
    /// The name is empty or too long.
    NoFile = 3,
    /// The file cannot be opened, or has no such position.
    NotOpened = 4,
}

/// How a bridge is connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Links {
    /// The Wi-Fi state; 3 is connected.
    pub wifi: u8,
    /// 01 server up, 02 down; 04 control port up, 08 down.
    pub bits: u8,
}

impl Links {
    /// Whether files can be reached.
    pub fn is_ready(self) -> bool {
        self.bits & spi::SERVER_UP != 0
    }
}

/// One open file on a bridge.
pub struct Master<P> {
    /// The line to the bridge.
    pub port: P,
    number: u8,
    uses_seals: bool,
    /// After a select that failed, the bridge may still have the file before.
    is_open: bool,
}

impl<P: Port> Master<P> {
    /// It does nothing on the port yet.
    pub const fn new(port: P) -> Self {
        Self {
            port,
            number: 0,
            uses_seals: false,
            is_open: false,
        }
    }

    /// Call this first: it also learns whether the bridge knows seals.
    pub fn status(&mut self) -> Result<Links, Error> {
        let (report, _) = self.ask(Packet::Status).ok_or(Error::NotReady)?;
        Ok(Links {
            wifi: report.result,
            bits: report.value,
        })
    }

    /// Opens a file, at its start.
    pub fn select(&mut self, name: &[u8]) -> Result<(), Error> {
        self.is_open = false;
        if name.is_empty() || name.len() > MAX_NAME_LENGTH {
            return Err(Error::NoFile);
        }
        self.expect(Packet::Select(name), 0)
            .map(|()| self.is_open = true)
            .ok_or(Error::NotOpened)
    }

    /// Moves to the start of a sector.
    pub fn seek(&mut self, offset: u32) -> Result<(), Error> {
        self.expect(Packet::Seek(offset), 0).ok_or(Error::NotOpened)
    }

    /// Fills `piece`, or less of it at the end of the file, and says how much.
    pub fn read(&mut self, piece: &mut [u8; PIECE]) -> Result<u8, Error> {
        let mut total = 0;
        for (half, place) in (0..).zip(piece.as_chunks_mut().0) {
            total += (0..TRIES)
                .find_map(|_| self.read_half(half, place).transpose())
                .ok_or(Error::Disk)??;
        }
        self.expect(Packet::ReadNext(total), total)
            .map(|()| total)
            .ok_or(Error::Disk)
    }

    /// The sixteenth piece stores the sector, and with our bridge fails unless the server has it.
    pub fn write(&mut self, piece: &[u8; PIECE]) -> Result<(), Error> {
        for (half, data) in (0..).zip(piece.as_chunks().0) {
            self.expect(Packet::Write(half, data), 0)
                .ok_or(Error::Disk)?;
        }
        self.expect(Packet::WriteNext(PIECE as u8), PIECE as u8)
            .ok_or(Error::Disk)
    }

    /// Ends a written sector.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.expect(Packet::WriteNext(0), 0).ok_or(Error::Disk)
    }

    /// None if the data came damaged.
    fn read_half(&mut self, half: u8, place: &mut [u8; HALF]) -> Result<Option<u8>, Error> {
        let (report, register) = self
            .ask(Packet::Read(half))
            .filter(|(report, _)| report.result == 0)
            .ok_or(Error::Disk)?;
        let Some(data) = spi::offered(&register, report.value) else {
            return Ok(None);
        };
        place
            .iter_mut()
            .zip(data)
            .for_each(|(place, &byte)| *place = byte);
        Ok(Some(report.value))
    }

    fn expect(&mut self, packet: Packet<'_>, value: u8) -> Option<()> {
        (self.ask(packet)?.0 == Report::ready(0, value)).then_some(())
    }

    /// The report once the bridge has dealt with the packet, and its register.
    fn ask(&mut self, packet: Packet<'_>) -> Option<(Report, Register)> {
        let (mut request, is_probe) = (packet.encode(), matches!(packet, Packet::Status));
        (self.is_open || is_probe || matches!(packet, Packet::Select(_))).then_some(())?;
        self.number = self.number.wrapping_add(1);
        if self.uses_seals || is_probe {
            spi::seal(&mut request, self.number, Report::BUSY);
        }
        for _ in 0..TRIES {
            self.exchange(spi::WRITE_DATA, &request);
            let report = self.await_report()?;
            let wants_register = self.uses_seals || is_probe || matches!(packet, Packet::Read(_));
            let register = if wants_register {
                self.exchange(spi::READ_DATA, &[0xff; 32])
            } else {
                [0; 32]
            };
            let seal = spi::examine(&register);
            self.uses_seals |= is_probe && seal != Seal::Absent;
            match seal {
                Seal::Sound(number, sealed) if number == self.number => {
                    return Some((sealed, register));
                }
                _ if self.uses_seals || report == Report::DAMAGED => {}
                _ => return (report.state == 0).then_some((report, register)),
            }
        }
        None
    }

    /// A report has no checksum, so without seals it counts only once it has been read twice alike.
    fn await_report(&mut self) -> Option<Report> {
        let (pause, mut previous) = (
            if self.uses_seals { PAUSE } else { STOCK_PAUSE },
            Report::BUSY,
        );
        let mut waited = 0;
        while waited < REPLY_TIMEOUT_US {
            if previous.state == Report::BUSY.state {
                self.port.pause(pause);
            }
            let mut frame = [spi::READ_STATUS, 0xff, 0xff, 0xff, 0xff];
            self.port.frame(&mut frame);
            let report = Report {
                state: frame[1],
                result: frame[2],
                value: frame[3],
            };
            if report.state != Report::BUSY.state && (self.uses_seals || report == previous) {
                return Some(report);
            }
            (previous, waited) = (report, waited + u32::from(pause));
        }
        None
    }

    fn exchange(&mut self, prefix: [u8; 2], register: &Register) -> Register {
        let mut frame = [0; spi::MAX_FRAME_LENGTH];
        frame[..2].copy_from_slice(&prefix);
        frame[2..].copy_from_slice(register);
        self.port.frame(&mut frame);
        let [_, _, reply @ ..] = frame;
        reply
    }
}
