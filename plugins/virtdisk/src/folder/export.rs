//! Copies the machine's changes from the disk to the folder.
//!
//! The folder is changed before the ledger is. If a crash comes between the two, each step notices
//! that its work is already done.

use super::ledger::{self, Contents, Link};
use super::store::{self, Stored};
use super::{Folder, names};
use retrohost_cpm::{CpmFile, Name};
use retrohost_plugin_api::{Host, Result, json};
use std::path::Path;
use tracing::warn;

/// A file's bytes on the disk, cut to the length that it has in the folder.
pub(super) struct FileData {
    pub bytes: Vec<u8>,
    pub contents: Contents,
}

impl Folder {
    /// Brings the folder up to date for one name, whose file may be new, changed or erased.
    pub(super) fn export(&mut self, host: &Host, name: Name) -> Result<()> {
        // Fail if the whole folder is missing, which does not mean that its files were deleted.
        host.root.metadata(&self.path)?;
        let old = self.ledger.link(name).cloned();
        let Some(file) = self.ledger.file(self.parameters, name) else {
            if let Some(old) = &old {
                self.erase(host, old)?;
            }
            return Ok(());
        };
        let data = self.read_file(name, &file)?;
        let contents = data.contents;

        let unchanged = old
            .as_ref()
            .filter(|old| old.contents.hash == contents.hash);
        let stored = if let Some(old) = unchanged {
            if old.contents == contents && old.is_read_only == file.is_read_only {
                return Ok(());
            }
            Stored::under(old.host_name.clone())
        } else {
            self.store(host, name, old.as_ref(), &data)?
        };
        let path = self.path.join(&stored.host_name);
        apply_read_only(host, &path, file.is_read_only);

        let mut link = Link::new(name, stored.host_name, contents, file.is_read_only);
        if let Some(old) = &old {
            link.is_foreign = old.is_foreign;
            if old.host_name == link.host_name {
                link.arrival = old.arrival;
            }
        }
        let mut next = self.ledger.clone();
        next.unlink(name);
        if let Some(previous_name) = stored.renamed_from {
            next.unlink(previous_name);
        }
        next.links.push(link);
        self.commit_unsynced(host, next)?;

        if unchanged.is_none() {
            let fields = json!({ "size": contents.size });
            host.events.emit_about("file.received", path, fields)?;
        }
        Ok(())
    }

    pub(super) fn read_file(&self, name: Name, file: &CpmFile) -> Result<FileData> {
        let mut bytes = self
            .parameters
            .read(file, |block, piece| self.shadow.read(block, 0, piece))?;
        let mut contents = Contents {
            hash: ledger::hash(&bytes),
            size: bytes.len(),
            first_block: file.blocks.get(&0).copied(),
        };
        // CP/M knows only whole records, but unchanged contents keep their exact length.
        if let Some(link) = self.ledger.link(name)
            && link.contents.hash == contents.hash
        {
            contents.size = link.contents.size;
        } else if let Some(size) = self.ledger.known_size(contents) {
            contents.size = size;
        }
        bytes.truncate(contents.size);
        Ok(FileData { bytes, contents })
    }

    /// If the host has changed the file in the meantime, it stays, and reappears on the disk at
    /// the next select.
    fn erase(&mut self, host: &Host, link: &Link) -> Result<()> {
        let path = self.path.join(&link.host_name);
        if store::has_contents(host, &path, link.contents)? {
            host.root.remove_file(&path)?;
            host.events.emit_about("file.removed", path, json!({}))?;
        }
        let mut next = self.ledger.clone();
        next.unlink(link.name());
        self.commit_unsynced(host, next)
    }
}

/// The name that a file gets in the folder unless there is a conflict.
pub(super) fn usual_host_name(name: Name, old: Option<&Link>) -> Option<String> {
    match old {
        Some(old) => Some(old.host_name.clone()),
        None => names::in_folder(name).next(),
    }
}

/// A failure is only logged: FAT has no such flag for each file, and the contents matter more.
fn apply_read_only(host: &Host, path: &Path, is_read_only: bool) {
    let Ok(metadata) = host.root.metadata(path) else {
        return;
    };
    if metadata.read_only != is_read_only
        && let Err(error) = host.root.set_read_only(path, is_read_only)
    {
        warn!("{error}");
    }
}
