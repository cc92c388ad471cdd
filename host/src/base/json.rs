//! JSON that is safe to print.

use super::text::{hex, is_terminal_control};
use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};
use serde_json::{Value, json};
use std::io::{self, Write};
use std::path::Path;

/// JSON itself only requires the first 32 control characters to be escaped.
struct EscapeControls;

impl Formatter for EscapeControls {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        fragment: &str,
    ) -> io::Result<()> {
        let mut written = 0;
        for (at, character) in fragment.char_indices() {
            if is_terminal_control(character) {
                write!(
                    out,
                    "{}\\u{:04x}",
                    &fragment[written..at],
                    u32::from(character)
                )?;
                written = at + character.len_utf8();
            }
        }
        out.write_all(&fragment.as_bytes()[written..])
    }
}

pub fn write(out: impl Write, value: &impl Serialize) -> serde_json::Result<()> {
    value.serialize(&mut Serializer::with_formatter(out, EscapeControls))
}

pub fn to_vec(value: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    write(&mut bytes, value)?;
    Ok(bytes)
}

/// A path as a value that keeps its bytes. One that is not UTF-8 is `{"$bytes": hex}`, which Lua
/// gets as a string again.
pub fn path(path: &Path) -> Value {
    match path.to_str() {
        Some(text) => text.into(),
        None => json!({ "$bytes": hex(path.as_os_str().as_encoded_bytes()) }),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    #[test]
    fn terminal_controls_are_escaped_in_keys_and_values() {
        let value = json!({ "k\u{7f}": "é\u{9b}31m\u{202e}\u{200f}\n" });
        let bytes = super::to_vec(&value).unwrap();
        assert_eq!(
            str::from_utf8(&bytes).unwrap(),
            r#"{"k\u007f":"é\u009b31m\u202e\u200f\n"}"#
        );
        assert_eq!(serde_json::from_slice::<Value>(&bytes).unwrap(), value);
    }
}
