//! The line to the machine.

use crate::abi::{LinkBox, flow, link_kind};
use crate::boundary::{nanos, result};
use crate::{Error, ErrorKind, Flow, Result};
use std::time::Duration;

/// The most that one read takes from the host, and so the largest datagram.
const RECEIVE_SIZE: usize = 16 * 1024;

/// What carries the bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkKind {
    /// A serial port or a pseudo-terminal: bytes can be lost or damaged.
    Serial,
    /// A TCP connection, whichever end made it.
    Tcp,
    /// Datagrams. Each send is one, to whoever sent the latest.
    Udp,
}

/// The line to the machine, with an input buffer.
///
/// Every timeout is a *gap*: the longest silence to put up with, however long the whole takes.
pub struct Link {
    raw: LinkBox,
    kind: LinkKind,
    input: Vec<u8>,
    start: usize,
    end: usize,
    /// How many bytes have come into the buffer, to tell whether a plugin is getting anywhere.
    received: u64,
}

impl Link {
    pub(super) fn new(raw: LinkBox) -> Result<Self> {
        let kind = match result(raw.kind())? {
            link_kind::TCP => LinkKind::Tcp,
            link_kind::UDP => LinkKind::Udp,
            _ => LinkKind::Serial,
        };
        Ok(Self {
            raw,
            kind,
            input: Vec::new(),
            start: 0,
            end: 0,
            received: 0,
        })
    }

    /// What carries the bytes.
    pub fn kind(&self) -> LinkKind {
        self.kind
    }

    /// Input that has been received and not yet read. On UDP, the rest of the latest datagram.
    pub fn buffered(&self) -> &[u8] {
        &self.input[self.start..self.end]
    }

    /// Drops `count` bytes of [`buffered`](Self::buffered) input.
    pub fn consume(&mut self, count: usize) {
        self.start = self.end.min(self.start.saturating_add(count));
    }

    /// The next `count` bytes and any already behind them, left unread. Fewer mean that the line
    /// fell silent for `gap`.
    pub fn peek(&mut self, count: usize, gap: Duration) -> Result<&[u8]> {
        while self.buffered().len() < count && self.receive(gap)? {}
        Ok(self.buffered())
    }

    /// Reads exactly `count` bytes. After a `Timeout`, those that did come are still buffered. They
    /// are discarded if that error ends the exchange.
    pub fn read(&mut self, count: usize, gap: Duration) -> Result<&[u8]> {
        if self.peek(count, gap)?.len() < count {
            return Err(Error::new(ErrorKind::Timeout, "the machine fell silent"));
        }
        self.start += count;
        Ok(&self.input[self.start - count..self.start])
    }

    /// As [`read`](Self::read), into an array.
    pub fn read_array<const N: usize>(&mut self, gap: Duration) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.read(N, gap)?);
        Ok(bytes)
    }

    /// Reads one byte.
    pub fn read_byte(&mut self, gap: Duration) -> Result<u8> {
        Ok(self.read(1, gap)?[0])
    }

    /// Drops `count` buffered bytes that made no sense. If that goes on, the user gets a hint
    /// about baud rate and cable.
    pub fn discard(&mut self, count: usize) -> Result<()> {
        let count = count.min(self.buffered().len());
        self.consume(count);
        if count == 0 {
            Ok(())
        } else {
            result(self.raw.noise(count))
        }
    }

    /// [Discards](Self::discard) input until the line has been silent for `quiet`; says how much.
    pub fn discard_until_quiet(&mut self, quiet: Duration) -> Result<usize> {
        let mut total = 0_usize;
        while let count @ 1.. = self.peek(1, quiet)?.len() {
            total = total.saturating_add(count);
            self.discard(count)?;
        }
        Ok(total)
    }

    /// How long ago the newest input reached this computer, whether or not it has been read. Ask
    /// just before a reply that must not be late. On TCP the kernel keeps this time, so it includes
    /// any wait for a processor. On other links it counts from when the host read the input. Since
    /// 1.1.
    pub fn input_age(&self) -> Result<Duration> {
        result(self.raw.input_age()).map(Duration::from_nanos)
    }

    /// Sends all of `data` in one piece.
    pub fn send(&mut self, data: &[u8]) -> Result<()> {
        self.checked(result(self.raw.send(data.into(), false)))
    }

    /// As [`send`](Self::send), for bytes that must stay out of `retrohost trace`.
    pub fn send_secret(&mut self, data: &[u8]) -> Result<()> {
        self.checked(result(self.raw.send(data.into(), true)))
    }

    /// Waits until all that was sent has left the port.
    pub fn drain(&mut self) -> Result<()> {
        self.checked(result(self.raw.drain()))
    }

    /// The baud rate, on a serial link.
    pub fn baud(&self) -> Option<u32> {
        result(self.raw.baud()).ok().filter(|&baud| baud > 0)
    }

    /// Changes the baud rate until the session restarts. Other links ignore it.
    pub fn set_baud(&mut self, baud: u32) -> Result<()> {
        result(self.raw.set_baud(baud))
    }

    /// Changes flow control until the session restarts. Other links ignore it.
    pub fn set_flow(&mut self, mode: Flow) -> Result<()> {
        result(self.raw.set_flow(match mode {
            Flow::None => flow::NONE,
            Flow::RtsCts => flow::RTS_CTS,
            Flow::XonXoff => flow::XON_XOFF,
        }))
    }

    /// Waits for a connection, for a plugin that speaks first. The error says why there is none.
    /// [`Protocol::connected`](crate::Protocol::connected) is not called for a connection taken up
    /// here.
    pub fn connect(&mut self, timeout: Duration) -> Result<()> {
        result(self.raw.connect(nanos(timeout)))
    }

    /// Drops the connection and its unread input. The host takes the next one.
    pub fn disconnect(&mut self) -> Result<()> {
        self.start = self.end;
        result(self.raw.disconnect())
    }

    /// A value that changes whenever input is received or read.
    pub(super) fn progress(&self) -> (u64, usize) {
        (self.received, self.buffered().len())
    }

    /// Adds to the buffer; false if nothing came.
    fn receive(&mut self, gap: Duration) -> Result<bool> {
        if self.start > 0 {
            self.input.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
        }
        if self.input.len() < self.end + RECEIVE_SIZE {
            self.input.resize(self.end + RECEIVE_SIZE, 0);
        }
        let received = result(
            self.raw
                .receive((&mut self.input[self.end..]).into(), nanos(gap)),
        );
        let count = self.checked(received)?;
        self.end += count;
        self.received += count as u64;
        Ok(count > 0)
    }

    /// Half a request from one connection must never be completed by the next.
    fn checked<T>(&mut self, result: Result<T>) -> Result<T> {
        if result
            .as_ref()
            .is_err_and(|error| error.is(ErrorKind::Disconnected))
        {
            self.start = self.end;
        }
        result
    }
}
