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

pub type Sum = [u8; 32];

/// Hashes all of `source` in constant memory, showing each piece to `sink`.
pub fn hash(
    mut source: impl Read,
    cancel: &Cancel,
    mut sink: impl FnMut(&[u8]) -> Result<()>,
) -> Result<Sum> {
    let (mut hasher, mut buffer) = (Sha256::new(), vec![0; CHUNK]);
    while let count @ 1.. = source.read(&mut buffer)? {
        cancel.check()?;
        hasher.update(&buffer[..count]);
        sink(&buffer[..count])?;
    }
    Ok(hasher.finalize().into())
}

pub fn hash_file(path: &Path, cancel: &Cancel) -> Result<Sum> {
    hash(disk::open_plain(path)?, cancel, |_| Ok(()))
}

/// How many underscores follow `SHA256SUMS` in the first part of `path`, if that is all there is to it.
fn underscores(path: &Path) -> Option<usize> {
    let (name, rest) = path
        .iter()
        .next()?
        .as_bytes()
        .split_at_checked(FILE_NAME.len())?;
    (name.eq_ignore_ascii_case(FILE_NAME.as_bytes()) && rest.iter().all(|&byte| byte == b'_'))
        .then_some(rest.len())
}

/// Where a file goes in a snapshot: the user's own `SHA256SUMS` makes way for ours by an underscore.
pub fn stored_path(path: &Path) -> PathBuf {
    let mut bytes = path.as_os_str().as_bytes().to_vec();
    underscores(path).inspect(|_| bytes.insert(FILE_NAME.len(), b'_'));
    OsString::from_vec(bytes).into()
}

/// The inverse of [`stored_path`].
pub fn original_path(stored: &Path) -> PathBuf {
    let mut bytes = stored.as_os_str().as_bytes().to_vec();
    underscores(stored)
        .filter(|&count| count > 0)
        .inspect(|_| _ = bytes.remove(FILE_NAME.len()));
    OsString::from_vec(bytes).into()
}

const ESCAPES: [(u8, u8); 3] = [(b'\\', b'\\'), (b'\n', b'n'), (b'\r', b'r')];

pub fn line(path: &Path, sum: &Sum) -> Vec<u8> {
    // Alone, a dash would mean standard input.
    let name = if path == Path::new("-") {
        b"./-"
    } else {
        path.as_os_str().as_bytes()
    };
    let escape = |byte: u8| {
        ESCAPES
            .iter()
            .find(|(raw, _)| *raw == byte)
            .map(|&(_, letter)| letter)
    };
    let mark = if name.iter().any(|&byte| escape(byte).is_some()) {
        "\\"
    } else {
        ""
    };
    let mut line = format!("{mark}{}  ", text::hex(sum)).into_bytes();
    for &byte in name {
        line.extend(escape(byte).map(|_| b'\\'));
        line.push(escape(byte).unwrap_or(byte));
    }
    line.push(b'\n');
    line
}

/// The files of the snapshot in `folder`.
pub fn read(folder: &Path) -> Result<Vec<(PathBuf, Sum)>> {
    let bytes = disk::read_limited(&folder.join(FILE_NAME), MAX_FILE_SIZE)?;
    let lines = bytes.split_inclusive(|&byte| byte == b'\n').zip(1..);
    lines
        .map(|(line, number)| {
            parse(line)
                .ok_or_else(|| Error::invalid(format!("line {number} of {FILE_NAME} is damaged")))
        })
        .collect()
}

fn parse(line: &[u8]) -> Option<(PathBuf, Sum)> {
    let unmarked = line.strip_prefix(b"\\");
    let (digits, rest) = unmarked
        .unwrap_or(line)
        .strip_suffix(b"\n")?
        .split_at_checked(64)?;
    let sum = text::unhex(str::from_utf8(digits).ok()?)?.try_into().ok()?;
    let rest = rest
        .strip_prefix(b"  ")
        .or_else(|| rest.strip_prefix(b" *"))?;
    let (mut bytes, mut name) = (rest.strip_prefix(b"./").unwrap_or(rest).iter(), Vec::new());
    while let Some(&byte) = bytes.next() {
        let mut unescape = || {
            bytes
                .next()
                .and_then(|next| ESCAPES.iter().find(|(_, letter)| letter == next))
                .map(|&(raw, _)| raw)
        };
        name.push(if byte == b'\\' && unmarked.is_some() {
            unescape()?
        } else {
            byte
        });
    }
    let path = PathBuf::from(OsString::from_vec(name));
    let stays_inside = path
        .components()
        .all(|part| matches!(part, Component::Normal(_)));
    (stays_inside && path.file_name().is_some()).then_some((path, sum))
}
