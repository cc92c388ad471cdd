//! Names and comments, as AmigaDOS has them.

use retrohost_plugin_api::{Error, Result};
use unicode_normalization::UnicodeNormalization;

/// The most letters in a name.
pub const MAX_NAME_LENGTH: usize = 30;
/// The most letters in a comment.
pub const MAX_COMMENT_LENGTH: usize = 79;

/// From ISO 8859-1.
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

/// To ISO 8859-1. A zero would end the text, and is an error too.
pub fn encode(text: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    for letter in text.chars() {
        let Ok(byte @ 1..) = u8::try_from(letter) else {
            return Err(Error::other(format!(
                "the Amiga has no letter {letter:?}; use ISO 8859-1 only"
            )));
        };
        bytes.push(byte);
    }
    Ok(bytes)
}

/// What two names have in common if they differ only in case.
pub fn fold(name: &str) -> String {
    name.to_lowercase()
}

/// Whether `name` is one step of a path, and no more.
pub fn is_one_name(name: &str) -> bool {
    !name.is_empty() && !name.contains([':', '/'])
}

/// Fails unless a file or volume can have this name.
pub fn check_new_name(name: &str) -> Result<()> {
    if encode(name)?.len() > MAX_NAME_LENGTH || !is_one_name(name) {
        return Err(Error::other(format!(
            "`{name}` is not a valid Amiga name; use 1 to {MAX_NAME_LENGTH} letters, without `:` and `/`"
        )));
    }
    Ok(())
}

/// Fails unless a file can have this comment.
pub fn check_comment(comment: &str) -> Result<()> {
    if encode(comment)?.len() > MAX_COMMENT_LENGTH {
        return Err(Error::other(format!(
            "the comment is too long; use at most {MAX_COMMENT_LENGTH} letters"
        )));
    }
    Ok(())
}
