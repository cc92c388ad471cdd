//! Messages on a serial line. It has no connection to close after a lost byte or a late reply, so
//! each is in a frame.

use crate::{Key, MESSAGE, Message};
use retrohost_frames::{CRC_SIZE, Frame, Framing, HEADER};

pub use retrohost_frames::Start;

/// The maximum length of a frame.
pub const MAX_FRAME: usize = HEADER + MESSAGE + CRC_SIZE;
/// This protocol's letter and version.
pub const FRAMING: Framing = Framing {
    letter: b'V',
    version: 1,
    largest: MAX_FRAME,
};

// The kinds of frame.
const REQUEST: u8 = 0x01;
const REPLY: u8 = 0x80;
const KEY: u8 = 0x82;

/// What a frame holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    /// From the bridge, which repeats it under the same id until it is answered.
    Request(u32, Message),
    /// From the server, with the request's id.
    Reply(u32, Message),
    /// From the server, in place of the control port.
    Key(Key),
}

impl Content {
    /// `None` for a frame that has no meaning in this version.
    pub fn decode(frame: Frame<'_>) -> Option<Self> {
        if frame.version != FRAMING.version {
            return None;
        }
        let message = || frame.payload.try_into().ok().map(Message);
        match frame.kind {
            REQUEST => Some(Self::Request(frame.id, message()?)),
            REPLY => Some(Self::Reply(frame.id, message()?)),
            KEY => Key::from_letter(*frame.payload.first()?).map(Self::Key),
            _ => None,
        }
    }

    /// Encodes it as a frame.
    pub fn encode<'a>(&self, buffer: &'a mut [u8; MAX_FRAME]) -> &'a [u8] {
        let (kind, id, payload) = match self {
            Self::Request(id, message) => (REQUEST, *id, &message.0[..]),
            Self::Reply(id, message) => (REPLY, *id, &message.0[..]),
            Self::Key(key) => (KEY, 0, &[*key as u8][..]),
        };
        buffer[HEADER..][..payload.len()].copy_from_slice(payload);
        FRAMING.seal(buffer, kind, id, payload.len())
    }
}
