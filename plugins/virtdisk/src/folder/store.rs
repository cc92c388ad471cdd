//! Chooses the file in the folder that an export goes to, so that no change of the host's is lost.

use super::export::{FileData, usual_host_name};
use super::ledger::{self, Contents, Link};
use super::{Folder, names};
use retrohost_cpm::Name;
use retrohost_plugin_api::{Error, ErrorKind, Host, Result, json};
use std::path::Path;
use tracing::warn;

/// The largest file that CP/M 3 can make, using holes.
const MAX_FILE_SIZE: usize = 32 << 20;

/// Where an export went.
pub(super) struct Stored {
    pub host_name: String,
    /// If the machine only renamed the file, its previous name on the disk.
    pub renamed_from: Option<Name>,
}

impl Stored {
    pub fn under(host_name: String) -> Self {
        Self {
            host_name,
            renamed_from: None,
        }
    }
}

struct HostFile {
    bytes: Vec<u8>,
    /// The hash of the bytes, padded to whole records.
    hash: u64,
}

/// Returns `None` if `path` is missing, a folder, outside the root, or too large for CP/M.
fn read_host_file(host: &Host, path: &Path) -> Result<Option<HostFile>> {
    let bytes = match host.root.read(path, MAX_FILE_SIZE) {
        Ok(bytes) => bytes,
        Err(error) => {
            return match error.kind() {
                ErrorKind::NotFound
                | ErrorKind::NotAFile
                | ErrorKind::OutsideRoot
                | ErrorKind::Full => Ok(None),
                _ => Err(error),
            };
        }
    };
    let size = bytes.len();
    let mut bytes = ledger::pad_to_records(bytes);
    let hash = ledger::hash(&bytes);
    bytes.truncate(size);
    Ok(Some(HostFile { bytes, hash }))
}

/// Whether the file at `path` has the same records as `contents`.
pub(super) fn has_contents(host: &Host, path: &Path, contents: Contents) -> Result<bool> {
    let file = read_host_file(host, path)?;
    Ok(file.is_some_and(|file| file.hash == contents.hash))
}

impl Folder {
    /// Stores changed contents in the file of the `old` link if that is safe, and otherwise under
    /// a free name.
    pub(super) fn store(
        &mut self,
        host: &Host,
        name: Name,
        old: Option<&Link>,
        data: &FileData,
    ) -> Result<Stored> {
        if let Some(old) = old
            && !old.is_contested
            && self.update_linked_file(host, old, data)?
        {
            return Ok(Stored::under(old.host_name.clone()));
        }
        let stored = self.store_under_free_name(host, name, data)?;
        if let Some(usual) = usual_host_name(name, old)
            && usual != stored.host_name
            && host.root.exists(self.path.join(&usual))
        {
            warn!(
                "{}: {usual} keeps the host's version, and the machine's version is {}",
                self.disk_name, stored.host_name
            );
            let path = self.path.join(&stored.host_name);
            host.events
                .emit_about("conflict", path, json!({ "original": usual }))?;
        }
        Ok(stored)
    }

    /// Returns whether the linked file now holds `data`. It is left alone if the host has changed,
    /// removed or protected it.
    fn update_linked_file(&mut self, host: &Host, link: &Link, data: &FileData) -> Result<bool> {
        let path = self.path.join(&link.host_name);
        let Some(present) = read_host_file(host, &path)? else {
            return Ok(false);
        };
        if present.hash == data.contents.hash {
            return Ok(true);
        }
        if present.hash != link.contents.hash {
            return Ok(false);
        }
        match self.unprotect_and_overwrite(host, link, &present.bytes, &data.bytes) {
            Ok(()) => Ok(true),
            // The host has protected it in the meantime, or it belongs to another user.
            Err(error) if error.is(ErrorKind::Denied) => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn unprotect_and_overwrite(
        &mut self,
        host: &Host,
        link: &Link,
        old: &[u8],
        new: &[u8],
    ) -> Result<()> {
        let path = self.path.join(&link.host_name);
        if link.is_read_only {
            host.root.set_read_only(&path, false)?;
        }
        self.overwrite(host, &path, old, new)
    }

    fn store_under_free_name(
        &mut self,
        host: &Host,
        name: Name,
        data: &FileData,
    ) -> Result<Stored> {
        // This includes dangling symbolic links, whose names are taken too.
        let present_names = host.root.names(&self.path)?;
        for host_name in names::in_folder(name) {
            let is_linked_to_other_file = self
                .ledger
                .links
                .iter()
                .any(|link| link.host_name == host_name && link.name() != name);
            if is_linked_to_other_file {
                continue;
            }
            let is_taken = present_names
                .iter()
                .any(|present| present.eq_ignore_ascii_case(&host_name));
            if !is_taken {
                return self.rename_or_create(host, host_name, data);
            }
            // An interrupted export may have left this very file. At any other time it is the
            // host's own, even if the contents are the same.
            let may_be_ours = self.is_opening || self.schedule.has_failed(name);
            let path = self.path.join(&host_name);
            if may_be_ours && has_contents(host, &path, data.contents) == Ok(true) {
                return Ok(Stored::under(host_name));
            }
        }
        Err(Error::other("every name for it is taken; tidy the folder"))
    }

    /// If a file with the same contents has left the disk, the machine has renamed it, and the
    /// host's file is renamed too. Otherwise a new file is created.
    fn rename_or_create(
        &mut self,
        host: &Host,
        host_name: String,
        data: &FileData,
    ) -> Result<Stored> {
        let path = self.path.join(&host_name);
        let source =
            self.ledger.links.iter().find(|link| {
                link.contents == data.contents && !self.ledger.is_on_disk(link.name())
            });
        if let Some(source) = source {
            let source_path = self.path.join(&source.host_name);
            if has_contents(host, &source_path, data.contents)? {
                host.root.rename(&source_path, &path)?;
                host.events
                    .emit_about("file.removed", source_path, json!({}))?;
                return Ok(Stored {
                    host_name,
                    renamed_from: Some(source.name()),
                });
            }
        }
        self.stage(host, &path, &data.bytes)?.commit_new()?;
        Ok(Stored::under(host_name))
    }
}
