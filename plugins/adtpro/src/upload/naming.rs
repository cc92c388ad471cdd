//! Chooses the file that an upload is saved in.

use super::Contents;
use crate::browser::Browser;
use retrohost_plugin_api::{Error, ErrorKind, Result, Store};
use std::path::PathBuf;

const MAX_BATCH_NUMBER: u32 = 9999;

/// What to do about a name that is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    Replace,
    Refuse,
    /// The name is a prefix, to which the first free number is added.
    Batch,
}

pub fn choose_path(
    root: &Store,
    browser: &Browser,
    typed: &str,
    contents: Contents,
    naming: Naming,
) -> Result<PathBuf> {
    let extensions = contents.extensions();
    let default_extension = extensions[0];
    if naming == Naming::Batch {
        return first_free_path(root, browser, typed, default_extension);
    }
    if typed.is_empty() || typed.ends_with('/') {
        return Err(Error::invalid("it has no name"));
    }

    let lowercase = typed.to_ascii_lowercase();
    let has_extension = extensions.iter().any(|known| lowercase.ends_with(known));
    let added = if has_extension { "" } else { default_extension };
    let path = browser.locate(root, &format!("{typed}{added}"))?;
    if naming == Naming::Refuse && root.exists(&path) {
        return Err(Error::new(
            ErrorKind::Exists,
            format!("{} already exists", path.display()),
        ));
    }
    Ok(path)
}

fn first_free_path(
    root: &Store,
    browser: &Browser,
    prefix: &str,
    extension: &str,
) -> Result<PathBuf> {
    for number in 1..=MAX_BATCH_NUMBER {
        match browser.locate(root, &format!("{prefix}{number:04}{extension}")) {
            Ok(path) if !root.exists(&path) => return Ok(path),
            Ok(_) => {}
            // Several files have this name in different cases, so the number is taken.
            Err(error) if error.is(ErrorKind::NotFound) => {}
            Err(error) => return Err(error),
        }
    }
    Err(Error::other(format!(
        "all {MAX_BATCH_NUMBER} numbers are taken; use another prefix"
    )))
}
