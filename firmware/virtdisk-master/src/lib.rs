//! The board's side of VirtDisk's SPI protocol, for the stock bridge and for ours.
//!
//! It repeats a packet only where that cannot count twice. With a bridge that seals its replies,
//! that is always.

#![no_std]
#![forbid(unsafe_code)]

use retrohost_virtdisk_wire::spi::{
    self, FILLER, HALF, PREFIX_LENGTH, Packet, REGISTER_SIZE, Register, Report, Seal,
};
pub use retrohost_virtdisk_wire::spi::{MAX_NAME_LENGTH, PIECE};

const MAX_TRIES: u8 = 10;
/// The stock bridge shows the last packet's report for up to this long.
const STOCK_POLL_INTERVAL_US: u16 = 500;
/// A seal shows whose report it is, so this pause only reduces the load on the bridge.
const SEALED_POLL_INTERVAL_US: u16 = 100;
/// Longer than a bridge waits for its server.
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
        (self.bits & spi::SERVER_UP) != 0
    }
}

/// One open file on a bridge.
pub struct Master<P> {
    /// The line to the bridge.
    pub port: P,
    /// The sequence number of the latest packet.
    number: u8,
    uses_seals: bool,
    /// After a select that failed, the bridge may still have the previous file open.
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
        let (report, _) = self.call(Packet::Status).ok_or(Error::NotReady)?;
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
            .ok_or(Error::NotOpened)?;
        self.is_open = true;
        Ok(())
    }

    /// Moves to the start of a sector.
    pub fn seek(&mut self, offset: u32) -> Result<(), Error> {
        self.expect(Packet::Seek(offset), 0).ok_or(Error::NotOpened)
    }

    /// Fills `piece`, or less of it at the end of the file, and returns the count.
    pub fn read(&mut self, piece: &mut [u8; PIECE]) -> Result<u8, Error> {
        let mut total = 0;
        for (half, place) in (0..).zip(piece.as_chunks_mut().0) {
            total += self.read_half(half, place)?;
        }
        self.expect(Packet::ReadNext(total), total)
            .ok_or(Error::Disk)?;
        Ok(total)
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

    /// Reads one half of a piece, again if its data comes damaged. Returns the count.
    fn read_half(&mut self, half: u8, buffer: &mut [u8; HALF]) -> Result<u8, Error> {
        for _ in 0..MAX_TRIES {
            let (report, register) = self.call(Packet::Read(half)).ok_or(Error::Disk)?;
            if report.result != Report::RESULT_OK {
                return Err(Error::Disk);
            }
            if let Some(data) = spi::offered(&register, report.value) {
                for (place, &byte) in buffer.iter_mut().zip(data) {
                    *place = byte;
                }
                return Ok(report.value);
            }
        }
        Err(Error::Disk)
    }

    /// Sends a packet. Returns `None` unless the bridge reports success with this `value`.
    fn expect(&mut self, packet: Packet<'_>, value: u8) -> Option<()> {
        let (report, _) = self.call(packet)?;
        if report != Report::ready(Report::RESULT_OK, value) {
            return None;
        }
        Some(())
    }

    /// Sends a packet, and returns the report and the register once the bridge has dealt with it.
    fn call(&mut self, packet: Packet<'_>) -> Option<(Report, Register)> {
        let mut request = packet.encode();
        // A status packet is always sealed, to find out whether the bridge seals its reply.
        let is_probe = matches!(packet, Packet::Status);
        let needs_file = !is_probe && !matches!(packet, Packet::Select(_));
        if needs_file && !self.is_open {
            return None;
        }
        self.number = self.number.wrapping_add(1);
        if self.uses_seals || is_probe {
            spi::seal(&mut request, self.number, Report::BUSY);
        }
        for _ in 0..MAX_TRIES {
            self.exchange(spi::WRITE_DATA, &request);
            let report = self.await_report()?;
            let wants_register = self.uses_seals || is_probe || matches!(packet, Packet::Read(_));
            let register = if wants_register {
                self.exchange(spi::READ_DATA, &[FILLER; REGISTER_SIZE])
            } else {
                [0; REGISTER_SIZE]
            };
            let seal = spi::examine(&register);
            self.uses_seals |= is_probe && seal != Seal::Absent;
            match seal {
                Seal::Sound(number, sealed_report) if number == self.number => {
                    return Some((sealed_report, register));
                }
                // In these two cases a repeat cannot count twice.
                _ if self.uses_seals || report == Report::DAMAGED => {}
                _ if report.state == Report::STATE_READY => return Some((report, register)),
                _ => return None,
            }
        }
        None
    }

    /// A report has no checksum, so without seals it counts only once it has been read twice alike.
    fn await_report(&mut self) -> Option<Report> {
        let interval = if self.uses_seals {
            SEALED_POLL_INTERVAL_US
        } else {
            STOCK_POLL_INTERVAL_US
        };
        let mut previous = Report::BUSY;
        let mut waited = 0;
        while waited < REPLY_TIMEOUT_US {
            if previous.state == Report::BUSY.state {
                self.port.pause(interval);
            }
            let mut frame = [spi::READ_STATUS, FILLER, FILLER, FILLER, FILLER];
            self.port.frame(&mut frame);
            let [_, state, result, value, _] = frame;
            let report = Report {
                state,
                result,
                value,
            };
            if report.state != Report::BUSY.state && (self.uses_seals || report == previous) {
                return Some(report);
            }
            previous = report;
            waited += u32::from(interval);
        }
        None
    }

    /// Sends a data frame, and returns what came back after the prefix.
    fn exchange(&mut self, prefix: [u8; PREFIX_LENGTH], register: &Register) -> Register {
        let mut frame = [0; spi::MAX_FRAME_LENGTH];
        frame[..PREFIX_LENGTH].copy_from_slice(&prefix);
        frame[PREFIX_LENGTH..].copy_from_slice(register);
        self.port.frame(&mut frame);
        let [_, _, reply @ ..] = frame;
        reply
    }
}
