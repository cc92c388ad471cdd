//! Reading and writing on a link that is connected.

use super::channel::Channel;
use super::{Deadline, Interrupt, Link, deadline_in, has_passed};
use retrohost_plugin_api::{Error, ErrorKind, LinkKind, Result};
use rustix::event::PollFlags;
use std::io;
use std::time::{Duration, Instant};

/// Output that makes no headway for this long is given up.
const STALL: Duration = Duration::from_secs(10);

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
                Err(error) if !is_passing(&error) => return Err(self.lose(&error.to_string())),
                Err(_) if has_passed(deadline) => break,
                Err(_) => _ = self.block(PollFlags::IN, &mut [], interrupt.waker, deadline),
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
        let (mut rest, mut give_up) = (data, deadline_in(STALL));
        while !rest.is_empty() {
            match self.usable()?.write(rest) {
                Ok(count) => (rest, give_up) = (&rest[count..], deadline_in(STALL)),
                Err(error) if !is_passing(&error) => return Err(self.lose(&error.to_string())),
                Err(_) if has_passed(give_up) => return Err(self.stalled()),
                Err(_) => {
                    (interrupt.check)()?;
                    self.block(PollFlags::OUT, &mut [], interrupt.waker, give_up);
                }
            }
        }
        self.monitor.sent(data, secret);
        Ok(())
    }

    /// Waits until the output has left the port.
    pub fn drain(&mut self, interrupt: &Interrupt<'_>) -> Result<()> {
        let (mut least, mut give_up) = (u32::MAX, None);
        while let unsent @ 1.. = self.usable()?.unsent() {
            if unsent < least {
                (least, give_up) = (unsent, deadline_in(STALL));
            } else if has_passed(give_up) {
                return Err(self.stalled());
            }
            (interrupt.check)()?;
            interrupt.waker.sleep(deadline_in(Duration::from_millis(2)));
        }
        Ok(())
    }

    fn stalled(&mut self) -> Error {
        let reason = "the other end stopped reading; check the cable's handshake lines, or the `flow` option";
        if self
            .channel
            .as_mut()
            .is_some_and(|channel| channel.abandon_output())
        {
            Error::new(ErrorKind::Timeout, reason)
        } else {
            self.lose(if self.kind() == LinkKind::Serial {
                reason
            } else {
                "the other end stopped reading"
            })
        }
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
    )
}
