//! Converts between Amiga names and host names. A character that is unsafe on any host becomes `%`
//! and two hex digits.

use super::sidecar;
use retrohost_amigados::text;
use std::ffi::OsStr;

const ALWAYS_ESCAPED: &str = "%\\*?\"/|<>";
/// In a name that Windows reserves for a device, FS-UAE escapes the third character.
const DEVICE_ESCAPE_INDEX: usize = 2;

fn is_windows_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default();
    match stem.to_ascii_uppercase().as_bytes() {
        b"AUX" | b"CON" | b"PRN" | b"NUL" => true,
        [prefix @ .., b'0'..=b'9'] => prefix == b"COM" || prefix == b"LPT",
        _ => false,
    }
}

fn escape_with(text: &str, also_escapes: impl Fn(char) -> bool) -> String {
    let last_index = text.chars().count().saturating_sub(1);
    let is_device = is_windows_device(text);
    let has_unsafe_ending = text.ends_with(['.', ' ']) || sidecar::is_sidecar(text);
    let mut escaped = String::new();
    for (index, character) in text.chars().enumerate() {
        let is_unsafe = character < ' '
            || ALWAYS_ESCAPED.contains(character)
            || (has_unsafe_ending && index == last_index)
            || (is_device && index == DEVICE_ESCAPE_INDEX);
        if is_unsafe || also_escapes(character) {
            let code = format!("%{:02x}", u32::from(character));
            escaped.push_str(&code);
        } else {
            escaped.push(character);
        }
    }
    escaped
}

pub fn escape(name: &str) -> String {
    escape_with(name, |_| false)
}

pub fn escape_comment(comment: &str) -> String {
    escape_with(comment, |character| !character.is_ascii())
}

/// The Amiga's name for a file on the host. A name that is not UTF-8 is taken as ISO 8859-1, as
/// unadf writes it.
pub fn on_amiga(host_name: &OsStr) -> String {
    let decoded = match host_name.to_str() {
        Some(utf8) => text::compose(utf8),
        None => text::decode(host_name.as_encoded_bytes()),
    };
    unescape(&decoded)
}

/// A `%` without two hex digits stands for itself.
pub fn unescape(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        if let Some((byte, rest)) = split_hex_byte(piece) {
            plain.push(byte.into());
            plain.push_str(rest);
        } else {
            plain.push('%');
            plain.push_str(piece);
        }
    }
    plain
}

/// The value of the two hex digits that `text` starts with, and the rest of it.
fn split_hex_byte(text: &str) -> Option<(u8, &str)> {
    let (digits, rest) = text.split_at_checked(2)?;
    // `from_str_radix` would also accept a sign.
    if !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return None;
    }
    let byte = u8::from_str_radix(digits, 16).ok()?;
    Some((byte, rest))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    #[test]
    fn names_are_those_of_fs_uae() {
        let names = [
            "100%", "..", "a.UAEM", "con.txt", "Lpt9", "console", "Köln\t",
        ]
        .map(escape);
        assert_eq!(
            names,
            [
                "100%25",
                ".%2e",
                "a.UAE%4d",
                "co%6e.txt",
                "Lp%749",
                "console",
                "Köln%09"
            ]
        );
        assert_eq!(unescape("5% %+1 %Fc%ö%"), "5% %+1 ü%ö%");
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_name_is_one_harmless_host_name_and_comes_back(name in "([\u{1}-ÿ]|%|\\.|2e|uaem|con){1,6}") {
            let host = escape(&name);
            prop_assert!(!host.contains('/') && !host.ends_with('.') && !sidecar::is_sidecar(&host));
            prop_assert_eq!([unescape(&host), unescape(&escape_comment(&name))], [name.clone(), name]);
        }
    }
}
