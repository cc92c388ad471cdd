//! The host's end of a bridge's two TCP connections, for data and for control.
//!
//! The stock bridge waits 250 ms for a reply, never discards a late one, and reports every write
//! as a success. Only an unanswered SEEK shows the machine an error, and under CP/M 2.2 it takes
//! two in a row.

use retrohost_plugin_api::{Context, ErrorKind, Host, Link, Result};
use retrohost_virtdisk_wire::{CONTROL_PORT_OFFSET, Command, Key, MESSAGE, Message};
use std::time::Duration;
use tracing::warn;

/// After this the bridge may have given up, and would mistake the reply for the answer to its next
/// request.
const MAX_REPLY_DELAY: Duration = Duration::from_millis(200);
/// The silence after which an incomplete request is dropped.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(1);
/// An answered SEEK is followed by its READ or WRITE within this time.
const ACCESS_TIMEOUT: Duration = Duration::from_millis(250);
/// A busy machine sends its next request within this time, even after one that got no reply.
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
    /// When a SEEK arrived that could not be answered in time.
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

    /// `execute` turns a request into its reply, and returns whether to send that.
    pub fn serve(
        &mut self,
        host: &mut Host,
        execute: impl FnOnce(&Host, &mut Message) -> bool,
    ) -> Result<()> {
        let mut message = match host.link.read_array(REQUEST_TIMEOUT) {
            Ok(bytes) => Message(bytes),
            Err(error) if error.is(ErrorKind::Timeout) => {
                host.link.discard(usize::MAX)?;
                return host.link.disconnect();
            }
            Err(error) => return Err(error),
        };
        // The rules on timing are only for the stock bridge's commands.
        if !message.command().is_some_and(Command::is_stock) {
            if execute(host, &mut message) {
                host.link.send(&message.0)?;
            }
            return Ok(());
        }
        let arrived = host.clock.elapsed().saturating_sub(host.link.input_age()?);
        let is_seek = message.command() == Some(Command::Seek);
        self.last_request = Some(arrived);
        self.open_seek = None;
        // Stopping now would cause a disk error. A reload for a newer plugin or an edited
        // configuration can avoid that by waiting.
        host.mark_busy()?;

        let has_reply = execute(host, &mut message);
        // The SEEK after a late one fails too, so that CP/M 2.2 shows an error. But after a pause
        // it may be the user's warm boot, and failing that halts the machine.
        if is_seek
            && let Some(late) = self.late_seek.take()
            && arrived < late + NEXT_REQUEST_TIMEOUT
        {
            return Ok(());
        }
        if !has_reply {
            return Ok(());
        }
        self.reply_unless_late(host, &message, is_seek, arrived)
    }

    /// The check comes just before the send, since a stall between the two lets a late reply out.
    fn reply_unless_late(
        &mut self,
        host: &mut Host,
        reply: &Message,
        is_seek: bool,
        arrived: Duration,
    ) -> Result<()> {
        // More input means that the bridge has moved on to its next request.
        let has_given_up = !host.link.peek(1, Duration::ZERO)?.is_empty();
        let now = host.clock.elapsed();
        let waited = now.saturating_sub(arrived);
        if !has_given_up && waited <= MAX_REPLY_DELAY {
            if is_seek {
                self.open_seek = Some(now);
            }
            return host.link.send(&reply.0);
        }
        if is_seek {
            self.late_seek = Some(arrived);
        }
        if has_given_up {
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
        execute: impl FnOnce(&Host, &mut Message) -> bool,
    ) -> Result<()> {
        let Some(answered) = self.open_seek else {
            return Ok(());
        };
        let timeout = (answered + ACCESS_TIMEOUT).saturating_sub(host.clock.elapsed());
        let opcode = host.link.peek(1, timeout)?.first().copied();
        if opcode == Some(Command::Read as u8) || opcode == Some(Command::Write as u8) {
            return self.serve(host, execute);
        }
        Ok(())
    }

    /// Before a stop: answers nothing until a copy that is under way has had its disk error. If
    /// the restarted server answered in time, CP/M would silently lose a sector.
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
        const REMEDY: &str = "check that the bridge is on, and can reach the control port";
        let control = self.control.as_mut().map_err(|error| error.clone())?;
        control.connect(CONTROL_TIMEOUT).about(REMEDY)?;
        control.send(&key.message()).about(REMEDY)
    }
}
