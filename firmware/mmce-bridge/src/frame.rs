//! The framing of this protocol.

use retrohost_frames::{CRC_SIZE, Framing};
pub use retrohost_frames::{Frame, HEADER, Start};
use retrohost_mmce_core::BLOCK;

/// The bytes of a request's key, offset and count.
pub(crate) const REQUEST_FIELDS_SIZE: usize = 16;
/// The largest payload is that of a request to write a block.
pub const MAX_PAYLOAD_SIZE: usize = REQUEST_FIELDS_SIZE + BLOCK;
/// The maximum length of a frame.
pub const MAX_FRAME: usize = HEADER + MAX_PAYLOAD_SIZE + CRC_SIZE;
/// This protocol's letter and version.
pub const FRAMING: Framing = Framing {
    letter: b'M',
    version: 1,
    largest: MAX_FRAME,
};
