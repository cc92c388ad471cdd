//! Lists everything below a directory, before anything is done with it.

use super::{Amiga, RemotePath};
use crate::wire::entry::RemoteEntry;
use retrohost_amigados::text;
use retrohost_plugin_api::{Error, ErrorKind, Result};

/// Hard links can make a tree endless.
pub const MAX_ENTRIES: usize = 200_000;
/// How many problems the final error quotes.
const MAX_QUOTED_PROBLEMS: usize = 3;

pub struct Node {
    pub entry: RemoteEntry,
    pub children: Vec<Node>,
}

/// The totals of a scan, and what went wrong during or after it.
#[derive(Default)]
pub struct Tree {
    pub files: usize,
    pub directories: usize,
    pub bytes: u64,
    problem_count: usize,
    first_problems: Vec<String>,
}

impl Tree {
    /// Lists what lies below `directory`, which must be readable. Entries further down that cause
    /// problems are skipped and counted.
    pub fn scan(&mut self, amiga: &mut Amiga, directory: &RemotePath) -> Result<Vec<Node>> {
        let listing = amiga.list(directory)?;
        if let Err(error) = listing.check_complete() {
            self.skip_or_fail(amiga, error)?;
        }
        let mut nodes = Vec::with_capacity(listing.entries.len());
        for entry in listing.entries {
            if self.files + self.directories + self.problem_count >= MAX_ENTRIES {
                let message =
                    format!("there are over {MAX_ENTRIES} entries; take one directory at a time");
                return Err(Error::new(ErrorKind::Full, message));
            }
            match self.scan_entry(amiga, directory, &entry) {
                Ok(children) => nodes.push(Node { entry, children }),
                Err(error) => self.skip_or_fail(amiga, error)?,
            }
        }
        Ok(nodes)
    }

    /// Counts an entry of `directory`, and returns its children.
    fn scan_entry(
        &mut self,
        amiga: &mut Amiga,
        directory: &RemotePath,
        entry: &RemoteEntry,
    ) -> Result<Vec<Node>> {
        if !text::is_one_name(&entry.name) {
            return Err(Error::other(format!(
                "{directory} has an entry with the invalid name `{}`; check the disk",
                entry.name
            )));
        }
        let path = directory.join(&entry.name);
        if entry.is_directory() {
            self.directories += 1;
            path.check_length()?;
            self.scan(amiga, &path)
        } else {
            self.files += 1;
            self.bytes += u64::from(entry.size);
            path.check_length()?;
            Ok(Vec::new())
        }
    }

    /// Counts and reports `error` if the rest of the work can go on. Otherwise returns it.
    pub fn skip_or_fail(&mut self, amiga: &Amiga, error: Error) -> Result<()> {
        if !amiga.can_continue_after(&error) {
            return Err(error);
        }
        self.problem_count += 1;
        if self.problem_count <= MAX_QUOTED_PROBLEMS {
            self.first_problems.push(error.to_string());
        }
        amiga.warn(&format!("skipped: {error}"))
    }

    pub fn has_problems(&self) -> bool {
        self.problem_count > 0
    }

    pub fn check_nothing_skipped(&self) -> Result<()> {
        if self.has_problems() {
            return Err(Error::other(format!(
                "{} skipped, and the rest done: {}",
                self.problem_count,
                self.first_problems.join(". ")
            )));
        }
        Ok(())
    }
}
