//! Turns the AmigaDOS paths that users type into the form that each server understands.

use super::Amiga;
use crate::wire::entry::Dialect;
use retrohost_amigados::text::{self, fold};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::fmt;

/// AmigaDOS's own limit.
pub const MAX_PATH_LENGTH: usize = 255;

/// A path on a volume of the Amiga. It need not exist. It is displayed as a user would type it.
#[derive(Clone, Debug)]
pub struct RemotePath {
    /// Including its colon.
    volume: String,
    /// Cloanto's server expects the volume's label between the colon and the first slash.
    label: Option<String>,
    components: Vec<String>,
}

impl RemotePath {
    /// The form that requests carry.
    pub fn for_server(&self) -> String {
        let names = self.label.iter().chain(&self.components);
        let names: Vec<&str> = names.map(String::as_str).collect();
        format!("{}{}", self.volume, names.join("/"))
    }

    pub fn join(&self, name: &str) -> Self {
        let mut joined = self.clone();
        joined.components.push(name.into());
        joined
    }

    pub fn is_volume_root(&self) -> bool {
        self.components.is_empty()
    }

    /// Its directory and its name. Fails for the root of a volume.
    pub fn parent_and_name(&self) -> Result<(Self, &str)> {
        let Some(name) = self.components.last() else {
            return Err(Error::other(format!(
                "{self} is a whole volume; name something on it"
            )));
        };
        let mut parent = self.clone();
        parent.components.pop();
        Ok((parent, name))
    }

    pub fn shares_volume_with(&self, other: &Self) -> bool {
        fold(&self.volume) == fold(&other.volume)
    }

    /// Whether it is `other`, or lies below it.
    pub fn is_within(&self, other: &Self) -> bool {
        fold(&format!("{self}/")).starts_with(&fold(&format!("{other}/")))
    }

    pub fn check_length(&self) -> Result<()> {
        if self.for_server().chars().count() > MAX_PATH_LENGTH {
            return Err(Error::other(format!(
                "{self} is longer than {MAX_PATH_LENGTH} characters; shorten a name in it"
            )));
        }
        Ok(())
    }
}

impl fmt::Display for RemotePath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.volume, self.components.join("/"))
    }
}

impl Amiga<'_> {
    /// Parses a path that starts with a device or a label, and finds its volume.
    pub fn resolve(&self, typed: &str) -> Result<RemotePath> {
        let Some((volume_name, rest)) = typed.split_once(':') else {
            return Err(invalid_path(typed));
        };
        if !text::is_one_name(volume_name) {
            return Err(invalid_path(typed));
        }
        // Fails on characters that the Amiga lacks.
        text::encode(typed)?;
        let components: Vec<String> = rest.split_terminator('/').map(String::from).collect();
        if !components.iter().all(|name| text::is_one_name(name)) {
            return Err(invalid_path(typed));
        }

        let listed = self.find_volume(volume_name)?;
        let path = if self.dialect == Dialect::Fts4 {
            // FTS4 does not list device names, but it understands them.
            RemotePath {
                volume: format!("{volume_name}:"),
                label: None,
                components,
            }
        } else if let Some(volume) = listed {
            RemotePath {
                volume: format!("{}:", volume.name),
                label: Some(volume.label.into()),
                components,
            }
        } else {
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("there is no volume {volume_name}:; `volumes` lists them"),
            ));
        };
        path.check_length()?;
        Ok(path)
    }
}

fn invalid_path(typed: &str) -> Error {
    Error::other(format!(
        "invalid path `{typed}`: write it like DH0:S/Startup-Sequence"
    ))
}
