//! Finds acknowledgements and frames in the incoming bytes, which may include junk.

use super::{Channel, QUIET_TIME};
use crate::wire::frame::{ACK, ACK_SIZE, HEADER_SIZE, Header, Message, NAK};
use retrohost_plugin_api::{ErrorKind, LinkKind, Result};
use std::time::Duration;

/// Up to this much junk is taken for a garbled acknowledgement or line noise, not for a frame.
const MAX_NOISE_SIZE: usize = 2 * ACK_SIZE;

pub enum Input {
    Ack,
    Nak,
    Frame(Message),
    /// A frame that must be asked for again.
    Damaged,
    Nothing,
}

impl Channel<'_> {
    /// Reads the next acknowledgement or frame.
    ///
    /// With `skips_junk`, it also looks for one that follows junk. That is only safe where an
    /// acknowledgement is due, since the data in a damaged frame can look like anything.
    pub(super) fn read_input(&mut self, deadline: Duration, skips_junk: bool) -> Result<Input> {
        let is_tcp = self.host.link.kind() == LinkKind::Tcp;
        let mut discarded = 0;
        loop {
            let buffered = self.host.link.buffered();
            if let Some(start) = find_start(buffered, discarded > 0, skips_junk) {
                self.host.link.discard(start)?;
                return self.take_ack_or_frame(is_tcp);
            }
            // Data can spell an acknowledgement, but a frame ends in its CRC. So after junk, only
            // an acknowledgement that is followed by silence counts.
            let ends_in_ack = skips_junk && (buffered.ends_with(ACK) || buffered.ends_with(NAK));

            // The last bytes may be the start of a header. The rest is junk.
            let kept = buffered.len().min(HEADER_SIZE - 1);
            let junk = buffered.len() - kept;
            self.host.link.discard(junk)?;
            discarded += junk;

            // On TCP, a pause inside a header is not a fault.
            let waits_for_quiet = discarded > 0 || ends_in_ack || (kept > 0 && !is_tcp);
            let Some(time_left) = self.time_until(deadline) else {
                return Ok(Input::Nothing);
            };
            let gap = if waits_for_quiet {
                QUIET_TIME
            } else {
                time_left
            };
            if self.fill_buffer(kept + 1, gap)? != kept {
                continue;
            }

            // The link has gone quiet.
            if ends_in_ack {
                self.host.link.discard(kept - ACK_SIZE)?;
                return self.take_ack_or_frame(is_tcp);
            }
            if waits_for_quiet {
                self.host.link.discard(kept)?;
                if discarded + kept > MAX_NOISE_SIZE {
                    return Ok(Input::Damaged);
                }
            }
            return Ok(Input::Nothing);
        }
    }

    /// The buffer must start with an acknowledgement or a valid header.
    fn take_ack_or_frame(&mut self, is_tcp: bool) -> Result<Input> {
        let Some(header) = Header::parse(self.host.link.buffered()) else {
            let is_ack = self.host.link.read(ACK_SIZE, Duration::ZERO)? == ACK;
            return Ok(if is_ack { Input::Ack } else { Input::Nak });
        };
        let gap = if is_tcp { self.timeout } else { QUIET_TIME };
        let buffered_size = self.fill_buffer(header.frame_size(), gap)?;
        let Some(payload) = header.payload(self.host.link.buffered()) else {
            self.host.link.discard(buffered_size)?;
            return Ok(Input::Damaged);
        };
        let message = Message {
            kind: header.kind,
            payload: payload.to_vec(),
        };
        self.host.link.consume(header.frame_size());
        Ok(Input::Frame(message))
    }

    /// Waits for `count` bytes, and returns how many are buffered. A cancellation shortens the
    /// wait, but does not end the exchange.
    pub(super) fn fill_buffer(&mut self, count: usize, gap: Duration) -> Result<usize> {
        match self.host.link.peek(count, gap) {
            Ok(buffered) => Ok(buffered.len()),
            Err(error) if error.is(ErrorKind::Cancelled) => {
                self.is_cancelled = true;
                Ok(self.host.link.peek(count, gap.min(QUIET_TIME))?.len())
            }
            Err(error) => Err(error),
        }
    }
}

/// Where an acknowledgement or a frame starts in `buffered`. After junk, only a header counts,
/// and only with `skips_junk`.
fn find_start(buffered: &[u8], follows_junk: bool, skips_junk: bool) -> Option<usize> {
    let is_header_at = |offset: usize| Header::parse(&buffered[offset..]).is_some();
    let starts_with_ack = buffered.starts_with(ACK) || buffered.starts_with(NAK);
    if !follows_junk && (starts_with_ack || is_header_at(0)) {
        return Some(0);
    }
    if !skips_junk {
        return None;
    }
    (0..buffered.len()).find(|&offset| is_header_at(offset))
}
