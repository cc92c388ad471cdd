//! A local tree, checked as a whole before anything on the Amiga is changed.

use super::{names, sidecar};
use crate::remote::{MAX_ENTRIES, MAX_PATH_LENGTH, Place};
use retrohost_amigados::attributes::Attributes;
use retrohost_amigados::text;
use retrohost_plugin_api::{Context, Error, Host, Result};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// AmigaDOS counts bytes with a sign.
const MAX_FILE_SIZE: u64 = i32::MAX as u64;

pub struct Item {
    /// On the Amiga. That of the top is the caller's choice.
    pub name: String,
    pub local: PathBuf,
    pub attributes: Attributes,
    /// None for a directory.
    pub size: Option<u32>,
    pub children: Vec<Item>,
}

impl Item {
    pub fn survey(host: &Host, local: &Path) -> Result<Self> {
        let item = Self::survey_below(host, String::new(), local.into(), 0, &mut 0)?;
        if item.size.is_some() && sidecar::is_sidecar(&local.to_string_lossy()) {
            return Err(Error::other(format!(
                "{} is a sidecar; put the file that it belongs to",
                local.display()
            )));
        }
        Ok(item)
    }

    fn survey_below(
        host: &Host,
        name: String,
        local: PathBuf,
        depth: usize,
        count: &mut usize,
    ) -> Result<Self> {
        *count += 1;
        let found = host.root.metadata(&local)?;
        if *count > MAX_ENTRIES || depth > MAX_PATH_LENGTH / 2 || found.size > MAX_FILE_SIZE {
            let limits = format!(
                "a put takes up to {MAX_ENTRIES} entries, of under 2 GiB each, and no loop of links"
            );
            return Err(Error::other(format!("{}: {limits}", local.display())));
        }
        let (attributes, mut children, mut taken) = (
            sidecar::load(host, &local, found.modified)?,
            Vec::new(),
            HashMap::new(),
        );
        for host_name in if found.is_folder {
            host.root.names(&local)?
        } else {
            Vec::new()
        } {
            let (path, shown) = (local.join(&host_name), host_name.to_string_lossy());
            if sidecar::is_sidecar(&shown)
                && !host.root.metadata(&path).is_ok_and(|found| found.is_folder)
            {
                continue;
            }
            let name = names::on_amiga(&host_name);
            text::check_new_name(&name).about(path.display())?;
            if let Some(twin) = taken.insert(text::fold(&name), shown.to_string()) {
                return Err(Error::other(format!(
                    "{} and {twin} would have one name on the Amiga; rename one",
                    path.display()
                )));
            }
            children.push(Self::survey_below(host, name, path, depth + 1, count)?);
        }
        Ok(Self {
            name,
            local,
            attributes,
            size: (!found.is_folder).then_some(found.size as u32),
            children,
        })
    }

    pub fn is_directory(&self) -> bool {
        self.size.is_none()
    }

    /// Its children, each with its name on the Amiga.
    pub fn contents(&self) -> Vec<(&Self, &str)> {
        self.children
            .iter()
            .map(|child| (child, child.name.as_str()))
            .collect()
    }

    pub fn bytes(&self) -> u64 {
        u64::from(self.size.unwrap_or(0)) + self.children.iter().map(Self::bytes).sum::<u64>()
    }

    pub fn files(&self) -> usize {
        usize::from(self.size.is_some()) + self.children.iter().map(Self::files).sum::<usize>()
    }

    pub fn check_paths(&self, place: &Place) -> Result<()> {
        place.check_length()?;
        self.children
            .iter()
            .try_for_each(|child| child.check_paths(&place.join(&child.name)))
    }
}
