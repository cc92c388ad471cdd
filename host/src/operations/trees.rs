//! Folders with all that is in them.

use super::resolve::Purpose;
use super::{FileInfo, Operations, UserPath};
use crate::base::cancel::Cancel;
use crate::base::event::FILE_DELETED;
use crate::store::Located;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde_json::Value;
use std::collections::HashSet;

impl Operations {
    /// Visits everything under a folder, by name, and each folder before what is in it. A folder
    /// that links lead to more than once is entered only the first time.
    pub fn walk(
        &self,
        top: &UserPath,
        cancel: &Cancel,
        mut visit: impl FnMut(&FileInfo) -> Result<()>,
    ) -> Result<()> {
        let mut entered: HashSet<_> = self.file_info(top)?.iter().map(|info| info.id).collect();
        let mut listings = vec![(top.clone(), self.list_folder(top)?)];
        while let Some((folder, listing)) = listings.last_mut() {
            cancel.check()?;
            let Some(entry) = listing.next() else {
                listings.pop();
                continue;
            };
            visit(&entry)?;
            if entry.is_folder && entered.insert(entry.id) {
                let path = folder.join(entry.path.file_name().unwrap_or_default());
                match self.list_folder(&path) {
                    Ok(listing) => listings.push((path, listing)),
                    // Such as `lost+found`, or a folder that has just been removed.
                    Err(error)
                        if matches!(error.kind(), ErrorKind::Denied | ErrorKind::NotFound) => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(())
    }

    /// Removes a file, or a folder and all in it. It follows no link, and stops at the first
    /// failure.
    pub fn remove_tree(&self, path: &UserPath, cancel: &Cancel) -> Result<()> {
        let top = self.locate(path, Purpose::Change)?;
        top.metadata()?;
        // An empty name from a script's mistake must not cost a machine all its disks.
        let real = top.root.locate(&top.path)?.absolute;
        let mut roots = self
            .session_configs()
            .into_iter()
            .map(|config| config.root)
            .chain([self.base.path().into()]);
        if roots.any(|root| {
            root.canonicalize()
                .is_ok_and(|root| root.starts_with(&real))
        }) {
            let message = format!(
                "{} is or holds a root; remove what is in it instead",
                real.display()
            );
            return Err(Error::new(ErrorKind::Denied, message));
        }

        let mut unvisited = vec![top.clone()];
        let mut folders: Vec<Located> = Vec::new();
        while let Some(entry) = unvisited.pop() {
            cancel.check()?;
            if entry.root.is_link(&entry.path) {
                entry.root.remove_link(&entry.path)?;
            } else if entry.metadata()?.is_dir() {
                unvisited.extend(
                    entry
                        .root
                        .names(&entry.path)?
                        .iter()
                        .map(|name| entry.join(name)),
                );
                folders.push(entry);
            } else {
                entry.root.remove_file(&entry.path)?;
            }
        }
        for folder in folders.iter().rev() {
            folder.root.remove_folder(&folder.path)?;
        }
        self.announce(FILE_DELETED, path, &top, Value::Null);
        Ok(())
    }
}
