//! Sends and receives frames, one at a time, over a link that can damage and lose them.
//!
//! No server looks at sequence numbers, so a request that is sent twice is carried out twice. A
//! frame is therefore never resent once there is any sign that it has arrived.

mod input;

use crate::wire::frame::{self, ACK, Message, NAK, kind};
use input::Input;
use retrohost_plugin_api::{Error, ErrorKind, Host, Result};
use std::time::Duration;

const ACK_TIMEOUT: Duration = Duration::from_secs(3);
/// The silence that ends a damaged frame. It is well inside the second for which FTS4 can resend.
const QUIET_TIME: Duration = Duration::from_millis(300);
/// After this much silence, FTS4 has discarded any stray bytes.
const FTS4_RESET_TIME: Duration = Duration::from_millis(1500);
/// The longest wait for a reply once the call has been cancelled.
const CANCELLED_TIMEOUT: Duration = Duration::from_secs(6);
/// Eight data bits, a start bit and a stop bit.
const BITS_PER_BYTE: u64 = 10;

/// What a wait is for. A frame ends either kind of wait.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    Ack,
    Frame,
}

pub struct Channel<'a> {
    pub host: &'a mut Host,
    timeout: Duration,
    retries: u32,
    baud: Option<u32>,
    sequence: u32,
    /// An acknowledgement is held back so that it goes out in one write with the next request.
    is_ack_pending: bool,
    /// A reply that arrived where the acknowledgement was due.
    early_reply: Option<Message>,
    /// While this is set, frames of other kinds are left over from an earlier exchange.
    expected_kind: Option<u16>,
    is_cancelled: bool,
    is_broken: bool,
}

impl<'a> Channel<'a> {
    pub fn new(host: &'a mut Host, timeout: Duration, retries: u32) -> Self {
        Self {
            baud: host.link.baud(),
            host,
            timeout,
            retries,
            sequence: 0,
            is_ack_pending: false,
            early_reply: None,
            expected_kind: None,
            is_cancelled: false,
            is_broken: false,
        }
    }

    /// Whether the link has failed, so that nothing more can be sent.
    pub fn is_broken(&self) -> bool {
        self.is_broken
    }

    /// Waits for a connection, and clears any earlier failure.
    pub fn connect(&mut self) -> Result<()> {
        self.is_ack_pending = false;
        self.is_broken = false;
        self.break_on_error(|channel| channel.host.link.connect(channel.timeout))
    }

    /// Sends a frame and waits until it has arrived.
    pub fn send(&mut self, kind: u16, payload: &[u8]) -> Result<()> {
        self.early_reply = None;
        self.expected_kind = match kind {
            kind::INIT => Some(kind::INIT),
            kind::CLOSE => Some(kind::CLOSED),
            _ => None,
        };
        self.break_on_error(|channel| channel.send_with_retries(kind, payload))
    }

    pub fn receive(&mut self) -> Result<Message> {
        self.break_on_error(|channel| {
            let reply = channel.receive_within(channel.timeout)?;
            reply.ok_or_else(|| channel.reply_timed_out())
        })
    }

    /// Waits briefly for a reply that not every server sends.
    pub fn receive_optional(&mut self) -> Result<Option<Message>> {
        self.break_on_error(|channel| channel.receive_within(QUIET_TIME))
    }

    /// Acknowledges the latest frame, unless that went out with a request.
    pub fn flush_ack(&mut self) -> Result<()> {
        if !self.is_ack_pending {
            return Ok(());
        }
        self.is_ack_pending = false;
        self.break_on_error(|channel| channel.host.link.send(ACK))
    }

    /// Runs `body` unless the channel is broken. If it fails, the channel is broken from then on.
    fn break_on_error<T>(&mut self, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.is_broken {
            return Err(Error::other("the line has failed"));
        }
        let outcome = body(self);
        self.is_broken = outcome.is_err();
        outcome
    }

    fn send_with_retries(&mut self, kind: u16, payload: &[u8]) -> Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut bytes = Vec::new();
        if self.is_ack_pending {
            self.is_ack_pending = false;
            bytes.extend(ACK);
        }
        let frame_start = bytes.len();
        frame::encode(kind, self.sequence, payload, &mut bytes);
        let transmission_time = self.transmission_time(bytes.len());

        let mut was_rejected = false;
        for attempt in 0..=self.retries {
            let is_resend = attempt > 0;
            // The pending acknowledgement goes out only once.
            let output = if is_resend {
                &bytes[frame_start..]
            } else {
                &bytes[..]
            };
            let response = if kind == kind::INIT {
                self.attempt_greeting(output, is_resend, transmission_time)?
            } else {
                self.host.link.send(output)?;
                self.wait_for_ack(transmission_time)?
            };
            match response {
                Input::Ack => return Ok(()),
                Input::Frame(reply) => {
                    self.early_reply = Some(reply);
                    return Ok(());
                }
                Input::Nak => was_rejected = true,
                _ if self.is_cancelled => return Err(cancelled()),
                _ => was_rejected = false,
            }
        }
        if was_rejected {
            return Err(too_noisy());
        }
        Err(Error::new(
            ErrorKind::Timeout,
            "timed out waiting for an acknowledgement",
        ))
    }

    /// Sends INIT once. Only a reply shows that it has arrived.
    fn attempt_greeting(
        &mut self,
        output: &[u8],
        is_resend: bool,
        transmission_time: Duration,
    ) -> Result<Input> {
        if is_resend {
            self.unblock_server()?;
        }
        self.host.link.send_secret(output)?;
        let response = self.wait_for_ack(transmission_time)?;
        if !matches!(response, Input::Ack) {
            return Ok(response);
        }
        // The acknowledgement may have been meant for a client that was killed. FTS4 then asks for
        // our greeting again.
        let response = self.wait_for(Awaiting::Frame, self.now() + self.timeout)?;
        if matches!(response, Input::Nothing) && !self.is_cancelled {
            return Err(self.reply_timed_out());
        }
        Ok(response)
    }

    /// Cloanto's server may still be waiting for an acknowledgement from an interrupted client.
    fn unblock_server(&mut self) -> Result<()> {
        self.host.link.send(ACK)?;
        let deadline = self.now() + FTS4_RESET_TIME;
        while let Some(time_left) = self.time_until(deadline) {
            let count = self.fill_buffer(1, time_left)?;
            self.host.link.discard(count)?;
        }
        Ok(())
    }

    fn wait_for_ack(&mut self, transmission_time: Duration) -> Result<Input> {
        let deadline = self.now() + transmission_time + self.timeout.min(ACK_TIMEOUT);
        self.wait_for(Awaiting::Ack, deadline)
    }

    fn receive_within(&mut self, timeout: Duration) -> Result<Option<Message>> {
        if let Some(reply) = self.early_reply.take() {
            return Ok(Some(reply));
        }
        self.flush_ack()?;
        match self.wait_for(Awaiting::Frame, self.now() + timeout)? {
            Input::Frame(reply) => Ok(Some(reply)),
            _ if self.is_cancelled && timeout > QUIET_TIME => Err(cancelled()),
            _ => Ok(None),
        }
    }

    /// Waits for the input that is due. It skips leftover frames, and asks for damaged ones again.
    fn wait_for(&mut self, awaiting: Awaiting, mut deadline: Duration) -> Result<Input> {
        let wants_ack = awaiting == Awaiting::Ack;
        let mut damaged_frames = 0;
        let mut is_deadline_shortened = false;
        loop {
            if self.is_cancelled && !is_deadline_shortened {
                is_deadline_shortened = true;
                deadline = deadline.min(self.now() + CANCELLED_TIMEOUT);
            }
            match self.read_input(deadline, wants_ack)? {
                Input::Frame(reply) if self.is_leftover(&reply) => self.host.link.send(ACK)?,
                Input::Frame(reply) => {
                    self.is_ack_pending = true;
                    return Ok(Input::Frame(reply));
                }
                Input::Damaged => {
                    if damaged_frames == self.retries {
                        return Err(too_noisy());
                    }
                    damaged_frames += 1;
                    self.host.link.send(NAK)?;
                    // FTS4 waits for a second of silence before it resends.
                    deadline = deadline.max(self.now() + ACK_TIMEOUT);
                }
                Input::Ack if wants_ack => return Ok(Input::Ack),
                Input::Nak if wants_ack || self.expected_kind == Some(kind::INIT) => {
                    return Ok(Input::Nak);
                }
                Input::Ack | Input::Nak | Input::Nothing => {}
            }
            if self.time_until(deadline).is_none() {
                return Ok(Input::Nothing);
            }
        }
    }

    fn is_leftover(&self, reply: &Message) -> bool {
        self.expected_kind.is_some_and(|kind| kind != reply.kind)
    }

    fn transmission_time(&self, byte_count: usize) -> Duration {
        match self.baud {
            Some(baud) => Duration::from_secs(byte_count as u64 * BITS_PER_BYTE) / baud,
            None => Duration::ZERO,
        }
    }

    fn now(&self) -> Duration {
        self.host.clock.elapsed()
    }

    /// Returns `None` once `deadline` has been reached.
    fn time_until(&self, deadline: Duration) -> Option<Duration> {
        let now = self.now();
        if now >= deadline {
            return None;
        }
        Some(deadline.saturating_sub(now))
    }

    fn reply_timed_out(&self) -> Error {
        let message = format!(
            "no reply came in {:?}; if the Amiga shows no requester, raise `timeout`",
            self.timeout
        );
        Error::new(ErrorKind::Timeout, message)
    }
}

pub fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "cancelled")
}

fn too_noisy() -> Error {
    Error::other(
        "a frame was damaged repeatedly; check the cable, or lower the baud rate at both ends",
    )
}
