//! From the AmigaDOS paths that users type to what each server understands.

use super::Amiga;
use crate::wire::entry::{Dialect, Kind, RemoteEntry};
use retrohost_amigados::text::{self, fold};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result, Value, json};
use std::fmt;

/// AmigaDOS's own limit.
pub const MAX_PATH_LENGTH: usize = 255;

/// A path on a volume. It need not exist.
#[derive(Clone, Debug)]
pub struct Place {
    /// With its colon.
    volume: String,
    /// Cloanto's server takes what stands before the first slash for the label.
    label: Option<String>,
    parts: Vec<String>,
}

impl Place {
    /// As the server wants it.
    pub fn path(&self) -> String {
        format!(
            "{}{}",
            self.volume,
            self.label
                .iter()
                .chain(&self.parts)
                .map(String::as_str)
                .collect::<Vec<_>>()
                .join("/")
        )
    }

    pub fn join(&self, name: &str) -> Self {
        Self {
            parts: [&self.parts[..], &[name.into()]].concat(),
            ..self.clone()
        }
    }

    /// Its directory and its name; none for the top of a volume.
    pub fn split(&self) -> Option<(Self, &str)> {
        let (name, parts) = self.parts.split_last()?;
        Some((
            Self {
                parts: parts.into(),
                ..self.clone()
            },
            name,
        ))
    }

    /// As [`split`](Self::split), for work that the top of a volume is no subject of.
    pub fn below_top(&self) -> Result<(Self, &str)> {
        self.split()
            .ok_or_else(|| Error::other(format!("{self} is a whole volume; name something on it")))
    }

    pub fn shares_volume_with(&self, other: &Self) -> bool {
        fold(&self.volume) == fold(&other.volume)
    }

    pub fn is_within(&self, other: &Self) -> bool {
        fold(&format!("{self}/")).starts_with(&fold(&format!("{other}/")))
    }

    pub fn check_length(&self) -> Result<()> {
        if self.path().chars().count() > MAX_PATH_LENGTH {
            return Err(Error::other(format!(
                "{self} is longer than {MAX_PATH_LENGTH} letters; shorten a name in it"
            )));
        }
        Ok(())
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.volume, self.parts.join("/"))
    }
}

pub struct Listing {
    pub directory: Place,
    /// Sorted by name, ignoring case.
    pub entries: Vec<RemoteEntry>,
    may_be_cut: bool,
}

impl Listing {
    /// The entry with that name in any case. That there is none is believed only of a whole listing.
    pub fn find(&self, name: &str) -> Result<Option<&RemoteEntry>> {
        let folded = fold(name);
        let first = self
            .entries
            .partition_point(|entry| fold(&entry.name) < folded);
        let namesakes = || {
            self.entries[first..]
                .iter()
                .take_while(|entry| fold(&entry.name) == folded)
        };
        match namesakes()
            .find(|entry| entry.name == name)
            .or_else(|| namesakes().next())
        {
            None => self.check_whole().map(|()| None),
            found => Ok(found),
        }
    }

    pub fn check_whole(&self) -> Result<()> {
        if self.may_be_cut {
            let remedy = "move some entries into another directory, or use AExplorer";
            return Err(Error::other(format!(
                "FTS4 may have cut the listing of {} short; {remedy}",
                self.directory
            )));
        }
        Ok(())
    }

    pub fn check_free(&self, name: &str) -> Result<()> {
        self.find(name)?.map_or(Ok(()), |entry| {
            let message = format!(
                "{} exists already; choose another name, or remove it",
                self.directory.join(&entry.name)
            );
            Err(Error::new(ErrorKind::Exists, message))
        })
    }
}

fn is_image(entry: &RemoteEntry) -> bool {
    matches!(entry.kind, Kind::Image(_))
}

/// What a volume is called in paths, without the colon, and its label.
fn names_of(volume: &RemoteEntry, dialect: Dialect) -> (&str, &str) {
    let (first, second) = volume.name.split_once(':').unwrap_or((&volume.name, ""));
    (
        first,
        if dialect == Dialect::Fts4 {
            first
        } else {
            second
        },
    )
}

impl Amiga<'_> {
    pub fn describe_volumes(&self) -> Value {
        let describe = |entry: &RemoteEntry| match (entry.kind, names_of(entry, self.dialect)) {
            (Kind::Image(kind), _) => {
                json!({ "path": entry.name, "kind": kind, "size": entry.size, "comment": entry.attributes.comment })
            }
            (_, (name, label)) => {
                json!({ "path": format!("{name}:"), "label": label, "kind": "volume", "size": entry.size, "used": entry.used })
            }
        };
        self.volumes.iter().map(describe).collect()
    }

    /// The image that `typed` names; none if it is an ordinary path.
    pub fn image(&self, typed: &str) -> Result<Option<RemoteEntry>> {
        let found = self
            .volumes
            .iter()
            .find(|entry| is_image(entry) && fold(&entry.name) == fold(typed));
        if found.is_none() && typed.starts_with(':') {
            let remedy = if self.dialect == Dialect::Fts4 {
                "FTS4 has none, so use AExplorer"
            } else {
                "`volumes` lists them"
            };
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("there is no image {typed}; {remedy}"),
            ));
        }
        Ok(found.cloned())
    }

    /// The volume with that device name or else that label, as its name, its label and its size.
    pub(super) fn volume(&self, typed: &str) -> Result<Option<(&str, &str, u32)>> {
        let volumes = self
            .volumes
            .iter()
            .filter(|entry| !is_image(entry))
            .map(|entry| (names_of(entry, self.dialect), entry.size));
        let volumes: Vec<_> = volumes
            .map(|((name, label), size)| (name, label, size))
            .collect();
        let mut fitting: Vec<_> = volumes
            .iter()
            .filter(|(name, ..)| fold(name) == fold(typed))
            .collect();
        if fitting.is_empty() {
            fitting.extend(
                volumes
                    .iter()
                    .filter(|(_, label, _)| fold(label) == fold(typed)),
            );
        }
        match fitting[..] {
            [_, _, ..] => Err(Error::other(format!(
                "several volumes are called {typed}; name the device, such as DF0:"
            ))),
            _ => Ok(fitting.first().copied().copied()),
        }
    }

    pub fn place(&self, typed: &str) -> Result<Place> {
        let malformed = || {
            Error::other(format!(
                "`{typed}` is no path on a volume; write it like DH0:S/Startup-Sequence"
            ))
        };
        let (volume, rest) = typed
            .split_once(':')
            .filter(|(volume, _)| text::is_one_name(volume))
            .ok_or_else(malformed)?;
        let parts: Vec<String> = rest.split_terminator('/').map(Into::into).collect();
        text::encode(typed)?;
        if !parts.iter().all(|part| text::is_one_name(part)) {
            return Err(malformed());
        }
        let (volume, label) = match (self.volume(volume)?, self.dialect) {
            // FTS4 lists no devices, but understands them.
            (_, Dialect::Fts4) => (volume, None),
            (Some((device, label, _)), _) => (device, Some(label.into())),
            (None, _) => {
                return Err(Error::new(
                    ErrorKind::NotFound,
                    format!("there is no volume {volume}:; `volumes` lists them"),
                ));
            }
        };
        let place = Place {
            volume: format!("{volume}:"),
            label,
            parts,
        };
        place.check_length().map(|()| place)
    }

    pub fn list(&mut self, directory: &Place) -> Result<Listing> {
        let (mut entries, may_be_cut) = self.list_path(&directory.path()).about(directory)?;
        entries.sort_by_cached_key(|entry| fold(&entry.name));
        Ok(Listing {
            directory: directory.clone(),
            entries,
            may_be_cut,
        })
    }

    /// The entry at `place`, and the listing that it is in.
    pub fn look_up(&mut self, place: &Place) -> Result<(RemoteEntry, Listing)> {
        let (directory, name) = place.below_top()?;
        let listing = self.list(&directory)?;
        let missing = || {
            Error::new(
                ErrorKind::NotFound,
                format!("there is no {place}; `ls {directory}` shows what is there"),
            )
        };
        Ok((listing.find(name)?.cloned().ok_or_else(missing)?, listing))
    }
}
