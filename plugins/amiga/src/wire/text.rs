//! Names and comments, as AmigaDOS has them.

use retrohost_plugin_api::{Error, Result};
use unicode_normalization::UnicodeNormalization;

pub const MAX_NAME_LENGTH: usize = 30;
pub const MAX_COMMENT_LENGTH: usize = 79;

pub fn decode(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

/// macOS writes `ü` as two characters, for which the Amiga has one.
pub fn compose(text: &str) -> String {
    if text.is_ascii() {
        text.into()
    } else {
        text.nfc().collect()
    }
}

pub fn encode(text: &str) -> Result<Vec<u8>> {
    let byte = |letter| {
        u8::try_from(letter)
            .ok()
            .filter(|&byte| byte != 0)
            .ok_or(letter)
    };
    let bytes: Result<Vec<u8>, char> = text.chars().map(byte).collect();
    bytes.map_err(|letter| {
        Error::other(format!(
            "the Amiga has no letter {letter:?}; use ISO 8859-1 only"
        ))
    })
}

/// Each text, ended by a zero.
pub fn fields(texts: &[&str]) -> Result<Vec<u8>> {
    let ended = texts
        .iter()
        .map(|text| Ok([encode(text)?, vec![0]].concat()));
    Ok(ended.collect::<Result<Vec<_>>>()?.concat())
}

/// What two names have in common if they differ only in case.
pub fn fold(name: &str) -> String {
    name.to_lowercase()
}

/// Whether `name` is one step of a path, and no more.
pub fn is_one_name(name: &str) -> bool {
    !name.is_empty() && !name.contains([':', '/'])
}

pub fn check_new_name(name: &str) -> Result<()> {
    if encode(name)?.len() > MAX_NAME_LENGTH || !is_one_name(name) {
        return Err(Error::other(format!(
            "`{name}` is no Amiga name; use 1 to {MAX_NAME_LENGTH} letters, without `:` and `/`"
        )));
    }
    Ok(())
}

pub fn check_comment(comment: &str) -> Result<()> {
    if encode(comment)?.len() > MAX_COMMENT_LENGTH {
        return Err(Error::other(format!(
            "the comment is too long; use at most {MAX_COMMENT_LENGTH} letters"
        )));
    }
    Ok(())
}
