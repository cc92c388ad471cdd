//! From a packet's frame to what the master then reads.

use crate::cursor::Cursor;
use crate::{Server, remote};
use retrohost_virtdisk_wire::spi::{self, Packet, Register, Report, Seal};

/// What only the board crate knows of a status.
#[derive(Clone, Copy, Debug)]
pub struct Network {
    /// The Wi-Fi state, by the stock bridge's numbers.
    pub wifi: u8,
    /// Whether keys can be pressed; none where they come the same way as replies.
    pub has_control: Option<bool>,
}

impl Network {
    /// For a bridge on a cable. The board waits for Wi-Fi at its start, so that is called connected.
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
            register: [0; 32],
        }
    }
}

/// The board's disk controller.
pub struct Bridge<S> {
    /// Where the files are.
    pub server: S,
    cursor: Cursor,
    /// The latest sealed packet and its reply, for when it is repeated.
    latest: Option<(Register, Reply)>,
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

    /// Call this if a packet could not be passed on. It may have been a select, so nothing works until the next.
    pub fn lose_track(&mut self) {
        (self.cursor, self.latest) = (Cursor::new(), None);
    }

    /// Deals with a frame for which [`spi::is_packet`] holds. The report must read as busy meanwhile.
    pub async fn serve(&mut self, frame: &[u8], network: Network) -> Reply {
        let bytes = frame.get(spi::WRITE_DATA.len()..).unwrap_or_default();
        let register = Register::try_from(bytes).ok();
        let seal = register.as_ref().map_or(Seal::Absent, spi::examine);
        let packet = Packet::parse(bytes)
            .filter(|_| frame.starts_with(&spi::WRITE_DATA) && seal != Seal::Broken);
        let Some(packet) = packet else {
            // The stock board goes on after a select that failed, and would use the disk before.
            if spi::looks_like_select(frame) && bytes.len() < size_of::<Register>() {
                self.lose_track();
            }
            return Report::DAMAGED.into();
        };
        if let Some((_, reply)) = self
            .latest
            .filter(|(latest, _)| Some(*latest) == register && packet != Packet::Status)
        {
            return reply;
        }
        let mut reply = self
            .carry_out(packet, network)
            .await
            .unwrap_or(Report::FAILED.into());
        self.latest = None;
        if let (Seal::Sound(number, _), Some(register)) = (seal, register) {
            spi::seal(&mut reply.register, number, reply.report);
            self.latest = Some((register, reply));
        }
        reply
    }

    async fn carry_out(&mut self, packet: Packet<'_>, network: Network) -> Option<Reply> {
        let (cursor, server) = (&mut self.cursor, &mut self.server);
        let value = match packet {
            Packet::Status => {
                let has_server =
                    network.wifi == spi::WIFI_CONNECTED && remote::answers(server).await;
                let bit = |up_bit: u8, is_up| if is_up { up_bit } else { up_bit << 1 };
                let control = bit(spi::CONTROL_UP, network.has_control.unwrap_or(has_server));
                return Some(
                    Report::ready(network.wifi, bit(spi::SERVER_UP, has_server) | control).into(),
                );
            }
            Packet::Read(half) => {
                let data = cursor.read(server, half).await?;
                return Some(Reply {
                    report: Report::ready(0, data.len() as u8),
                    register: spi::offer(data),
                });
            }
            Packet::Select(name) => cursor.select(server, name).await.map(|()| 0),
            Packet::Seek(offset) => cursor.seek(server, offset).await.map(|()| 0),
            Packet::Write(half, data) => cursor.write(half, data).map(|()| 0),
            Packet::ReadNext(count) => cursor.read_next(count).map(|()| count),
            Packet::WriteNext(count) => cursor.write_next(server, count).await.map(|()| count),
        };
        Some(Report::ready(0, value?).into())
    }
}
