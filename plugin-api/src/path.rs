//! The rules for paths in a [`Store`](crate::Store), shared by the daemon and the test kit.

use crate::{Error, ErrorKind, Result, Tie};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

/// The longest path, in bytes.
pub const MAX_PATH: usize = 4096;

/// A path made of the bytes that a machine sent.
pub fn from_bytes(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Drops `.` and empty parts and applies `..`. The store itself is the empty path.
/// A path that is absolute, or climbs above the store, is an error.
pub fn normalize(path: &Path) -> Result<PathBuf> {
    let bytes = path.as_os_str().as_bytes();
    if bytes.len() > MAX_PATH || bytes.contains(&0) {
        return Err(Error::invalid(format!(
            "a path holds at most {MAX_PATH} bytes, and no NUL"
        )));
    }
    let mut clean = PathBuf::new();
    for part in path.components() {
        match part {
            Component::Normal(name) => clean.push(name),
            Component::CurDir => {}
            Component::ParentDir if clean.pop() => {}
            _ => return Err(outside(path)),
        }
    }
    Ok(clean)
}

/// The error for a path that leads outside its store.
pub fn outside(path: &Path) -> Error {
    let advice = "move the file into the root, or choose another root";
    Error::new(
        ErrorKind::OutsideRoot,
        format!("{} leads outside the root; {advice}", path.display()),
    )
}

/// Spells each part of `path` as it is stored. `spellings(folder, name)` gives the entries of
/// `folder` that equal `name` but for ASCII case. Parts that do not exist stay as they are.
pub fn respell(
    path: &Path,
    tie: Tie,
    mut spellings: impl FnMut(&Path, &OsStr) -> Result<Vec<OsString>>,
) -> Result<PathBuf> {
    let mut found = PathBuf::new();
    for name in &normalize(path)? {
        let choices = spellings(&found, name)?;
        match choices.iter().min() {
            None => found.push(name),
            Some(_) if choices.iter().any(|choice| choice == name) => found.push(name),
            Some(lowest) if choices.len() == 1 || tie == Tie::FirstWins => found.push(lowest),
            Some(_) => {
                let path = path.display();
                let message = format!("several names differ from {path} only in case; rename one");
                return Err(Error::new(ErrorKind::NotFound, message));
            }
        }
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_are_tidied_and_never_climb_out() {
        assert_eq!(
            normalize(Path::new("./a//b/../c/")).unwrap(),
            Path::new("a/c")
        );
        assert_eq!(normalize(Path::new("a/..")).unwrap(), Path::new(""));
        for path in ["..", "a/../..", "/etc/passwd", "../root/a"] {
            assert_eq!(
                normalize(Path::new(path)).unwrap_err().kind(),
                ErrorKind::OutsideRoot,
                "{path}"
            );
        }
        assert_eq!(
            normalize(Path::new("a\0b")).unwrap_err().kind(),
            ErrorKind::Invalid
        );
        assert_eq!(
            normalize(Path::new(&"a".repeat(MAX_PATH + 1)))
                .unwrap_err()
                .kind(),
            ErrorKind::Invalid
        );
    }
}
