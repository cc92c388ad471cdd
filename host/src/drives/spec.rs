//! Mounts as users write them.

use retrohost_plugin_api::{Description, Error, Result};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

/// An image for a drive.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DriveSpec {
    /// Relative to the session's root, or absolute and inside it.
    pub file: PathBuf,
    pub read_only: bool,
}

/// Reads `FILE` or `FILE,ro`.
impl FromStr for DriveSpec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (file, read_only) = match text
            .rsplit_once(',')
            .map(|(file, flag)| (file, flag.trim().to_ascii_lowercase()))
        {
            Some((file, flag)) if flag == "ro" || flag == "rw" => (file, flag == "ro"),
            _ => (text, false),
        };
        if file.trim().is_empty() {
            return Err(Error::invalid(
                "a drive needs an image; write FILE or FILE,ro",
            ));
        }
        Ok(Self {
            file: file.trim().into(),
            read_only,
        })
    }
}

impl fmt::Display for DriveSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}",
            self.file.display(),
            if self.read_only { ",ro" } else { "" }
        )
    }
}

pub fn parse_number(text: &str) -> Result<u8> {
    text.trim()
        .parse()
        .map_err(|_| Error::invalid(format!("invalid drive number `{text}`")))
}

/// Fails unless the protocol has a drive with this number.
pub fn check_number(protocol: &Description, number: u8) -> Result<()> {
    match protocol.drives {
        Some((first, last)) if (first..=last).contains(&number) => Ok(()),
        Some((first, last)) => Err(Error::invalid(format!(
            "{} has drives {first} to {last}, not {number}",
            protocol.name
        ))),
        None => Err(Error::invalid(format!("{} has no drives", protocol.name))),
    }
}
