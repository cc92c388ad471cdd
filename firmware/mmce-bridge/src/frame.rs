//! This protocol's frames.

use retrohost_frames::{CHECK, Framing};
pub use retrohost_frames::{Frame, HEADER, Start};
use retrohost_mmce_core::BLOCK;

/// A block, and a request's numbers.
pub const MAX_PAYLOAD_SIZE: usize = BLOCK + 16;
/// The most bytes in a frame.
pub const MAX_FRAME: usize = HEADER + MAX_PAYLOAD_SIZE + CHECK;
/// Their letter and version.
pub const FRAMING: Framing = Framing {
    letter: b'M',
    version: 1,
    largest: MAX_FRAME,
};
