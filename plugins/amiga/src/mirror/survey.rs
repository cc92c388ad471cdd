//! What a `put` will find on the Amiga. Each directory is listed once, before anything is changed.

use super::Item;
use crate::remote::{Amiga, FTS4_SURELY_WHOLE, Listing, Place};
use crate::wire::entry::{self, Dialect};
use retrohost_plugin_api::{Error, Result};
use std::collections::HashMap;

/// The count that a listing starts with.
const LISTING_HEADER: usize = 4;

/// The listings of the directories that exist already, by path.
#[derive(Default)]
pub struct Survey(HashMap<String, Listing>);

impl Survey {
    /// Checks that the `arriving` items fit under their names into a directory, and so on down. A directory
    /// that has yet to be made has no `listing`.
    pub fn check(
        &mut self,
        amiga: &mut Amiga,
        directory: &Place,
        listing: Option<Listing>,
        arriving: &[(&Item, &str)],
    ) -> Result<()> {
        let present = listing.iter().flat_map(|listing| &listing.entries);
        let mut listed_size = LISTING_HEADER
            + present
                .map(|entry| entry::listed_size(&entry.name, &entry.attributes.comment))
                .sum::<usize>();
        for &(item, name) in arriving {
            amiga.check_cancel()?;
            let place = directory.join(name);
            let old = listing
                .as_ref()
                .map(|listing| listing.find(name))
                .transpose()?
                .flatten();
            listed_size += entry::listed_size(name, &item.attributes.comment);
            if let Some(old) = old {
                listed_size -= entry::listed_size(&old.name, &old.attributes.comment);
                if old.is_directory() != item.is_directory() {
                    return Err(Error::other(format!(
                        "of {place} and {} only one is a directory; rename one",
                        item.local.display()
                    )));
                }
            }
            if item.is_directory() {
                let listing = old.map(|_| amiga.list(&place)).transpose()?;
                self.check(amiga, &place, listing, &item.contents())?;
            } else if old.is_some() {
                amiga.path_to_delete(directory)?;
            }
        }
        if amiga.dialect == Dialect::Fts4 && listed_size > FTS4_SURELY_WHOLE {
            amiga.warn(&format!(
                "warning: {directory} will be too long for FTS4 to list whole, so a later `get`, `sync` or \
                 `put` there will fail; spread its files over several directories, or use AExplorer"
            ))?;
        }
        if let Some(listing) = listing {
            self.0.insert(directory.path(), listing);
        }
        Ok(())
    }

    /// None if the directory has yet to be made.
    pub fn take(&mut self, directory: &Place) -> Option<Listing> {
        self.0.remove(&directory.path())
    }
}
