//! Reading fields from untrusted bytes, without ever running past their end.

use crate::not_an_image;
use retrohost_plugin_api::{Error, Result};

/// The little-endian number of `N` bytes at `offset`.
pub fn number<const N: usize>(bytes: &[u8], offset: usize) -> Result<usize> {
    Ok(little_endian(slice(bytes, offset, N)?))
}

pub fn little_endian(field: &[u8]) -> usize {
    field
        .iter()
        .rev()
        .fold(0, |value, &byte| (value << 8) | usize::from(byte))
}

pub fn slice(bytes: &[u8], start: usize, length: usize) -> Result<&[u8]> {
    let rest = bytes.get(start..).ok_or_else(cut_short)?;
    rest.get(..length).ok_or_else(cut_short)
}

pub fn cut_short() -> Error {
    not_an_image("it is cut short")
}
