//! Text as people save it, and as it is safe to show.

use retrohost_plugin_api::{Error, Result};
use std::fmt::Write;

/// Control characters, line and paragraph separators, and the marks that change the direction of text.
pub fn steers_terminal(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with every character that could steer a terminal, or forge a log line, spelt out.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if steers_terminal(c) {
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
    bytes
        .iter()
        .fold(String::with_capacity(bytes.len() * 2), |mut text, byte| {
            let _ = write!(text, "{byte:02x}");
            text
        })
}

/// The inverse of [`hex`].
pub fn unhex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|value| value as u8);
    text.as_bytes()
        .chunks(2)
        .map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?))
        .collect()
}

/// The contents of a text file with UTF-16 or UTF-32 turned into UTF-8, no byte order mark, and
/// every line ending a line feed. Other bytes pass unchanged.
pub fn decode(bytes: &[u8]) -> Result<Vec<u8>> {
    let bytes = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => widen(bytes, 4, false)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => widen(bytes, 4, true)?,
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => widen(bytes, 2, false)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => widen(bytes, 2, true)?,
        _ => bytes.to_vec(),
    };
    let mut text = bytes.as_slice();
    while let Some(rest) = text.strip_prefix("\u{feff}".as_bytes()) {
        text = rest;
    }
    // DOS and CP/M editors end a file with Ctrl-Z.
    let text = text.strip_suffix(b"\x1a").unwrap_or(text);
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

fn widen(bytes: &[u8], width: usize, big_endian: bool) -> Result<Vec<u8>> {
    let units = bytes.chunks(width).map(|unit| {
        let push = |value: u32, &byte: &u8| value << 8 | u32::from(byte);
        if big_endian {
            unit.iter().fold(0, push)
        } else {
            unit.iter().rev().fold(0, push)
        }
    });
    let text: Option<String> = match width {
        2 => char::decode_utf16(units.map(|unit| unit as u16))
            .map(Result::ok)
            .collect(),
        _ => units.map(char::from_u32).collect(),
    };
    let text = text.filter(|_| bytes.len().is_multiple_of(width));
    text.map(String::into_bytes)
        .ok_or_else(|| Error::invalid("this is damaged UTF-16 or no text; save it as UTF-8"))
}

/// Checks a name that will also be a folder's. `what` is "session" or the like.
pub fn check_name(what: &str, name: &str) -> Result<()> {
    let allowed = |c: char| c.is_alphanumeric() || "-_.+ ".contains(c);
    if name.len() <= 64 && name.starts_with(char::is_alphanumeric) && name.chars().all(allowed) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "`{}` cannot be a {what} name; use up to 64 letters, digits, spaces and `-_.+`, with a letter or digit first",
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
