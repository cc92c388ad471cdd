//! Frames over a line that damages and loses them, one at a time.
//!
//! No server looks at sequence numbers, so a request that is sent twice is carried out twice. Nothing is
//! therefore sent again once there is any sign that it has arrived.

use crate::wire::frame::{self, AGAIN, GOOD, HEADER, Message, kind};
use retrohost_plugin_api::{Error, ErrorKind, Host, LinkKind, Result};
use std::time::Duration;

const ACK_TIMEOUT: Duration = Duration::from_secs(3);
/// Ends a damaged frame, well inside the second for which FTS4 keeps it.
const QUIET: Duration = Duration::from_millis(300);
/// After this FTS4 has forgotten stray bytes.
const FORGETTING: Duration = Duration::from_millis(1500);
/// A reply that has not come by then is not waited for once the call is cancelled.
const CANCELLED_TIMEOUT: Duration = Duration::from_secs(6);

enum Heard {
    Good,
    Again,
    Frame(Message),
    Damaged,
    Nothing,
}

pub struct Channel<'a> {
    pub host: &'a mut Host,
    timeout: Duration,
    retries: u32,
    baud: Option<u32>,
    sequence: u32,
    /// An acknowledgement is held back so that it leaves in one piece with the next request.
    owes_ack: bool,
    /// A reply that came where the acknowledgement was due.
    early: Option<Message>,
    /// While this is set, frames of other kinds are left over from something earlier.
    awaited: Option<u16>,
    is_cancelled: bool,
    is_broken: bool,
}

impl<'a> Channel<'a> {
    pub fn new(host: &'a mut Host, timeout: Duration, retries: u32) -> Self {
        let (baud, (sequence, owes_ack, early, awaited, is_cancelled, is_broken)) =
            (host.link.baud(), Default::default());
        Self {
            host,
            timeout,
            retries,
            baud,
            sequence,
            owes_ack,
            early,
            awaited,
            is_cancelled,
            is_broken,
        }
    }

    /// Whether the line has failed, so that nothing more can be said.
    pub fn is_broken(&self) -> bool {
        self.is_broken
    }

    /// Waits for a connection, and starts afresh on it.
    pub fn connect(&mut self) -> Result<()> {
        (self.owes_ack, self.is_broken) = (false, false);
        self.guarded(|channel| channel.host.link.connect(channel.timeout))
    }

    /// Sends a frame and waits until it has arrived.
    pub fn send(&mut self, kind: u16, payload: &[u8]) -> Result<()> {
        self.early = None;
        self.awaited = match kind {
            kind::INIT => Some(kind::INIT),
            kind::CLOSE => Some(kind::CLOSED),
            _ => None,
        };
        self.guarded(|channel| channel.deliver(kind, payload))
    }

    pub fn receive(&mut self) -> Result<Message> {
        self.guarded(|channel| {
            channel
                .await_frame(channel.timeout)?
                .ok_or_else(|| channel.no_reply())
        })
    }

    fn no_reply(&self) -> Error {
        let message = format!(
            "no reply came in {:?}; if the Amiga shows no requester, raise `timeout`",
            self.timeout
        );
        Error::new(ErrorKind::Timeout, message)
    }

    /// A reply that not every server sends.
    pub fn receive_optional(&mut self) -> Result<Option<Message>> {
        self.guarded(|channel| channel.await_frame(QUIET))
    }

    /// Acknowledges the latest frame, if no request has done so.
    pub fn settle(&mut self) -> Result<()> {
        if std::mem::take(&mut self.owes_ack) {
            self.guarded(|channel| channel.host.link.send(GOOD))
        } else {
            Ok(())
        }
    }

    fn guarded<T>(&mut self, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outcome = if self.is_broken {
            Err(Error::other("the line has failed"))
        } else {
            body(self)
        };
        self.is_broken = outcome.is_err();
        outcome
    }

    fn deliver(&mut self, kind: u16, payload: &[u8]) -> Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let ack = if std::mem::take(&mut self.owes_ack) {
            GOOD
        } else {
            &[]
        };
        let mut bytes = ack.to_vec();
        frame::encode(kind, self.sequence, payload, &mut bytes);
        let time_on_line = self.baud.map_or(Duration::ZERO, |baud| {
            Duration::from_secs(bytes.len() as u64 * 10) / baud
        });
        let mut was_refused = false;
        for attempt in 0..=self.retries {
            let bytes = &bytes[if attempt == 0 { 0 } else { ack.len() }..];
            if kind != kind::INIT {
                self.host.link.send(bytes)?;
            } else {
                if attempt > 0 {
                    self.release_server()?;
                }
                self.host.link.send_secret(bytes)?;
            }
            let deadline = self.now() + time_on_line + self.timeout.min(ACK_TIMEOUT);
            let mut heard = self.hear_sound(deadline, true)?;
            if kind == kind::INIT && matches!(heard, Heard::Good) {
                // That may have been meant for a client that was killed. FTS4 then asks for our greeting again.
                heard = self.hear_sound(self.now() + self.timeout, false)?;
                if matches!(heard, Heard::Nothing) && !self.is_cancelled {
                    return Err(self.no_reply());
                }
            }
            match heard {
                Heard::Good => return Ok(()),
                Heard::Frame(reply) => {
                    self.early = Some(reply);
                    return Ok(());
                }
                Heard::Again => was_refused = true,
                _ if self.is_cancelled => return Err(cancelled()),
                _ => was_refused = false,
            }
        }
        Err(if was_refused {
            too_noisy()
        } else {
            Error::new(ErrorKind::Timeout, "nothing is acknowledged")
        })
    }

    /// Cloanto's server may still be waiting for an acknowledgement from a client that was interrupted.
    fn release_server(&mut self) -> Result<()> {
        self.host.link.send(GOOD)?;
        let deadline = self.now() + FORGETTING;
        while let Some(left) = self.left(deadline) {
            self.fill(1, left)
                .and_then(|count| self.host.link.discard(count))?;
        }
        Ok(())
    }

    fn await_frame(&mut self, patience: Duration) -> Result<Option<Message>> {
        if let Some(reply) = self.early.take() {
            return Ok(Some(reply));
        }
        self.settle()?;
        let deadline = self.now() + patience;
        match self.hear_sound(deadline, false)? {
            Heard::Frame(reply) => Ok(Some(reply)),
            _ if self.is_cancelled && patience > QUIET => Err(cancelled()),
            _ => Ok(None),
        }
    }

    /// Waits for the frame that is due or, with `wants_ack`, also an acknowledgement. Damaged frames are asked for again.
    fn hear_sound(&mut self, mut deadline: Duration, wants_ack: bool) -> Result<Heard> {
        let (mut damaged, mut is_hurried) = (0, false);
        loop {
            if self.is_cancelled && !std::mem::replace(&mut is_hurried, true) {
                deadline = deadline.min(self.now() + CANCELLED_TIMEOUT);
            }
            match self.hear(deadline, wants_ack)? {
                Heard::Frame(reply) if self.awaited.is_some_and(|kind| kind != reply.kind) => {
                    self.host.link.send(GOOD)?
                }
                reply @ Heard::Frame(_) => {
                    self.owes_ack = true;
                    return Ok(reply);
                }
                Heard::Damaged if damaged == self.retries => return Err(too_noisy()),
                Heard::Damaged => {
                    damaged += 1;
                    self.host.link.send(AGAIN)?;
                    // FTS4 waits for a second of quiet before it repeats.
                    deadline = deadline.max(self.now() + ACK_TIMEOUT);
                }
                ack @ (Heard::Good | Heard::Again) if wants_ack => return Ok(ack),
                Heard::Again if self.awaited == Some(kind::INIT) => return Ok(Heard::Again),
                _ => {}
            }
            if self.left(deadline).is_none() {
                return Ok(Heard::Nothing);
            }
        }
    }

    /// With `skips_junk`, looks for sense behind nonsense. That is only for where an acknowledgement is
    /// due, since the data in a damaged frame can look like anything.
    fn hear(&mut self, deadline: Duration, skips_junk: bool) -> Result<Heard> {
        let (is_tcp, mut junk) = (self.host.link.kind() == LinkKind::Tcp, 0);
        loop {
            let input = self.host.link.buffered();
            let makes_sense = |&at: &usize| {
                frame::parse_header(&input[at..]).is_some()
                    || (at + junk == 0 && input.get(..GOOD.len()).is_some_and(is_ack))
            };
            // Data can spell an acknowledgement, but a frame ends in its CRC.
            let ends_in_ack =
                skips_junk && input.last_chunk::<4>().is_some_and(|last| is_ack(last));
            if let Some(at) = (0..if skips_junk {
                input.len()
            } else {
                usize::from(junk == 0)
            })
                .find(makes_sense)
            {
                self.host.link.discard(at)?;
                return self.take_sense(is_tcp);
            }
            let (spent, kept) = (
                input.len().saturating_sub(HEADER - 1),
                input.len().min(HEADER - 1),
            );
            self.host.link.discard(spent)?;
            junk += spent;
            // On TCP, a pause inside a header is no fault.
            let awaits_quiet = junk > 0 || ends_in_ack || (kept > 0 && !is_tcp);
            let Some(left) = self.left(deadline) else {
                return Ok(Heard::Nothing);
            };
            if self.fill(kept + 1, if awaits_quiet { QUIET } else { left })? == kept {
                if ends_in_ack {
                    return self
                        .host
                        .link
                        .discard(kept - GOOD.len())
                        .and_then(|()| self.take_sense(is_tcp));
                }
                self.host
                    .link
                    .discard(if awaits_quiet { kept } else { 0 })?;
                // A few bytes are a garbled acknowledgement or a crackle, and no frame.
                return Ok(if awaits_quiet && junk + kept > 2 * GOOD.len() {
                    Heard::Damaged
                } else {
                    Heard::Nothing
                });
            }
        }
    }

    /// Takes the acknowledgement or the frame that the input starts with.
    fn take_sense(&mut self, is_tcp: bool) -> Result<Heard> {
        let Some((kind, length)) = frame::parse_header(self.host.link.buffered()) else {
            return Ok(
                if self.host.link.read(GOOD.len(), Duration::ZERO)? == GOOD {
                    Heard::Good
                } else {
                    Heard::Again
                },
            );
        };
        let (whole, gap) = (
            HEADER + if length > 0 { length + 4 } else { 0 },
            if is_tcp { self.timeout } else { QUIET },
        );
        let count = self.fill(whole, gap)?;
        let body = self.host.link.buffered().get(HEADER..whole);
        match body
            .and_then(|body| {
                if length > 0 {
                    frame::checked(body)
                } else {
                    Some(body)
                }
            })
            .map(<[u8]>::to_vec)
        {
            Some(payload) => {
                self.host.link.consume(whole);
                Ok(Heard::Frame(Message { kind, payload }))
            }
            None => self.host.link.discard(count).map(|()| Heard::Damaged),
        }
    }

    /// Waits for `count` bytes and says how many there are. A cancellation shortens the wait, but does not end the exchange.
    fn fill(&mut self, count: usize, gap: Duration) -> Result<usize> {
        match self.host.link.peek(count, gap) {
            Err(error) if error.is(ErrorKind::Cancelled) => {
                self.is_cancelled = true;
                self.host.link.peek(count, gap.min(QUIET)).map(<[u8]>::len)
            }
            other => other.map(<[u8]>::len),
        }
    }

    fn now(&self) -> Duration {
        self.host.clock.elapsed()
    }

    fn left(&self, deadline: Duration) -> Option<Duration> {
        deadline
            .checked_sub(self.now())
            .filter(|left| !left.is_zero())
    }
}

fn is_ack(bytes: &[u8]) -> bool {
    bytes == GOOD || bytes == AGAIN
}

pub fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "cancelled")
}

fn too_noisy() -> Error {
    Error::other(
        "a frame was damaged again and again; check the cable, or lower the baud rate at both ends",
    )
}
