//! The bytes of Amiga Explorer. No I/O and no state.
//!
//! Numbers are big-endian. Text is ISO 8859-1, and is held here as a `String` of those characters.

pub mod entry;
pub mod frame;

use retrohost_amigados::text;
use retrohost_plugin_api::Result;

/// Each text, ended by a zero.
pub fn text_fields(texts: &[&str]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for field in texts {
        bytes.extend(text::encode(field)?);
        bytes.push(0);
    }
    Ok(bytes)
}
