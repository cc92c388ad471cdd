//! Checks what a `put` will find on the Amiga. Each directory is listed once, before anything is
//! changed.

use super::item::NamedItem;
use crate::remote::{Amiga, FTS4_MAX_COMPLETE_LISTING, Listing, RemotePath};
use crate::wire::entry::{Dialect, LISTING_HEADER_SIZE, listed_size};
use retrohost_plugin_api::{Error, Result};
use std::collections::HashMap;

#[derive(Default)]
pub struct Preflight {
    /// The listings of the directories that exist already, by path.
    listings: HashMap<String, Listing>,
}

impl Preflight {
    /// Checks that `items` can go into `directory`, and so on down the tree. A directory that has
    /// yet to be made has no `listing`.
    pub fn check(
        &mut self,
        amiga: &mut Amiga,
        directory: &RemotePath,
        listing: Option<Listing>,
        items: &[NamedItem],
    ) -> Result<()> {
        // How long the directory's listing will be after the `put`.
        let mut listing_size = LISTING_HEADER_SIZE;
        if let Some(listing) = &listing {
            for entry in &listing.entries {
                listing_size += listed_size(&entry.name, &entry.attributes.comment);
            }
        }
        for &NamedItem { item, name } in items {
            amiga.check_cancel()?;
            let path = directory.join(name);
            let old = match &listing {
                Some(listing) => listing.find(name)?,
                None => None,
            };
            listing_size += listed_size(name, &item.attributes.comment);
            if let Some(old) = old {
                listing_size -= listed_size(&old.name, &old.attributes.comment);
                if old.is_directory() != item.is_directory() {
                    return Err(Error::other(format!(
                        "only one of {path} and {} is a directory; rename one",
                        item.local.display()
                    )));
                }
            }
            if item.is_directory() {
                let child_listing = match old {
                    Some(_) => Some(amiga.list(&path)?),
                    None => None,
                };
                self.check(amiga, &path, child_listing, &item.named_children())?;
            } else if old.is_some() {
                // The old file will be deleted, which FTS4 cannot do in every directory.
                amiga.escape_for_delete(directory)?;
            }
        }
        if amiga.dialect == Dialect::Fts4 && listing_size > FTS4_MAX_COMPLETE_LISTING {
            amiga.warn(&format!(
                "warning: {directory} will be too long for FTS4 to list completely, so a later \
                 `get`, `sync` or `put` there will fail; spread its files over several \
                 directories, or use AExplorer"
            ))?;
        }
        if let Some(listing) = listing {
            self.listings.insert(directory.for_server(), listing);
        }
        Ok(())
    }

    /// Returns `None` if the directory has yet to be made.
    pub fn take_listing(&mut self, directory: &RemotePath) -> Option<Listing> {
        self.listings.remove(&directory.for_server())
    }
}
