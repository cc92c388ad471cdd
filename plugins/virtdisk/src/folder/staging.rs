//! Writes an exported file's bytes: to a staged file that then replaces the old one, or in place.

use super::Folder;
use super::export::{FileData, usual_host_name};
use retrohost_cpm::Name;
use retrohost_plugin_api::{Access, Host, Result, Staged};
use std::path::{Path, PathBuf};

/// A file of this size or more is changed in place. Otherwise the history would get a copy of it
/// for every second that it grows.
const LARGE_FILE_SIZE: usize = 256 << 10;

/// A file that has been staged and synced a moment before its export, so that a request can be
/// served between that sync and the sync of its commit.
pub struct PreparedExport {
    name: Name,
    bytes: Vec<u8>,
    path: PathBuf,
    staged: Staged,
}

impl Folder {
    /// Stages `name` where it will most likely go, unless that is done or unnecessary. Returns
    /// whether it staged anything.
    pub(super) fn prepare_export(&mut self, host: &Host, name: Name) -> bool {
        if let Some(prepared) = &self.prepared
            && prepared.name == name
        {
            return false;
        }
        // Whatever goes wrong here, the export itself will report.
        self.prepared = self.stage_ahead(host, name).unwrap_or(None);
        self.prepared.is_some()
    }

    fn stage_ahead(&self, host: &Host, name: Name) -> Result<Option<PreparedExport>> {
        let old = self.ledger.link(name);
        let Some(host_name) = usual_host_name(name, old) else {
            return Ok(None);
        };
        let Some(file) = self.ledger.file(self.parameters, name) else {
            return Ok(None);
        };
        if old.is_some_and(|old| old.contents.size >= LARGE_FILE_SIZE) {
            return Ok(None);
        }
        let FileData { bytes, contents } = self.read_file(name, &file)?;
        if old.is_some_and(|old| old.contents.hash == contents.hash) {
            return Ok(None);
        }
        let path = self.path.join(host_name);
        let staged = host.root.stage(&path)?;
        staged.append(&bytes)?;
        staged.sync()?;
        Ok(Some(PreparedExport {
            name,
            bytes,
            path,
            staged,
        }))
    }

    /// Stages `bytes` for `path`, using the prepared file if that matches.
    pub(super) fn stage(&mut self, host: &Host, path: &Path, bytes: &[u8]) -> Result<Staged> {
        let matching = self
            .prepared
            .take_if(|prepared| prepared.path == path && prepared.bytes == bytes);
        if let Some(prepared) = matching {
            return Ok(prepared.staged);
        }
        let staged = host.root.stage(path)?;
        staged.append(bytes)?;
        Ok(staged)
    }

    /// Changes the file at `path` from `old` to `new`. A small change to a large file is made in
    /// place, unless the file shrinks.
    pub(super) fn overwrite(
        &mut self,
        host: &Host,
        path: &Path,
        old: &[u8],
        new: &[u8],
    ) -> Result<()> {
        let differs = |&offset: &usize| old.get(offset) != new.get(offset);
        if old.len() >= LARGE_FILE_SIZE
            && new.len() >= old.len()
            && let Some(first) = (0..new.len()).find(differs)
            && let Some(last) = (0..new.len()).rfind(differs)
            && last - first < LARGE_FILE_SIZE
        {
            let file = host.root.open(path, Access::Write)?;
            return file.write_at(first as u64, &new[first..=last]);
        }
        self.stage(host, path, new)?.commit()
    }
}
