//! Text as people save it, and as it is safe to show.

use retrohost_plugin_api::{Error, Result};
use std::fmt::Write;

const BYTE_ORDER_MARK: &str = "\u{feff}";
/// DOS and CP/M editors end a file with this.
const CTRL_Z: &[u8] = b"\x1a";
const MAX_NAME_LENGTH: usize = 64;

/// Control characters, line and paragraph separators, and the marks that change the direction of
/// text.
pub fn is_terminal_control(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with every character that could control a terminal, or forge a log line, spelt out.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_terminal_control(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// `text` cut to about `limit` bytes.
pub fn shortened(text: &str, limit: usize) -> String {
    if text.len() <= limit {
        text.to_owned()
    } else {
        format!("{}...", &text[..text.floor_char_boundary(limit)])
    }
}

pub fn hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len() * 2);
    for byte in bytes {
        // Writing to a string cannot fail.
        let _ = write!(text, "{byte:02x}");
    }
    text
}

/// The inverse of [`hex`].
pub fn unhex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|value| value as u8);
    let mut bytes = Vec::new();
    for pair in text.as_bytes().chunks(2) {
        let &[high, low] = pair else {
            return None;
        };
        bytes.push((digit(high)? << 4) | digit(low)?);
    }
    Some(bytes)
}

/// The contents of a text file with UTF-16 or UTF-32 turned into UTF-8, no byte order mark, and
/// every line ending a line feed. Other bytes pass unchanged.
pub fn decode(bytes: &[u8]) -> Result<Vec<u8>> {
    // The encoding shows in a byte order mark, or else in the zero bytes of the first character.
    let bytes = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => from_utf32(bytes, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => from_utf32(bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => bytes.to_vec(),
    };
    let mut text = bytes.as_slice();
    while let Some(rest) = text.strip_prefix(BYTE_ORDER_MARK.as_bytes()) {
        text = rest;
    }
    let text = text.strip_suffix(CTRL_Z).unwrap_or(text);
    let mut out = Vec::with_capacity(text.len());
    for (at, &byte) in text.iter().enumerate() {
        match byte {
            b'\r' if text.get(at + 1) == Some(&b'\n') => {}
            b'\r' => out.push(b'\n'),
            _ => out.push(byte),
        }
    }
    Ok(out)
}

fn from_utf16(bytes: &[u8], read_unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>> {
    let (units, []) = bytes.as_chunks() else {
        return Err(undecodable());
    };
    let mut text = String::new();
    for character in char::decode_utf16(units.iter().copied().map(read_unit)) {
        text.push(character.map_err(|_| undecodable())?);
    }
    Ok(text.into_bytes())
}

fn from_utf32(bytes: &[u8], read_unit: fn([u8; 4]) -> u32) -> Result<Vec<u8>> {
    let (units, []) = bytes.as_chunks() else {
        return Err(undecodable());
    };
    let mut text = String::new();
    for &unit in units {
        text.push(char::from_u32(read_unit(unit)).ok_or_else(undecodable)?);
    }
    Ok(text.into_bytes())
}

fn undecodable() -> Error {
    Error::invalid("this is damaged UTF-16, or not text at all; save it as UTF-8")
}

/// Checks a name that will also be a folder's. `what` is "session" or the like.
pub fn check_name(what: &str, name: &str) -> Result<()> {
    let allowed = |c: char| c.is_alphanumeric() || "-_.+ ".contains(c);
    if name.len() <= MAX_NAME_LENGTH
        && name.starts_with(char::is_alphanumeric)
        && name.chars().all(allowed)
    {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "`{}` cannot be a {what} name; use up to {MAX_NAME_LENGTH} letters, digits, spaces and `-_.+`, with a letter or digit first",
        shortened(name, 80)
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_saved_on_any_system_decode_alike() {
        let windows = "\u{feff}a = \"é\"\r\nb\r\n";
        let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let wide: Vec<u8> = windows
            .chars()
            .flat_map(|c| u32::from(c).to_le_bytes())
            .collect();
        for saved in [
            windows.as_bytes(),
            &little,
            &little[2..],
            &big,
            &wide,
            "a = \"é\"\rb\r\x1a".as_bytes(),
        ] {
            assert_eq!(decode(saved).unwrap(), "a = \"é\"\nb\n".as_bytes());
        }
        assert!(
            decode(&little[..5])
                .unwrap_err()
                .to_string()
                .contains("save it as UTF-8")
        );
    }

    #[test]
    fn control_characters_are_spelt_out() {
        assert_eq!(printable("é\x1b[2J\nx\u{202e}"), "é\\u{1b}[2J\\nx\\u{202e}");
    }

    #[test]
    fn names_cannot_be_paths() {
        assert!(check_name("backup", "Bücher 1.2-a_b").is_ok());
        for name in ["", "..", ".hidden", "a/b", "-x", "a\n", &"a".repeat(65)] {
            assert!(check_name("backup", name).is_err(), "{name}");
        }
    }
}
