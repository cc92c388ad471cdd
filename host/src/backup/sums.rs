//! `SHA256SUMS`, in the form that GNU `sha256sum -c` reads, and the hashing behind it.

use crate::base::cancel::Cancel;
use crate::base::{disk, text};
use retrohost_plugin_api::{Error, Result};
use sha2::{Digest, Sha256};
use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};

pub const FILE_NAME: &str = "SHA256SUMS";
const MAX_FILE_SIZE: u64 = 256 << 20;
const CHUNK: usize = 128 << 10;

/// The bytes that are escaped in a name, each with the letter that stands for it after a backslash.
const ESCAPES: [(u8, u8); 3] = [(b'\\', b'\\'), (b'\n', b'n'), (b'\r', b'r')];
const SUM_DIGITS: usize = 64;

pub type Sum = [u8; 32];

/// Hashes all of `source` in constant memory, showing each piece to `sink`.
pub fn hash(
    mut source: impl Read,
    cancel: &Cancel,
    mut sink: impl FnMut(&[u8]) -> Result<()>,
) -> Result<Sum> {
    let mut hasher = Sha256::new();
    let mut buffer = vec![0; CHUNK];
    loop {
        let count = source.read(&mut buffer)?;
        if count == 0 {
            break;
        }
        cancel.check()?;
        hasher.update(&buffer[..count]);
        sink(&buffer[..count])?;
    }
    Ok(hasher.finalize().into())
}

pub fn hash_file(path: &Path, cancel: &Cancel) -> Result<Sum> {
    hash(disk::open_plain(path)?, cancel, |_| Ok(()))
}

/// How many underscores follow `SHA256SUMS` in the first part of `path`, if that is all there is to
/// it.
fn underscores(path: &Path) -> Option<usize> {
    let first_part = path.iter().next()?.as_bytes();
    let (name, rest) = first_part.split_at_checked(FILE_NAME.len())?;
    if !name.eq_ignore_ascii_case(FILE_NAME.as_bytes()) || rest.iter().any(|&byte| byte != b'_') {
        return None;
    }
    Some(rest.len())
}

/// Where a file goes in a snapshot: the user's own `SHA256SUMS` makes way for ours by an
/// underscore.
pub fn stored_path(path: &Path) -> PathBuf {
    let mut bytes = path.as_os_str().as_bytes().to_vec();
    if underscores(path).is_some() {
        bytes.insert(FILE_NAME.len(), b'_');
    }
    OsString::from_vec(bytes).into()
}

/// The inverse of [`stored_path`].
pub fn original_path(stored: &Path) -> PathBuf {
    let mut bytes = stored.as_os_str().as_bytes().to_vec();
    if underscores(stored).is_some_and(|count| count > 0) {
        bytes.remove(FILE_NAME.len());
    }
    OsString::from_vec(bytes).into()
}

fn escape_letter(byte: u8) -> Option<u8> {
    let &(_, letter) = ESCAPES.iter().find(|&&(raw, _)| raw == byte)?;
    Some(letter)
}

fn escaped_byte(letter: u8) -> Option<u8> {
    let &(raw, _) = ESCAPES.iter().find(|&&(_, known)| known == letter)?;
    Some(raw)
}

/// One file's line. It starts with a backslash if its name has escapes.
pub fn line(path: &Path, sum: &Sum) -> Vec<u8> {
    // Alone, a dash would mean standard input.
    let name = if path == Path::new("-") {
        b"./-"
    } else {
        path.as_os_str().as_bytes()
    };
    let has_escapes = name.iter().any(|&byte| escape_letter(byte).is_some());
    let mark = if has_escapes { "\\" } else { "" };
    let mut line = format!("{mark}{}  ", text::hex(sum)).into_bytes();
    for &byte in name {
        match escape_letter(byte) {
            Some(letter) => line.extend([b'\\', letter]),
            None => line.push(byte),
        }
    }
    line.push(b'\n');
    line
}

/// The files of the snapshot in `folder`.
pub fn read(folder: &Path) -> Result<Vec<(PathBuf, Sum)>> {
    let bytes = disk::read_limited(&folder.join(FILE_NAME), MAX_FILE_SIZE)?;
    let mut files = Vec::new();
    for (number, line) in (1..).zip(bytes.split_inclusive(|&byte| byte == b'\n')) {
        let Some(file) = parse(line) else {
            return Err(Error::invalid(format!(
                "line {number} of {FILE_NAME} is damaged"
            )));
        };
        files.push(file);
    }
    Ok(files)
}

fn parse(line: &[u8]) -> Option<(PathBuf, Sum)> {
    let has_escapes = line.starts_with(b"\\");
    let line = line.strip_prefix(b"\\").unwrap_or(line);
    let (digits, rest) = line.strip_suffix(b"\n")?.split_at_checked(SUM_DIGITS)?;
    let sum = text::unhex(str::from_utf8(digits).ok()?)?.try_into().ok()?;

    // `sha256sum --binary` puts a star before the name.
    let name = rest
        .strip_prefix(b"  ")
        .or_else(|| rest.strip_prefix(b" *"))?;
    let name = name.strip_prefix(b"./").unwrap_or(name);
    let name = if has_escapes {
        unescape(name)?
    } else {
        name.to_vec()
    };
    let path = PathBuf::from(OsString::from_vec(name));
    let stays_inside = path
        .components()
        .all(|part| matches!(part, Component::Normal(_)));
    if !stays_inside || path.file_name().is_none() {
        return None;
    }
    Some((path, sum))
}

fn unescape(escaped: &[u8]) -> Option<Vec<u8>> {
    let mut name = Vec::new();
    let mut bytes = escaped.iter().copied();
    while let Some(byte) = bytes.next() {
        if byte == b'\\' {
            name.push(escaped_byte(bytes.next()?)?);
        } else {
            name.push(byte);
        }
    }
    Some(name)
}
