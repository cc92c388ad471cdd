//! Finds commands and tracks in a stream that has no start byte.
//!
//! Only silence marks a boundary: a machine that gets no answer stays quiet for a second.

use crate::wire::{self, CHECKSUM, Command, FRAME};
use retrohost_plugin_api::{Link, Result};
use std::time::Duration;

/// Silence that ends a message. Machines pause for up to 0.2 s inside one, and retry after 1 s.
/// A command that is found only at such a silence must still be answered within that second.
const GAP: Duration = Duration::from_millis(300);
/// Silence that shows that a burst is over. USB adapters hold bytes back for up to 16 ms.
const END_OF_BURST: Duration = Duration::from_millis(40);

/// How a track arrived.
#[derive(Clone, Copy)]
pub enum Arrival {
    Intact,
    BadChecksum,
    Short { received: usize },
}

#[derive(Default)]
pub struct Framing {
    /// Whether the next byte is expected to start a command.
    is_synchronized: bool,
}

impl Framing {
    /// The next command, or `None` after a burst that held none.
    pub fn read_command(&mut self, link: &mut Link) -> Result<Option<Command>> {
        let was_synchronized = std::mem::take(&mut self.is_synchronized);
        if link.peek(FRAME, GAP)?.len() < FRAME {
            link.discard(FRAME)?;
            return Ok(None);
        }
        // Real tracks hold valid commands, so one counts only with nothing right behind it. That is
        // why all the buffered input is parsed, and not just its first frame.
        let mut command = Command::parse(link.buffered());
        if command.is_some() && !was_synchronized {
            // This may be the middle of a track, as at the start, so wait to see whether more
            // comes.
            command = Command::parse(link.peek(FRAME + 1, END_OF_BURST)?);
        }
        if command.is_none() {
            command = Command::parse(last_frame_before_silence(link)?);
        }
        match command {
            Some(_) => link.consume(FRAME),
            None => link.discard(FRAME)?,
        }
        self.is_synchronized = command.is_some();
        Ok(command)
    }

    /// Reads a track of `length` bytes into `track`. A damaged one is read to its very end, so that
    /// the rest of it does not get mixed up with the machine's retry.
    pub fn read_track(
        &mut self,
        link: &mut Link,
        length: usize,
        track: &mut Vec<u8>,
    ) -> Result<Arrival> {
        self.is_synchronized = false;
        let arrived = link.peek(length + CHECKSUM, GAP)?;
        let Some(message) = arrived.get(..length + CHECKSUM) else {
            let received = arrived.len();
            link.discard(received)?;
            return Ok(Arrival::Short { received });
        };
        let Some(data) = wire::verify_checksum(message) else {
            link.discard_until_quiet(END_OF_BURST)?;
            return Ok(Arrival::BadChecksum);
        };
        data.clone_into(track);
        link.consume(length + CHECKSUM);
        self.is_synchronized = true;
        Ok(Arrival::Intact)
    }
}

/// Discards input until the line falls silent, except for the last ten bytes.
fn last_frame_before_silence(link: &mut Link) -> Result<&[u8]> {
    loop {
        link.discard(link.buffered().len().saturating_sub(FRAME))?;
        if link.peek(FRAME + 1, GAP)?.len() <= FRAME {
            return Ok(link.buffered());
        }
    }
}
