//! From the disk to the folder. The folder is changed before the ledger is, and each step finds its own
//! work done if a crash came between the two.

use super::ledger::{self, Contents, Link};
use super::{Folder, names};
use retrohost_cpm::{CpmFile, Name};
use retrohost_plugin_api::{Access, Error, ErrorKind, Host, Result, Staged, json};
use std::path::{Path, PathBuf};
use tracing::warn;

/// A file that is larger is changed in place, or the history would get a copy for each second that it grows.
const LARGE: usize = 256 << 10;
/// What CP/M 3 can make with holes.
const MAX_FILE_SIZE: usize = 32 << 20;

enum Found {
    Nothing,
    /// Its bytes, and the hash of its whole records.
    CpmFile(Vec<u8>, u64),
    /// A folder, or a file that is too large or outside the root.
    Other,
}

fn look(host: &Host, path: &Path) -> Result<Found> {
    match host.root.read(path, MAX_FILE_SIZE) {
        Ok(bytes) => {
            let (size, mut bytes) = (bytes.len(), ledger::pad(bytes));
            let hash = ledger::hash(&bytes);
            bytes.truncate(size);
            Ok(Found::CpmFile(bytes, hash))
        }
        Err(error) if error.is(ErrorKind::NotFound) => Ok(Found::Nothing),
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::NotAFile | ErrorKind::OutsideRoot | ErrorKind::Full
            ) =>
        {
            Ok(Found::Other)
        }
        Err(error) => Err(error),
    }
}

/// A file that has been staged and synced a moment ahead, so that a request can be served between that sync and
/// the one of its commit.
pub struct Prepared {
    name: Name,
    bytes: Vec<u8>,
    path: PathBuf,
    staged: Staged,
}

/// A file's contents on the disk, cut to the length that it has in the folder.
struct Export {
    bytes: Vec<u8>,
    contents: Contents,
}

impl Folder {
    fn read_file(&self, name: Name, file: &CpmFile) -> Result<Export> {
        let mut bytes = self
            .format
            .read(file, |block, piece| self.shadow.read(block, 0, piece))?;
        let mut contents = Contents {
            hash: ledger::hash(&bytes),
            size: bytes.len(),
            first_block: file.blocks.get(&0).copied(),
        };
        let same = self
            .ledger
            .link(name)
            .filter(|old| old.contents.hash == contents.hash);
        if let Some(size) = same
            .map(|same| same.contents.size)
            .or(self.ledger.known_size(contents))
        {
            contents.size = size;
        }
        bytes.truncate(contents.size);
        Ok(Export { bytes, contents })
    }

    /// Stages `name` where it will most likely go, unless that has been done. Returns whether it did so now.
    pub(super) fn prepare_export(&mut self, host: &Host, name: Name) -> bool {
        if self
            .prepared
            .as_ref()
            .is_some_and(|prepared| prepared.name == name)
        {
            return false;
        }
        // Whatever goes wrong here, the export itself reports.
        self.prepared = self.stage_ahead(host, name).unwrap_or_default();
        self.prepared.is_some()
    }

    fn stage_ahead(&self, host: &Host, name: Name) -> Result<Option<Prepared>> {
        let old = self.ledger.link(name);
        let host_name = old
            .map(|old| old.host_name.clone())
            .or_else(|| names::in_folder(name).next());
        let (Some(file), Some(host_name)) = (self.ledger.file(self.format, name), host_name) else {
            return Ok(None);
        };
        if old.is_some_and(|old| old.contents.size >= LARGE) {
            return Ok(None);
        }
        let Export { bytes, contents } = self.read_file(name, &file)?;
        if old.is_some_and(|old| old.contents.hash == contents.hash) {
            return Ok(None);
        }
        let path = self.path.join(host_name);
        let staged = host.root.stage(&path)?;
        staged.append(&bytes)?;
        staged.sync()?;
        Ok(Some(Prepared {
            name,
            bytes,
            path,
            staged,
        }))
    }

    fn stage(&mut self, host: &Host, path: &Path, bytes: &[u8]) -> Result<Staged> {
        if let Some(prepared) = self
            .prepared
            .take_if(|prepared| prepared.path == path && prepared.bytes == bytes)
        {
            return Ok(prepared.staged);
        }
        let staged = host.root.stage(path)?;
        staged.append(bytes)?;
        Ok(staged)
    }

    fn overwrite(&mut self, host: &Host, path: &Path, old: &[u8], new: &[u8]) -> Result<()> {
        let differs = |&at: &usize| old.get(at) != new.get(at);
        match (0..new.len())
            .find(differs)
            .zip((0..new.len()).rfind(differs))
        {
            Some((first, last))
                if (LARGE..=new.len()).contains(&old.len()) && last - first < LARGE =>
            {
                host.root
                    .open(path, Access::Write)?
                    .write_at(first as u64, &new[first..=last])
            }
            _ => self.stage(host, path, new)?.commit(),
        }
    }

    fn replace_links(&mut self, host: &Host, names: &[Name], new: Option<Link>) -> Result<()> {
        let mut next = self.ledger.clone();
        for &name in names {
            next.unlink(name);
        }
        next.links.extend(new);
        self.commit_soon(host, next)
    }

    pub(super) fn export(&mut self, host: &Host, name: Name) -> Result<()> {
        // A folder that has gone is not the same as files that have.
        host.root.metadata(&self.path)?;
        let old = self.ledger.link(name).cloned();
        let Some(file) = self.ledger.file(self.format, name) else {
            return old.map_or(Ok(()), |old| self.erase(host, &old));
        };
        let Export { bytes, contents } = self.read_file(name, &file)?;
        let same = old
            .as_ref()
            .filter(|old| old.contents.hash == contents.hash);

        let (host_name, renamed) = match same {
            Some(same) if (same.contents, same.is_read_only) == (contents, file.is_read_only) => {
                return Ok(());
            }
            Some(same) => (same.host_name.clone(), None),
            None => self.store(host, name, old.as_ref(), &bytes, contents)?,
        };
        let path = self.path.join(&host_name);
        if host
            .root
            .metadata(&path)
            .is_ok_and(|found| found.read_only != file.is_read_only)
        {
            // FAT has no such flag for each file, and the contents matter more.
            host.root
                .set_read_only(&path, file.is_read_only)
                .unwrap_or_else(|error| warn!("{error}"));
        }
        let mut link = Link::new(name, host_name, contents, file.is_read_only);
        link.is_foreign = old.as_ref().is_some_and(|old| old.is_foreign);
        link.arrival = old
            .as_ref()
            .filter(|old| old.host_name == link.host_name)
            .map_or(link.arrival, |old| old.arrival);
        let replaced: Vec<Name> = [name].into_iter().chain(renamed).collect();
        self.replace_links(host, &replaced, Some(link))?;
        if same.is_none() {
            host.events
                .emit_about("file.received", path, json!({ "size": contents.size }))
        } else {
            Ok(())
        }
    }

    /// Gives the name in the folder, and the file on the disk that this one was renamed from.
    fn store(
        &mut self,
        host: &Host,
        name: Name,
        old: Option<&Link>,
        bytes: &[u8],
        contents: Contents,
    ) -> Result<(String, Option<Name>)> {
        if let Some(old) = old.filter(|old| !old.is_contested) {
            let path = self.path.join(&old.host_name);
            match look(host, &path)? {
                Found::CpmFile(_, hash) if hash == contents.hash => {
                    return Ok((old.host_name.clone(), None));
                }
                Found::CpmFile(present, hash) if hash == old.contents.hash => {
                    let freed = if old.is_read_only {
                        host.root.set_read_only(&path, false)
                    } else {
                        Ok(())
                    };
                    match freed.and_then(|()| self.overwrite(host, &path, &present, bytes)) {
                        // The host has protected it meanwhile, or it is another user's.
                        Err(error) if error.is(ErrorKind::Denied) => {}
                        done => return done.map(|()| (old.host_name.clone(), None)),
                    }
                }
                _ => {}
            }
        }
        let (host_name, renamed) = self.store_anew(host, name, bytes, contents)?;
        let usual = old
            .map(|old| old.host_name.clone())
            .or_else(|| names::in_folder(name).next());
        if let Some(usual) =
            usual.filter(|usual| *usual != host_name && host.root.exists(self.path.join(usual)))
        {
            warn!(
                "{}: {usual} stays as the host has it, and the machine's version is {host_name}",
                self.disk
            );
            host.events.emit_about(
                "conflict",
                self.path.join(&host_name),
                json!({ "original": usual }),
            )?;
        }
        Ok((host_name, renamed))
    }

    fn store_anew(
        &mut self,
        host: &Host,
        name: Name,
        bytes: &[u8],
        contents: Contents,
    ) -> Result<(String, Option<Name>)> {
        let holds_it = |path: &Path| {
            Ok::<_, Error>(
                matches!(look(host, path)?, Found::CpmFile(_, hash) if hash == contents.hash),
            )
        };
        let is_source = |link: &&Link| {
            link.contents == contents && self.ledger.entries_of(link.name()).is_empty()
        };
        let source = self.ledger.links.iter().find(is_source).cloned();
        // A link that leads nowhere still has its name.
        let present = host.root.names(&self.path)?;
        for host_name in names::in_folder(name) {
            let path = self.path.join(&host_name);
            if self
                .ledger
                .links
                .iter()
                .any(|link| link.host_name == host_name && link.name() != name)
            {
                continue;
            } else if present
                .iter()
                .any(|other| other.eq_ignore_ascii_case(&host_name))
            {
                // Only an export that was cut short can have left this. Any other file is the host's, however alike.
                if (self.is_opening || self.schedule.failures().any(|&failed| failed == name))
                    && holds_it(&path) == Ok(true)
                {
                    return Ok((host_name, None));
                }
                continue;
            }
            if let Some(source) = &source
                && let from = self.path.join(&source.host_name)
                && holds_it(&from)?
            {
                host.root.rename(&from, &path)?;
                host.events.emit_about("file.removed", from, json!({}))?;
                return Ok((host_name, Some(source.name())));
            }
            self.stage(host, &path, bytes)?.commit_new()?;
            return Ok((host_name, None));
        }
        Err(Error::other("every name for it is taken; tidy the folder"))
    }

    /// A file that the host has changed meanwhile stays, and shows again at the next select.
    fn erase(&mut self, host: &Host, link: &Link) -> Result<()> {
        let path = self.path.join(&link.host_name);
        if matches!(look(host, &path)?, Found::CpmFile(_, hash) if hash == link.contents.hash) {
            host.root.remove_file(&path)?;
            host.events.emit_about("file.removed", path, json!({}))?;
        }
        self.replace_links(host, &[link.name()], None)
    }
}
