//! Reading and writing on a link that is connected.

use super::channel::Channel;
use super::{Deadline, Interrupt, Link, deadline_in, has_passed};
use retrohost_plugin_api::{Error, ErrorKind, LinkKind, Result};
use rustix::event::PollFlags;
use std::io;
use std::time::{Duration, Instant};

/// Output that makes no headway for this long is given up.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);
const DRAIN_POLL_INTERVAL: Duration = Duration::from_millis(2);

impl Link {
    fn usable(&mut self) -> Result<&mut dyn Channel> {
        match &mut self.channel {
            Some(channel) if self.announced => Ok(channel.as_mut()),
            _ => Err(Error::new(
                ErrorKind::Disconnected,
                format!("nothing is connected to {}", self.spec),
            )),
        }
    }

    /// At least one byte, or 0 at `deadline`.
    pub fn receive(
        &mut self,
        buffer: &mut [u8],
        deadline: Deadline,
        interrupt: &Interrupt<'_>,
    ) -> Result<usize> {
        while !buffer.is_empty() {
            (interrupt.check)()?;
            match self.usable()?.read(buffer) {
                Ok(count) => {
                    self.last_read = Instant::now();
                    self.monitor.received(&buffer[..count]);
                    return Ok(count);
                }
                Err(error) if !is_transient(&error) => {
                    return Err(self.disconnect(&error.to_string()));
                }
                Err(_) if has_passed(deadline) => break,
                Err(_) => {
                    self.block(PollFlags::IN, &mut [], interrupt.waker, deadline);
                }
            }
        }
        Ok(0)
    }

    /// How long ago the newest input reached this computer, as well as that is known.
    pub fn input_age(&self) -> Duration {
        let by_kernel = self
            .channel
            .as_ref()
            .and_then(|channel| channel.input_age());
        let age = by_kernel.unwrap_or_else(|| self.last_read.elapsed());
        // A client that has waited for its turn is still waiting for its first reply.
        self.turn_began
            .map_or(age, |began| age.min(began.elapsed()))
    }

    pub fn send(&mut self, data: &[u8], secret: bool, interrupt: &Interrupt<'_>) -> Result<()> {
        let mut rest = data;
        let mut deadline = deadline_in(STALL_TIMEOUT);
        while !rest.is_empty() {
            match self.usable()?.write(rest) {
                Ok(count) => {
                    rest = &rest[count..];
                    deadline = deadline_in(STALL_TIMEOUT);
                }
                Err(error) if !is_transient(&error) => {
                    return Err(self.disconnect(&error.to_string()));
                }
                Err(_) if has_passed(deadline) => return Err(self.abandon_stalled_output()),
                Err(_) => {
                    (interrupt.check)()?;
                    self.block(PollFlags::OUT, &mut [], interrupt.waker, deadline);
                }
            }
        }
        self.monitor.sent(data, secret);
        Ok(())
    }

    /// Waits until the output has left the port.
    pub fn drain(&mut self, interrupt: &Interrupt<'_>) -> Result<()> {
        let mut least_unsent = u32::MAX;
        let mut deadline = None;
        loop {
            let unsent = self.usable()?.unsent();
            if unsent == 0 {
                return Ok(());
            }
            if unsent < least_unsent {
                least_unsent = unsent;
                deadline = deadline_in(STALL_TIMEOUT);
            } else if has_passed(deadline) {
                return Err(self.abandon_stalled_output());
            }
            (interrupt.check)()?;
            interrupt.waker.sleep(deadline_in(DRAIN_POLL_INTERVAL));
        }
    }

    /// Drops the output or, if that cannot be done, the connection. Returns the error for the
    /// plugin.
    fn abandon_stalled_output(&mut self) -> Error {
        let reason = "the other end stopped reading; check the cable's handshake lines, or the `flow` option";
        if let Some(channel) = &mut self.channel
            && channel.abandon_output()
        {
            Error::new(ErrorKind::Timeout, reason)
        } else if self.kind() == LinkKind::Serial {
            self.disconnect(reason)
        } else {
            self.disconnect("the other end stopped reading")
        }
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
    )
}
