//! Whose turn it is on a listening link.
//!
//! A machine that is switched off does not close its connection. So while another client waits, the
//! present one is probed, and gives way only if its computer does not answer.

use super::Link;
use super::network::{self, Tcp};
use retrohost_plugin_api::Result;
use rustix::event::PollFlags;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

/// Long enough for three probes in a row to go unanswered.
const MAX_SILENCE: Duration = Duration::from_millis(3750);
pub(super) const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// A client that has been accepted, and waits for the present one to go. Any others wait in the
/// kernel.
pub(super) struct NextClient {
    connection: Tcp,
    since: Instant,
    has_waited: bool,
}

impl NextClient {
    /// Is ready when the client has given up.
    pub(super) fn source(&self) -> (BorrowedFd<'_>, PollFlags) {
        (self.connection.as_fd(), PollFlags::RDHUP)
    }
}

impl Link {
    /// `is_ready` means that the waiting client has given up or, if there is none, that a new one
    /// has come.
    pub(super) fn update_clients(&mut self, is_ready: bool) -> Result<()> {
        if is_ready {
            self.next_client = if self.next_client.is_some() {
                None
            } else {
                self.accept()?
            };
            if let Some(channel) = &mut self.channel {
                channel.set_urgent_probing(self.next_client.is_some() && !self.newest_wins)?;
            }
        }
        let Some(next_client) = &mut self.next_client else {
            return Ok(());
        };
        if let Some(channel) = &self.channel
            && !self.newest_wins
        {
            next_client.has_waited = true;
            // Only the time since the probing began counts.
            let silence = channel
                .silence()
                .unwrap_or_default()
                .min(next_client.since.elapsed());
            if silence < MAX_SILENCE {
                return Ok(());
            }
            self.disconnect("it no longer answers, and another client is waiting");
        }
        if let Some(next_client) = self.next_client.take() {
            self.turn_began = if next_client.has_waited {
                Some(Instant::now())
            } else {
                None
            };
            self.adopt(next_client.connection)?;
        }
        Ok(())
    }

    fn accept(&self) -> Result<Option<NextClient>> {
        let Some(listener) = &self.listener else {
            return Ok(None);
        };
        let connection = network::accept(listener, &self.allow)?;
        Ok(connection.map(|connection| NextClient {
            connection,
            since: Instant::now(),
            has_waited: false,
        }))
    }
}
