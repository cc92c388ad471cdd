//! The spare names under which `put` keeps a new file until it is whole, and the old one until it is replaced.

use super::Item;
use crate::remote::{Amiga, Listing, Place};
use retrohost_amigados::attributes::Flags;
use retrohost_amigados::text::fold;
use retrohost_plugin_api::{Context, Error, Result};
use std::collections::HashSet;

/// They share a number, so that whoever finds them after a power cut can pair them.
pub struct SpareNames {
    pub new: String,
    pub old: String,
}

impl SpareNames {
    fn numbered(number: u32) -> Self {
        Self {
            new: format!("retrohost{number}.new"),
            old: format!("retrohost{number}.old"),
        }
    }
}

/// `new` or `old`, if `name` is a spare one.
fn spare_kind(name: &str) -> Option<&str> {
    let (number, kind) = name.strip_prefix("retrohost")?.split_once('.')?;
    let is_number = !number.is_empty() && number.bytes().all(|digit| digit.is_ascii_digit());
    (is_number && matches!(kind, "new" | "old")).then_some(kind)
}

/// The spare names of one directory, which is listed once before and at most once after its files are sent.
pub struct Spares {
    directory: Place,
    /// Folded: the names that are in the directory, or are about to be.
    taken: HashSet<String>,
    number: u32,
    /// Files that the Amiga was told to delete.
    deleted: Vec<String>,
}

impl Spares {
    /// Deals with what a `put` that was killed has left behind.
    pub fn new(amiga: &mut Amiga, listing: &Listing, arriving: &[(&Item, &str)]) -> Result<Self> {
        let mut taken: HashSet<_> = arriving.iter().map(|(_, name)| fold(name)).collect();
        for entry in listing.entries.iter().filter(|entry| !entry.is_directory()) {
            let place = listing.directory.join(&entry.name);
            match spare_kind(&entry.name).filter(|_| !taken.contains(&entry.name)) {
                Some("new") => match delete(amiga, &place) {
                    Err(error) if amiga.survives(&error) => {
                        amiga.warn(&format!("warning: an unfinished upload is left behind: {error}"))?;
                    }
                    other => other?,
                },
                Some(_) => amiga.warn(&format!(
                    "warning: {place} is left from a `put` that was cut off, and may be the only copy of \
                     the file that was being replaced; rename or delete it"
                ))?,
                None => {}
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

    pub fn next(&mut self) -> Result<SpareNames> {
        loop {
            let names = SpareNames::numbered(self.number);
            if !self.taken.contains(&names.new) && !self.taken.contains(&names.old) {
                return self
                    .directory
                    .join(&names.new)
                    .check_length()
                    .map(|()| names);
            }
            self.number += 1;
        }
    }

    /// Deletes an old file that has been replaced. Its name is not used again, in case that fails unnoticed.
    pub fn delete_old(&mut self, amiga: &mut Amiga, names: &SpareNames) -> Result<()> {
        self.taken.insert(names.old.clone());
        self.deleted.push(names.old.clone());
        delete(amiga, &self.directory.join(&names.old))
    }

    /// Deletes a new file that did not arrive whole. It does without a listing, which can take longer
    /// than a stop waits.
    pub fn delete_unfinished(&self, amiga: &mut Amiga, names: &SpareNames) -> Result<()> {
        let place = self.directory.join(&names.new);
        // The file may never have been made, so only its absence afterwards counts.
        let remains = match delete(amiga, &place) {
            Err(error) if !amiga.survives(&error) => return Err(error),
            _ => amiga.size_of(&place.path()),
        };
        match remains {
            Ok(_) => Err(Error::other("it is still there")),
            Err(error) if amiga.survives(&error) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Deletes a new file that could not be put in place. While the old one is still aside, both are kept.
    pub fn delete_unplaced(&self, amiga: &mut Amiga, names: &SpareNames) -> Result<()> {
        let listing = amiga.list(&self.directory)?;
        let is_listed = |name: &str| listing.entries.iter().any(|entry| entry.name == name);
        if is_listed(&names.old) {
            return Err(Error::other("the old file is still aside"));
        }
        if is_listed(&names.new) || listing.check_whole().is_err() {
            allow_deleting(amiga, &self.directory.join(&names.new))?;
            amiga.delete(&self.directory, &names.new)?;
        }
        Ok(())
    }

    /// Checks that the old files are gone.
    pub fn finish(self, amiga: &mut Amiga) -> Result<()> {
        if self.deleted.is_empty() {
            return Ok(());
        }
        let listing = amiga.list(&self.directory)?;
        match self
            .deleted
            .iter()
            .find(|name| matches!(listing.find(name), Ok(Some(_))))
        {
            Some(name) => Err(Error::other(format!(
                "the new files are in place, but an old one is left behind as {}; it may be in use",
                self.directory.join(name)
            ))),
            None => Ok(()),
        }
    }
}

fn allow_deleting(amiga: &mut Amiga, place: &Place) -> Result<()> {
    amiga
        .set_attributes(&place.path(), Flags::default(), "")
        .about(place)
}

fn delete(amiga: &mut Amiga, place: &Place) -> Result<()> {
    allow_deleting(amiga, place)?;
    amiga.request_delete(place)
}
