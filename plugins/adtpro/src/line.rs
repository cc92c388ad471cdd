//! What all generations share on the link: timeouts, sending replies, and discarding bad frames.

use retrohost_plugin_api::{ErrorKind, Link, LinkKind, Result};
use std::time::Duration;

/// Silence that ends a frame which has begun.
pub const GAP: Duration = Duration::from_millis(500);
/// Silence that shows that the rest of a bad frame is over.
pub const QUIET: Duration = Duration::from_millis(100);

/// Sends replies. On UDP each is one datagram behind a sequence byte, since the Apple drops one
/// whose first byte is the same as the last one's, and starts by remembering 0.
#[derive(Default)]
pub struct Replies {
    sequence: u8,
}

impl Replies {
    pub fn send(&mut self, link: &mut Link, reply: &[u8]) -> Result<()> {
        if link.kind() != LinkKind::Udp {
            return link.send(reply);
        }
        self.sequence = self.sequence.wrapping_add(1);
        link.send(&[&[self.sequence], reply].concat())
    }
}

/// Reads a frame with `read`, which returns `None` for a bad one. A frame that is bad or incomplete
/// is discarded to its very end, so that the rest of it is not taken for commands.
pub fn read_frame<T>(
    link: &mut Link,
    read: impl FnOnce(&mut Link) -> Result<Option<T>>,
) -> Result<Option<T>> {
    match read(link) {
        Ok(Some(frame)) => Ok(Some(frame)),
        Ok(None) => {
            link.discard_until_quiet(QUIET)?;
            Ok(None)
        }
        Err(error) if error.is(ErrorKind::Timeout) => {
            link.discard(usize::MAX)?;
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

/// Reads a frame of `N` bytes. If fewer arrive, they are discarded.
pub fn read_fixed<const N: usize>(link: &mut Link) -> Result<Option<[u8; N]>> {
    read_frame(link, |link| link.read_array(GAP).map(Some))
}
