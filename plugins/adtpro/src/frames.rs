//! Reads the frames of ADTPro 2.x from the link.

use crate::line::{GAP, QUIET};
use crate::wire::envelope::{HEADER, HOME, Header, Request};
use crate::wire::{PAGES_PER_BLOCK, packing, xor};
use retrohost_plugin_api::{Error, ErrorKind, Link, Result};
use std::time::Duration;

pub enum Frame {
    Request(Request),
    Data {
        block: u16,
        data: Vec<u8>,
    },
    /// Damaged or cut short, and discarded. `blocks` is known if it had the valid header of a data
    /// packet.
    Bad {
        blocks: Option<u16>,
    },
    /// Cut short by Esc, after which the client sends [`HOME`].
    Escape,
}

/// Reads ahead in the link's buffer, so that a frame's last bytes can still be seen if it turns out
/// bad.
struct Reader<'a> {
    link: &'a mut Link,
    position: usize,
}

impl Reader<'_> {
    fn take(&mut self, count: usize) -> Result<&[u8]> {
        let range = self.position..self.position + count;
        self.position = range.end;
        let bytes = self.link.peek(range.end, GAP)?.get(range);
        bytes.ok_or_else(|| Error::new(ErrorKind::Timeout, "the frame is incomplete"))
    }

    /// Reads what follows the header; `None` if it is damaged.
    fn body(&mut self, header: Header) -> Result<Option<Frame>> {
        match header {
            Header::Data { blocks } => {
                let number = self.take(2)?;
                let block = u16::from_le_bytes([number[0], number[1]]);
                let pages = usize::from(blocks) * PAGES_PER_BLOCK;
                let data = packing::unpack(pages, || self.take(1).map(|byte| byte[0]))?;
                Ok(data.map(|data| Frame::Data { block, data }))
            }
            Header::Request { command, length } => {
                // An empty payload has no check byte.
                let check_length = usize::from(length > 0);
                let body = self.take(length + check_length)?;
                if xor(body) != 0 {
                    return Ok(None);
                }
                Ok(Request::parse(command, &body[..length]).map(Frame::Request))
            }
        }
    }
}

/// Reads one frame. After a timeout the line is already silent, so discarding does not wait again.
pub fn read(link: &mut Link) -> Result<Frame> {
    let Some(bytes) = link.peek(HEADER, GAP)?.get(..HEADER) else {
        return discard(link, Duration::ZERO, None);
    };
    let Some(header) = Header::parse(bytes) else {
        return discard(link, QUIET, None);
    };
    let blocks = match header {
        Header::Data { blocks } => Some(blocks),
        Header::Request { .. } => None,
    };
    let mut reader = Reader {
        link,
        position: HEADER,
    };
    match reader.body(header) {
        Ok(Some(frame)) => {
            reader.link.consume(reader.position);
            Ok(frame)
        }
        Ok(None) => discard(link, QUIET, blocks),
        Err(error) if error.is(ErrorKind::Timeout) => discard(link, Duration::ZERO, blocks),
        Err(error) => Err(error),
    }
}

/// Discards a bad frame until the line has been silent for `quiet`, so that the rest of it is not
/// taken for commands. The last bytes are kept until then, to see whether they are [`HOME`].
pub fn discard(link: &mut Link, quiet: Duration, blocks: Option<u16>) -> Result<Frame> {
    loop {
        let excess = link.buffered().len().saturating_sub(HOME.len());
        if link.buffered().ends_with(&HOME) {
            // A frame that Esc has cut short does not count as noise from a bad cable.
            link.consume(excess);
        } else {
            link.discard(excess)?;
        }
        let kept = link.buffered().len();
        if link.peek(kept + 1, quiet)?.len() == kept {
            break;
        }
    }
    if link.buffered() == HOME {
        link.consume(HOME.len());
        return Ok(Frame::Escape);
    }
    link.discard(HOME.len())?;
    Ok(Frame::Bad { blocks })
}
