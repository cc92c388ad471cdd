//! The bytes of Amiga Explorer. No I/O and no state.
//!
//! Numbers are big-endian. Text is ISO 8859-1, and is held here as a `String` of those characters.

pub mod entry;
pub mod frame;
pub mod payload;

use retrohost_amigados::text;
use retrohost_plugin_api::Result;

/// Encodes each text with a terminating zero.
pub fn text_fields(texts: &[&str]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for field in texts {
        bytes.extend(text::encode(field)?);
        bytes.push(0);
    }
    Ok(bytes)
}

fn read_u16(bytes: &[u8], offset: usize) -> Option<u16> {
    let field = bytes.get(offset..)?.first_chunk()?;
    Some(u16::from_be_bytes(*field))
}

/// Returns `None` if `bytes` is too short.
pub fn read_u32(bytes: &[u8], offset: usize) -> Option<u32> {
    let field = bytes.get(offset..)?.first_chunk()?;
    Some(u32::from_be_bytes(*field))
}
