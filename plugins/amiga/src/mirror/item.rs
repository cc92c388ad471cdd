//! The local tree that `put` sends. It is checked as a whole before anything on the Amiga changes.

use super::{names, sidecar};
use crate::remote::{MAX_ENTRIES, MAX_PATH_LENGTH, RemotePath};
use retrohost_amigados::attributes::Attributes;
use retrohost_amigados::text;
use retrohost_plugin_api::{Context, Error, Host, Result};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// AmigaDOS stores sizes as signed numbers.
const MAX_FILE_SIZE: u64 = i32::MAX as u64;
/// Each level takes at least a character and a slash.
const MAX_DEPTH: usize = MAX_PATH_LENGTH / 2;

/// A local file or directory.
pub struct Item {
    /// Its name on the Amiga. Empty for the top item, whose name the caller chooses.
    name: String,
    pub local: PathBuf,
    pub attributes: Attributes,
    /// `None` for a directory.
    pub size: Option<u32>,
    children: Vec<Item>,
}

/// An item, and the name that it is to have on the Amiga.
#[derive(Clone, Copy)]
pub struct NamedItem<'a> {
    pub item: &'a Item,
    pub name: &'a str,
}

impl Item {
    /// Reads the names and attributes of `local` and of everything below it.
    pub fn scan(host: &Host, local: &Path) -> Result<Self> {
        let mut count = 0;
        let item = Self::scan_at_depth(host, String::new(), local.into(), 0, &mut count)?;
        if !item.is_directory() && sidecar::is_sidecar(&local.to_string_lossy()) {
            return Err(Error::other(format!(
                "{} is a sidecar; put the file that it belongs to",
                local.display()
            )));
        }
        Ok(item)
    }

    /// `count` is the number of items so far in the whole tree.
    fn scan_at_depth(
        host: &Host,
        name: String,
        local: PathBuf,
        depth: usize,
        count: &mut usize,
    ) -> Result<Self> {
        *count += 1;
        let metadata = host.root.metadata(&local)?;
        if *count > MAX_ENTRIES || depth > MAX_DEPTH || metadata.size > MAX_FILE_SIZE {
            return Err(Error::other(format!(
                "{}: a put takes up to {MAX_ENTRIES} entries, of under 2 GiB each, and no loop of \
                 links",
                local.display()
            )));
        }
        let mut item = Self {
            name,
            attributes: sidecar::load(host, &local, metadata.modified)?,
            local,
            size: None,
            children: Vec::new(),
        };
        if metadata.is_folder {
            item.children = Self::scan_children(host, &item.local, depth + 1, count)?;
        } else {
            item.size = Some(metadata.size as u32);
        }
        Ok(item)
    }

    fn scan_children(
        host: &Host,
        folder: &Path,
        depth: usize,
        count: &mut usize,
    ) -> Result<Vec<Self>> {
        let mut children = Vec::new();
        let mut host_names_by_folded_name = HashMap::new();
        for host_name in host.root.names(folder)? {
            let path = folder.join(&host_name);
            let printable = host_name.to_string_lossy().into_owned();
            if sidecar::is_sidecar(&printable)
                && !host.root.metadata(&path).is_ok_and(|found| found.is_folder)
            {
                continue;
            }
            let name = names::on_amiga(&host_name);
            text::check_new_name(&name).about(path.display())?;
            if let Some(other) = host_names_by_folded_name.insert(text::fold(&name), printable) {
                return Err(Error::other(format!(
                    "{} and {other} would have the same name on the Amiga; rename one",
                    path.display()
                )));
            }
            children.push(Self::scan_at_depth(host, name, path, depth, count)?);
        }
        Ok(children)
    }

    pub fn is_directory(&self) -> bool {
        self.size.is_none()
    }

    pub fn named_children(&self) -> Vec<NamedItem<'_>> {
        self.children
            .iter()
            .map(|item| NamedItem {
                item,
                name: &item.name,
            })
            .collect()
    }

    pub fn total_bytes(&self) -> u64 {
        match self.size {
            Some(size) => size.into(),
            None => self.children.iter().map(Self::total_bytes).sum(),
        }
    }

    pub fn file_count(&self) -> usize {
        match self.size {
            Some(_) => 1,
            None => self.children.iter().map(Self::file_count).sum(),
        }
    }

    /// Checks that no path would be too long if this item were sent to `target`.
    pub fn check_path_lengths(&self, target: &RemotePath) -> Result<()> {
        target.check_length()?;
        for child in &self.children {
            child.check_path_lengths(&target.join(&child.name))?;
        }
        Ok(())
    }
}
