//! Reading the frames of ADTPro 2.x from the link.

use crate::line::{GAP, QUIET};
use crate::wire::envelope::{HEADER, HOME, Header, Request};
use crate::wire::{packing, xor};
use retrohost_plugin_api::{Error, ErrorKind, Link, Result};
use std::time::Duration;

pub enum Frame {
    Request(Request),
    Data {
        block: u16,
        data: Vec<u8>,
    },
    /// Damaged or cut short, and thrown away. `blocks` is known if it had a data packet's sound header.
    Bad {
        blocks: Option<u16>,
    },
    /// Cut short by Esc, after which the client says that it is going home.
    Escape,
}

/// Reads ahead in the link's buffer, so that a frame's last bytes can still be seen if it turns out bad.
struct Reader<'a> {
    link: &'a mut Link,
    position: usize,
}

impl Reader<'_> {
    fn take(&mut self, count: usize) -> Result<&[u8]> {
        let range = self.position..self.position + count;
        self.position = range.end;
        let bytes = self.link.peek(range.end, GAP)?.get(range);
        bytes.ok_or_else(|| Error::new(ErrorKind::Timeout, "the frame stops short"))
    }

    fn body(&mut self, header: Header) -> Result<Option<Frame>> {
        match header {
            Header::Data { blocks } => {
                let number = self.take(2)?;
                let block = u16::from_le_bytes([number[0], number[1]]);
                let data =
                    packing::unpack(usize::from(blocks) * 2, || self.take(1).map(|byte| byte[0]))?;
                Ok(data.map(|data| Frame::Data { block, data }))
            }
            Header::Request { command, length } => {
                let checked = self.take(length + usize::from(length > 0))?;
                let request = Request::parse(command, &checked[..length]);
                Ok(request.filter(|_| xor(checked) == 0).map(Frame::Request))
            }
        }
    }
}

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

/// Throws a bad frame away to its very end, so that its rest is not taken for commands.
pub fn discard(link: &mut Link, quiet: Duration, blocks: Option<u16>) -> Result<Frame> {
    loop {
        // What Esc has cut short is no sign of a bad cable.
        let excess = link.buffered().len().saturating_sub(HOME.len());
        if link.buffered().ends_with(&HOME) {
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
