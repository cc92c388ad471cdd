//! The link as every generation uses it.

use retrohost_plugin_api::{ErrorKind, Link, LinkKind, Result};
use std::time::Duration;

/// Silence that ends a frame which has begun.
pub const GAP: Duration = Duration::from_millis(500);
/// Silence that shows the rest of a bad frame to be over.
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

/// Reads a frame by `read`, which gives none for a bad one. One that is bad or stops short is
/// thrown away to its very end, so that its rest is not taken for commands.
pub fn frame<T>(
    link: &mut Link,
    read: impl FnOnce(&mut Link) -> Result<Option<T>>,
) -> Result<Option<T>> {
    match read(link) {
        Ok(None) => link.discard_until_quiet(QUIET).map(|_| None),
        Err(error) if error.is(ErrorKind::Timeout) => link.discard(usize::MAX).map(|()| None),
        other => other,
    }
}

/// Reads and unpacks `pages` pages; none if they are damaged.
pub fn packed(link: &mut Link, pages: usize) -> Result<Option<Vec<u8>>> {
    crate::wire::packing::unpack(pages, || link.read_byte(GAP))
}
