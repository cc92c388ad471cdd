//! The listing of one directory, and looking names up in it.

use super::{Amiga, RemotePath};
use crate::wire::entry::RemoteEntry;
use retrohost_amigados::text::fold;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};

pub struct Listing {
    pub directory: RemotePath,
    /// Sorted by name, ignoring case.
    pub entries: Vec<RemoteEntry>,
    may_be_truncated: bool,
}

impl Listing {
    /// The entry with that name in any case, preferring the exact spelling. If there is none and
    /// the listing may be truncated, this fails.
    pub fn find(&self, name: &str) -> Result<Option<&RemoteEntry>> {
        let folded = fold(name);
        let start = self
            .entries
            .partition_point(|entry| fold(&entry.name) < folded);
        let count = self.entries[start..]
            .iter()
            .take_while(|entry| fold(&entry.name) == folded)
            .count();
        let candidates = &self.entries[start..start + count];
        if candidates.is_empty() {
            self.check_complete()?;
        }
        let exact = candidates.iter().find(|entry| entry.name == name);
        Ok(exact.or(candidates.first()))
    }

    /// Whether it lists an entry with exactly this spelling.
    pub fn contains_exactly(&self, name: &str) -> bool {
        self.entries.iter().any(|entry| entry.name == name)
    }

    pub fn check_complete(&self) -> Result<()> {
        if self.may_be_truncated {
            return Err(Error::other(format!(
                "FTS4 may have cut the listing of {} short; move some entries into another \
                 directory, or use AExplorer",
                self.directory
            )));
        }
        Ok(())
    }

    pub fn check_name_is_free(&self, name: &str) -> Result<()> {
        let Some(entry) = self.find(name)? else {
            return Ok(());
        };
        let message = format!(
            "{} exists already; choose another name, or remove it",
            self.directory.join(&entry.name)
        );
        Err(Error::new(ErrorKind::Exists, message))
    }
}

impl Amiga<'_> {
    pub fn list(&mut self, directory: &RemotePath) -> Result<Listing> {
        let mut raw = self
            .request_listing(&directory.for_server())
            .about(directory)?;
        raw.entries.sort_by_cached_key(|entry| fold(&entry.name));
        Ok(Listing {
            directory: directory.clone(),
            entries: raw.entries,
            may_be_truncated: raw.may_be_truncated,
        })
    }

    /// The entry at `path`, and the listing of its directory.
    pub fn look_up(&mut self, path: &RemotePath) -> Result<(RemoteEntry, Listing)> {
        let (directory, name) = path.parent_and_name()?;
        let listing = self.list(&directory)?;
        let Some(entry) = listing.find(name)? else {
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("there is no {path}; `ls {directory}` shows what is there"),
            ));
        };
        Ok((entry.clone(), listing))
    }
}
