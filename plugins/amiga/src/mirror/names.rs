//! Amiga names as host names: what any host would trip over becomes `%` and two hex digits.

use super::sidecar;
use retrohost_amigados::text;
use std::ffi::OsStr;

fn is_windows_device(name: &str) -> bool {
    match name
        .split('.')
        .next()
        .unwrap_or_default()
        .to_ascii_uppercase()
        .as_bytes()
    {
        b"AUX" | b"CON" | b"PRN" | b"NUL" => true,
        [start @ .., b'0'..=b'9'] => start == b"COM" || start == b"LPT",
        _ => false,
    }
}

fn escape_with(text: &str, also: impl Fn(char) -> bool) -> String {
    let (last, is_device) = (
        text.chars().count().saturating_sub(1),
        is_windows_device(text),
    );
    let ends_badly = text.ends_with(['.', ' ']) || sidecar::is_sidecar(text);
    let escape = |(at, letter): (usize, char)| {
        let is_risky = letter < ' '
            || "%\\*?\"/|<>".contains(letter)
            || (at == last && ends_badly)
            || (at == 2 && is_device);
        if is_risky || also(letter) {
            format!("%{:02x}", u32::from(letter))
        } else {
            letter.into()
        }
    };
    text.chars().enumerate().map(escape).collect()
}

pub fn escape(name: &str) -> String {
    escape_with(name, |_| false)
}

pub fn escape_comment(comment: &str) -> String {
    escape_with(comment, |letter| !letter.is_ascii())
}

/// The Amiga's name for a file on the host. One that is not UTF-8 is ISO 8859-1, as unadf writes it.
pub fn on_amiga(host_name: &OsStr) -> String {
    unescape(
        &host_name
            .to_str()
            .map_or_else(|| text::decode(host_name.as_encoded_bytes()), text::compose),
    )
}

/// A `%` without two hex digits stands for itself.
pub fn unescape(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let digits = piece
            .get(..2)
            .filter(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()));
        let (letter, rest) = digits
            .and_then(|digits| u8::from_str_radix(digits, 16).ok())
            .map_or(('%', piece), |byte| (byte.into(), &piece[2..]));
        plain.push(letter);
        plain.push_str(rest);
    }
    plain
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
