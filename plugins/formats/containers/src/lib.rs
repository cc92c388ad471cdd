//! The ways in which disks are stored in files. Each gives a
//! [`BlockDevice`](retrohost_disk::BlockDevice).

#![forbid(unsafe_code)]

pub mod altair;
pub mod apple;
mod bytes;
mod gzip;
mod source;

use retrohost_plugin_api::{Error, ErrorKind};
use std::path::Path;

/// Whether `path` ends in one of `extensions`, in any case.
pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let Some(found) = path.extension() else {
        return false;
    };
    extensions
        .iter()
        .any(|wanted| found.eq_ignore_ascii_case(wanted))
}

fn not_an_image(why: impl Into<String>) -> Error {
    Error::new(ErrorKind::Unsupported, why)
}
