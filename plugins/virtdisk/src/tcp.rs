//! The host's end of a bridge's two connections.
//!
//! The stock bridge waits 250 ms for a reply, never discards a late one, and calls every write a success.
//! Only an unanswered SEEK shows the machine an error, and under CP/M 2.2 it takes two in a row.

use retrohost_plugin_api::{Context, ErrorKind, Host, Link, Result};
use retrohost_virtdisk_wire::{CONTROL_PORT_OFFSET, Command, Key, MESSAGE, Message};
use std::time::Duration;
use tracing::warn;

/// After this the bridge may have given up, and would take a reply for that to its next request.
const TOO_LATE: Duration = Duration::from_millis(200);
/// Silence that ends a request which has begun.
const GAP: Duration = Duration::from_secs(1);
/// An answered SEEK has its READ or WRITE within this.
const ACCESS_TIMEOUT: Duration = Duration::from_millis(250);
/// A machine that is at work sends its next request within this, even after one that got no reply.
const NEXT_REQUEST_TIMEOUT: Duration = Duration::from_millis(700);
const FAILURES_TO_SHOW_ERROR: u32 = 2;
/// The longest that [`Tcp::finish_access`] and [`Tcp::linger`] take together.
pub const STOP_GRACE: Duration =
    ACCESS_TIMEOUT.saturating_add(NEXT_REQUEST_TIMEOUT.saturating_mul(FAILURES_TO_SHOW_ERROR));
const CONTROL_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Tcp {
    control: Result<Link>,
    /// When the stock bridge's latest request arrived.
    last_request: Option<Duration>,
    /// When a SEEK was answered whose READ or WRITE has yet to come.
    open_seek: Option<Duration>,
    /// When a SEEK arrived that was too late for a reply.
    late_seek: Option<Duration>,
}

impl Tcp {
    pub fn new(host: &mut Host) -> Self {
        let control = host.side_link(CONTROL_PORT_OFFSET).about("no control port");
        if let Err(error) = &control {
            warn!("{error}; the bridge will be slow, and `reset` will not work");
        }
        Self {
            control,
            last_request: None,
            open_seek: None,
            late_seek: None,
        }
    }

    /// `carry_out` makes a request into its reply, and says whether that is to be sent.
    pub fn serve(
        &mut self,
        host: &mut Host,
        carry_out: impl FnOnce(&Host, &mut Message) -> bool,
    ) -> Result<()> {
        let mut message = match host.link.read_array(GAP) {
            Err(error) if error.is(ErrorKind::Timeout) => {
                return host
                    .link
                    .discard(usize::MAX)
                    .and_then(|()| host.link.disconnect());
            }
            other => Message(other?),
        };
        if !message.command().is_some_and(Command::is_stock) {
            return if carry_out(host, &mut message) {
                host.link.send(&message.0)
            } else {
                Ok(())
            };
        }
        let arrived = host.clock.elapsed().saturating_sub(host.link.input_age()?);
        let is_seek = message.command() == Some(Command::Seek);
        self.last_request = Some(arrived);
        self.open_seek = None;
        // Stopping takes a disk error, which a newer plugin or an edit can avoid by waiting.
        host.mark_busy()?;

        let has_reply = carry_out(host, &mut message);
        // A SEEK that comes later than this may be the user's warm boot, and failing that halts the machine.
        let is_second_failure = is_seek
            && self
                .late_seek
                .take()
                .is_some_and(|late| arrived < late + NEXT_REQUEST_TIMEOUT);
        if !has_reply || is_second_failure {
            return Ok(());
        }
        // Test last, since a stall between the test and the sending lets a late reply out.
        let is_given_up = !host.link.peek(1, Duration::ZERO)?.is_empty();
        let now = host.clock.elapsed();
        let waited = now.saturating_sub(arrived);
        if !is_given_up && waited <= TOO_LATE {
            self.open_seek = is_seek.then_some(now);
            return host.link.send(&message.0);
        }
        if is_seek {
            self.late_seek = Some(arrived);
        }
        if is_given_up {
            warn!("the bridge gave up waiting for a reply; the machine may show a disk error");
            return Ok(());
        }
        warn!(
            "a reply took {waited:.0?}, too long for the bridge; the machine may show a disk error"
        );
        host.link.disconnect()
    }

    /// Before a stop: serves the READ or WRITE of a SEEK that has been answered.
    pub fn finish_access(
        &mut self,
        host: &mut Host,
        carry_out: impl FnOnce(&Host, &mut Message) -> bool,
    ) -> Result<()> {
        let Some(answered) = self.open_seek else {
            return Ok(());
        };
        let timeout = (answered + ACCESS_TIMEOUT).saturating_sub(host.clock.elapsed());
        let code = host.link.peek(1, timeout)?.first().copied();
        if code == Some(Command::Read as u8) || code == Some(Command::Write as u8) {
            return self.serve(host, carry_out);
        }
        Ok(())
    }

    /// Before a stop: answers nothing until a copy that is under way has had its disk error. If our successor
    /// answered in time, CP/M would lose a sector without a word.
    pub fn linger(&mut self, host: &mut Host) -> Result<()> {
        let Some(mut last_request) = self.last_request else {
            return Ok(());
        };
        if host.clock.elapsed() >= last_request + NEXT_REQUEST_TIMEOUT {
            return Ok(());
        }
        for _ in 0..FAILURES_TO_SHOW_ERROR {
            let timeout =
                (last_request + NEXT_REQUEST_TIMEOUT).saturating_sub(host.clock.elapsed());
            if host.link.peek(MESSAGE, timeout)?.len() < MESSAGE {
                break;
            }
            host.link.consume(MESSAGE);
            last_request = host.clock.elapsed();
        }
        Ok(())
    }

    pub fn press(&mut self, key: Key) -> Result<()> {
        let control = self.control.as_mut().map_err(|error| error.clone())?;
        let sent = control
            .connect(CONTROL_TIMEOUT)
            .and_then(|()| control.send(&key.message()));
        sent.about("check that the bridge is on, and can reach the control port")
    }
}
