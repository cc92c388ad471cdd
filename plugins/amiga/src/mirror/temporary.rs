//! The temporary names under which `put` keeps a new file until it is complete, and the old file
//! until it has been replaced.

use super::item::NamedItem;
use crate::remote::{Amiga, Listing, RemotePath};
use retrohost_amigados::attributes::Flags;
use retrohost_amigados::text::fold;
use retrohost_plugin_api::{Context, Error, Result};
use std::collections::HashSet;

/// The two names share a number, so that whoever finds them after a power cut can pair them.
pub struct TemporaryNames {
    pub new: String,
    pub old: String,
}

impl TemporaryNames {
    fn numbered(number: u32) -> Self {
        Self {
            new: format!("retrohost{number}.new"),
            old: format!("retrohost{number}.old"),
        }
    }
}

/// Which version of a file a temporary name holds.
enum Version {
    New,
    Old,
}

/// Returns `None` unless `name` is one of the temporary names.
fn parse_temporary_name(name: &str) -> Option<Version> {
    let (number, extension) = name.strip_prefix("retrohost")?.split_once('.')?;
    if number.is_empty() || !number.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    match extension {
        "new" => Some(Version::New),
        "old" => Some(Version::Old),
        _ => None,
    }
}

/// The temporary files of one directory, which is listed once before its files are sent and at
/// most once after.
pub struct TemporaryFiles {
    directory: RemotePath,
    /// The case-folded names that are in the directory, or are about to be.
    taken: HashSet<String>,
    number: u32,
    /// Files that the Amiga was told to delete.
    deleted: Vec<String>,
}

impl TemporaryFiles {
    /// Also deals with the files that a killed `put` has left behind.
    pub fn new(amiga: &mut Amiga, listing: &Listing, items: &[NamedItem]) -> Result<Self> {
        let mut taken: HashSet<_> = items.iter().map(|item| fold(item.name)).collect();
        for entry in &listing.entries {
            if !entry.is_directory()
                && !taken.contains(&entry.name)
                && let Some(version) = parse_temporary_name(&entry.name)
            {
                let path = listing.directory.join(&entry.name);
                match version {
                    Version::New => delete_leftover_upload(amiga, &path)?,
                    Version::Old => warn_of_leftover_original(amiga, &path)?,
                }
            }
        }
        taken.extend(listing.entries.iter().map(|entry| fold(&entry.name)));
        Ok(Self {
            directory: listing.directory.clone(),
            taken,
            number: 1,
            deleted: Vec::new(),
        })
    }

    /// The first pair of names that are both free.
    pub fn free_names(&mut self) -> Result<TemporaryNames> {
        loop {
            let names = TemporaryNames::numbered(self.number);
            if !self.taken.contains(&names.new) && !self.taken.contains(&names.old) {
                self.directory.join(&names.new).check_length()?;
                return Ok(names);
            }
            self.number += 1;
        }
    }

    /// Deletes an old file that has been replaced. Its name is not used again, in case the
    /// deletion fails unnoticed.
    pub fn delete_old(&mut self, amiga: &mut Amiga, names: &TemporaryNames) -> Result<()> {
        self.taken.insert(names.old.clone());
        self.deleted.push(names.old.clone());
        force_delete(amiga, &self.directory.join(&names.old))
    }

    /// Deletes a new file whose upload failed. This avoids a listing, which can take longer than a
    /// stop waits.
    pub fn delete_unfinished(&self, amiga: &mut Amiga, names: &TemporaryNames) -> Result<()> {
        let path = self.directory.join(&names.new);
        // The file may never have been made, so only its absence afterwards counts.
        if let Err(error) = force_delete(amiga, &path)
            && !amiga.can_continue_after(&error)
        {
            return Err(error);
        }
        match amiga.size_of(&path.for_server()) {
            Ok(_) => Err(Error::other("it is still there")),
            Err(error) if amiga.can_continue_after(&error) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Deletes a new file that could not be renamed to its target. If the old file still has its
    /// temporary name, both are kept.
    pub fn delete_unplaced(&self, amiga: &mut Amiga, names: &TemporaryNames) -> Result<()> {
        let listing = amiga.list(&self.directory)?;
        if listing.contains_exactly(&names.old) {
            return Err(Error::other("the old file still has its temporary name"));
        }
        if listing.contains_exactly(&names.new) || listing.check_complete().is_err() {
            clear_protection(amiga, &self.directory.join(&names.new))?;
            amiga.delete_and_verify(&self.directory, &names.new)?;
        }
        Ok(())
    }

    pub fn check_old_files_are_gone(self, amiga: &mut Amiga) -> Result<()> {
        if self.deleted.is_empty() {
            return Ok(());
        }
        let listing = amiga.list(&self.directory)?;
        for name in &self.deleted {
            if let Ok(Some(_)) = listing.find(name) {
                return Err(Error::other(format!(
                    "the new files are in place, but an old one is left behind as {}; it may be \
                     in use",
                    self.directory.join(name)
                )));
            }
        }
        Ok(())
    }
}

fn delete_leftover_upload(amiga: &mut Amiga, path: &RemotePath) -> Result<()> {
    match force_delete(amiga, path) {
        Err(error) if amiga.can_continue_after(&error) => amiga.warn(&format!(
            "warning: an unfinished upload is left behind: {error}"
        )),
        other => other,
    }
}

fn warn_of_leftover_original(amiga: &Amiga, path: &RemotePath) -> Result<()> {
    amiga.warn(&format!(
        "warning: {path} is left from a `put` that was cut off, and may be the only copy of the \
         file that was being replaced; rename or delete it"
    ))
}

fn clear_protection(amiga: &mut Amiga, path: &RemotePath) -> Result<()> {
    amiga
        .set_attributes(&path.for_server(), Flags::default(), "")
        .about(path)
}

fn force_delete(amiga: &mut Amiga, path: &RemotePath) -> Result<()> {
    clear_protection(amiga, path)?;
    amiga.request_delete(path)
}
