//! Checks and carries out the master's packets, and makes the replies that it then reads.

use crate::cursor::Cursor;
use crate::{Server, remote};
use retrohost_virtdisk_wire::spi::{self, Packet, Register, Report, Seal};

/// The parts of a status that only the board crate knows.
#[derive(Clone, Copy, Debug)]
pub struct Network {
    /// The Wi-Fi state, by the stock bridge's numbers.
    pub wifi: u8,
    /// Whether keys can be pressed, or `None` where they come the same way as replies.
    pub has_control: Option<bool>,
}

impl Network {
    /// For a bridge on a cable. The board waits for Wi-Fi at its start, so that is called
    /// connected.
    pub const CABLE: Self = Self {
        wifi: spi::WIFI_CONNECTED,
        has_control: None,
    };
}

/// What status and data frames read until the next packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reply {
    /// For a status frame.
    pub report: Report,
    /// For a data frame.
    pub register: Register,
}

impl From<Report> for Reply {
    fn from(report: Report) -> Self {
        Self {
            report,
            register: [0; spi::REGISTER_SIZE],
        }
    }
}

/// A sealed packet and its reply.
struct SealedExchange {
    packet: Register,
    reply: Reply,
}

/// The bit of a status that shows a link as up, or else the next higher one, which shows it as
/// down.
fn link_bit(up_bit: u8, is_up: bool) -> u8 {
    if is_up { up_bit } else { up_bit << 1 }
}

/// The board's disk controller.
pub struct Bridge<S> {
    /// Where the files are.
    pub server: S,
    cursor: Cursor,
    /// Kept for when the master repeats the packet.
    latest: Option<SealedExchange>,
}

impl<S: Server> Bridge<S> {
    /// It has no file selected.
    pub const fn new(server: S) -> Self {
        Self {
            server,
            cursor: Cursor::new(),
            latest: None,
        }
    }

    /// Call this if a packet could not be passed on. It may have been a select, so nothing works
    /// until the next one.
    pub fn deselect(&mut self) {
        self.cursor = Cursor::new();
        self.latest = None;
    }

    /// Deals with a frame for which [`spi::is_packet`] holds. The report must read as busy
    /// meanwhile.
    pub async fn serve(&mut self, frame: &[u8], network: Network) -> Reply {
        let bytes = frame.get(spi::PREFIX_LENGTH..).unwrap_or_default();
        let register = Register::try_from(bytes).ok();
        let seal = register.as_ref().map_or(Seal::Absent, spi::examine);
        let is_intact = frame.starts_with(&spi::WRITE_DATA) && seal != Seal::Broken;
        let packet = match Packet::parse(bytes) {
            Some(packet) if is_intact => packet,
            _ => {
                // The stock board, whose frames are short, goes on after a select that failed. It
                // would then use the previous disk.
                if spi::looks_like_select(frame) && bytes.len() < spi::REGISTER_SIZE {
                    self.deselect();
                }
                return Report::DAMAGED.into();
            }
        };
        if let Some(latest) = &self.latest
            && Some(latest.packet) == register
            && packet != Packet::Status
        {
            return latest.reply;
        }
        let mut reply = self
            .execute(packet, network)
            .await
            .unwrap_or(Report::FAILED.into());
        self.latest = None;
        if let Seal::Sound(number, _) = seal
            && let Some(packet) = register
        {
            spi::seal(&mut reply.register, number, reply.report);
            self.latest = Some(SealedExchange { packet, reply });
        }
        reply
    }

    /// Returns `None` after a failure.
    async fn execute(&mut self, packet: Packet<'_>, network: Network) -> Option<Reply> {
        let server = &mut self.server;
        let value = match packet {
            Packet::Status => {
                let has_server =
                    network.wifi == spi::WIFI_CONNECTED && remote::is_reachable(server).await;
                let has_control = network.has_control.unwrap_or(has_server);
                let links =
                    link_bit(spi::SERVER_UP, has_server) | link_bit(spi::CONTROL_UP, has_control);
                return Some(Report::ready(network.wifi, links).into());
            }
            Packet::Read(half) => {
                let data = self.cursor.read(server, half).await?;
                return Some(Reply {
                    report: Report::ready(Report::RESULT_OK, data.len() as u8),
                    register: spi::offer(data),
                });
            }
            Packet::Select(name) => {
                self.cursor.select(server, name).await?;
                0
            }
            Packet::Seek(offset) => {
                self.cursor.seek(server, offset).await?;
                0
            }
            Packet::Write(half, data) => {
                self.cursor.write(half, data)?;
                0
            }
            Packet::ReadNext(count) => {
                self.cursor.read_next(count)?;
                count
            }
            Packet::WriteNext(count) => {
                self.cursor.write_next(server, count).await?;
                count
            }
        };
        Some(Report::ready(Report::RESULT_OK, value).into())
    }
}
