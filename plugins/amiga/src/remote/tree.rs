//! Everything below a directory, listed before anything is done with it.

use super::{Amiga, Place};
use crate::wire::entry::RemoteEntry;
use retrohost_amigados::text;
use retrohost_plugin_api::{Error, Result};

/// Hard links can make a tree endless.
pub const MAX_ENTRIES: usize = 200_000;
const PROBLEMS_NAMED: usize = 3;

pub struct Node {
    pub entry: RemoteEntry,
    pub children: Vec<Node>,
}

/// The totals of a scan, and what went wrong during it or after.
#[derive(Default)]
pub struct Tree {
    pub files: usize,
    pub directories: usize,
    pub bytes: u64,
    problems: usize,
    first_problems: Vec<String>,
}

impl Tree {
    /// What lies below `directory`. Only that one must be readable; trouble further down is noted.
    pub fn scan(&mut self, amiga: &mut Amiga, directory: &Place) -> Result<Vec<Node>> {
        let listing = amiga.list(directory)?;
        self.tolerate(amiga, listing.check_whole())?;
        let mut nodes = Vec::with_capacity(listing.entries.len());
        for entry in listing.entries {
            if self.files + self.directories + self.problems >= MAX_ENTRIES {
                let message =
                    format!("there are over {MAX_ENTRIES} entries; take one directory at a time");
                return Err(Error::new(retrohost_plugin_api::ErrorKind::Full, message));
            }
            let place = directory.join(&entry.name);
            let children = if !text::is_one_name(&entry.name) {
                Err(Error::other(format!(
                    "{directory} has an entry with the impossible name `{}`; check the disk",
                    entry.name
                )))
            } else if entry.is_directory() {
                self.directories += 1;
                place.check_length().and_then(|()| self.scan(amiga, &place))
            } else {
                (self.files, self.bytes) = (self.files + 1, self.bytes + u64::from(entry.size));
                place.check_length().map(|()| Vec::new())
            };
            nodes.extend(
                self.tolerate(amiga, children)?
                    .map(|children| Node { entry, children }),
            );
        }
        Ok(nodes)
    }

    /// Reports a failure that leaves the rest of the work possible, and passes on any other.
    pub fn tolerate<T>(&mut self, amiga: &Amiga, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if amiga.survives(&error) => {
                self.problems += 1;
                self.first_problems
                    .extend((self.problems <= PROBLEMS_NAMED).then(|| error.to_string()));
                amiga.warn(&format!("skipped: {error}")).map(|()| None)
            }
            other => other.map(Some),
        }
    }

    pub fn is_sound(&self) -> bool {
        self.problems == 0
    }

    pub fn verdict(&self) -> Result<()> {
        let (count, first) = (self.problems, self.first_problems.join(". "));
        if self.is_sound() {
            Ok(())
        } else {
            Err(Error::other(format!(
                "{count} skipped, and the rest done: {first}"
            )))
        }
    }
}
