//! The volumes and images that the server lists, and finding one by name.

use super::Amiga;
use crate::wire::entry::{Dialect, Kind, RemoteEntry};
use retrohost_amigados::text::fold;
use retrohost_plugin_api::{Error, ErrorKind, Result, Value, json};

#[derive(Clone, Copy)]
pub(super) struct Volume<'a> {
    /// What paths call it, without the colon: the device, or on FTS4 the label.
    pub name: &'a str,
    pub label: &'a str,
    pub size: u32,
}

impl<'a> Volume<'a> {
    /// Cloanto's server lists a volume as `DH0:Workbench`, and FTS4 as `Workbench:`.
    fn from_entry(entry: &'a RemoteEntry, dialect: Dialect) -> Self {
        let (name, after_colon) = entry.name.split_once(':').unwrap_or((&entry.name, ""));
        let label = match dialect {
            Dialect::Cloanto => after_colon,
            Dialect::Fts4 => name,
        };
        Self {
            name,
            label,
            size: entry.size,
        }
    }
}

fn describe(entry: &RemoteEntry, dialect: Dialect) -> Value {
    if let Kind::Image(kind) = entry.kind {
        return json!({
            "path": entry.name,
            "kind": kind,
            "size": entry.size,
            "comment": entry.attributes.comment,
        });
    }
    let volume = Volume::from_entry(entry, dialect);
    json!({
        "path": format!("{}:", volume.name),
        "label": volume.label,
        "kind": "volume",
        "size": entry.size,
        "used": entry.used,
    })
}

impl Amiga<'_> {
    pub fn describe_volumes(&self) -> Value {
        self.volumes
            .iter()
            .map(|entry| describe(entry, self.dialect))
            .collect()
    }

    /// The image that `typed` names, or `None` if it is an ordinary path.
    pub fn find_image(&self, typed: &str) -> Result<Option<RemoteEntry>> {
        let found = self
            .volumes
            .iter()
            .find(|entry| entry.is_image() && fold(&entry.name) == fold(typed));
        if found.is_none() && typed.starts_with(':') {
            let remedy = match self.dialect {
                Dialect::Cloanto => "`volumes` lists them",
                Dialect::Fts4 => "FTS4 has none, so use AExplorer",
            };
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("there is no image {typed}; {remedy}"),
            ));
        }
        Ok(found.cloned())
    }

    /// The volume with that device name or, failing that, with that label.
    pub(super) fn find_volume(&self, typed: &str) -> Result<Option<Volume<'_>>> {
        let wanted = fold(typed);
        let mut by_name = Vec::new();
        let mut by_label = Vec::new();
        for entry in self.volumes.iter().filter(|entry| !entry.is_image()) {
            let volume = Volume::from_entry(entry, self.dialect);
            if fold(volume.name) == wanted {
                by_name.push(volume);
            } else if fold(volume.label) == wanted {
                by_label.push(volume);
            }
        }
        let found = if by_name.is_empty() {
            by_label
        } else {
            by_name
        };
        if found.len() > 1 {
            return Err(Error::other(format!(
                "several volumes are called {typed}; name the device, such as DF0:"
            )));
        }
        Ok(found.first().copied())
    }
}
