//! `put`: from the root to the Amiga. A file is uploaded under a spare name and only then takes the
//! target's place, so the old one is whole until the new one is.

use super::{Item, Progress};
use crate::remote::{Amiga, Existing, Listing, Place};
use crate::wire::attributes::Flags;
use crate::wire::entry::Entry;
use crate::wire::text;
use retrohost_plugin_api::{Access, Context, Error, ErrorKind, Result, Value, json};

struct Send<'a, 'b> {
    amiga: &'a mut Amiga<'b>,
    progress: Progress,
}

fn in_the_way(target: impl std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::Exists,
        format!("{target} exists already; choose another name, or set overwrite=true"),
    )
}

pub fn send(amiga: &mut Amiga, item: &Item, remote: &str, overwrites: bool) -> Result<Value> {
    if let Some(image) = amiga.image(remote)? {
        approve_image(amiga, item, &image, overwrites)?;
        return Send::run(amiga, item, |send| {
            send.upload(item, &image.name, Existing::Destroy).about(&image.name)?;
            send.announce(item)
        });
    }
    let place = amiga.place(remote)?;
    item.check_paths(&place)?;
    if item.size.is_none() && place.split().is_none() {
        return if overwrites {
            Send::run(amiga, item, |send| send.contents(item, &place))
        } else {
            Err(in_the_way(place))
        };
    }
    let (directory, name) = place.below_top()?;
    text::check_new_name(name)?;
    let mut listing = amiga.list(&directory)?;
    if !overwrites && listing.find(name)?.is_some() {
        return Err(in_the_way(&place));
    }
    Send::run(amiga, item, |send| send.item(item, name, &mut listing))
}

/// An image is written in place, so nothing could bring the old disk back.
fn approve_image(amiga: &mut Amiga, item: &Item, image: &Entry, overwrites: bool) -> Result<()> {
    let Entry { name, size, attributes, .. } = image;
    if !attributes.flags.is_writable() {
        return Err(Error::new(
            ErrorKind::Denied,
            format!("{name} is read-only; if it is a floppy, close its tab"),
        ));
    } else if item.size != Some(*size) {
        return Err(Error::other(format!(
            "{} is no image for {name}, which takes exactly {size} bytes",
            item.local.display()
        )));
    } else if !overwrites {
        return Err(Error::new(
            ErrorKind::Exists,
            format!("this would erase {name}; set overwrite=true to allow it"),
        ));
    }
    amiga.host().confirm(&format!("This replaces everything on {name} with {}.", item.local.display()))?;
    // The disk may have been changed meanwhile.
    amiga.list_volumes().and_then(|()| amiga.image(name)).map(drop)
}

/// For the new file and the old. They share a number, so that whoever finds them after a power cut can pair them.
fn spare_names(listing: &Listing) -> Result<(String, String)> {
    let mut number = 1;
    loop {
        let (new, old) = (format!("retrohost{number}.new"), format!("retrohost{number}.old"));
        if listing.find(&new)?.or(listing.find(&old)?).is_none() {
            return listing.directory.join(&new).check_length().map(|()| (new, old));
        }
        number += 1;
    }
}

impl<'a, 'b> Send<'a, 'b> {
    fn run(
        amiga: &'a mut Amiga<'b>,
        item: &Item,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Value> {
        let mut send = Self { progress: Progress::new(amiga.host(), &item.local, item.bytes()), amiga };
        let outcome = work(&mut send).map(|()| json!({ "files": item.files(), "bytes": send.progress.done }));
        send.progress.end(outcome)
    }

    fn contents(&mut self, directory: &Item, place: &Place) -> Result<()> {
        let mut listing = self.amiga.list(place)?;
        directory.children.iter().try_for_each(|child| self.item(child, &child.name, &mut listing))
    }

    fn item(&mut self, item: &Item, name: &str, listing: &mut Listing) -> Result<()> {
        self.amiga.check_cancel()?;
        let (place, old) = (listing.directory.join(name), listing.find(name)?.cloned());
        if old.as_ref().is_some_and(|old| old.is_directory() != item.size.is_none()) {
            return Err(Error::other(format!(
                "of {place} and {} only one is a directory; rename one",
                item.local.display()
            )));
        } else if item.size.is_some() {
            return self.file(item, name, old, listing).about(place).and_then(|()| self.announce(item));
        }
        let present = old.map_or_else(|| self.amiga.add_directory(&place), Ok)?.attributes;
        self.contents(item, &place)?;
        // Last, since the flags may forbid writing, and writing clears `a`.
        let wanted = &item.attributes;
        if !wanted.flags.is_ordinary() || (present.flags, &present.comment) != (wanted.flags, &wanted.comment)
        {
            self.amiga.set_attributes(&place.path(), wanted.flags, &wanted.comment).about(place)?;
        }
        Ok(())
    }

    fn file(&mut self, item: &Item, name: &str, old: Option<Entry>, listing: &mut Listing) -> Result<()> {
        let directory = listing.directory.clone();
        if old.is_some() {
            self.amiga.path_to_delete(&directory)?;
        }
        let (new, aside) = spare_names(listing)?;
        let placed = self
            .upload_checked(item, &new, listing)
            .and_then(|()| self.swap(&directory, &new, name, old.as_ref(), &aside));
        match placed {
            Err(error) if error.is(ErrorKind::Exists) => return Err(error),
            // If the old file is still aside, the new one is worth keeping too.
            Err(error) if self.discard_unless(&directory, &new, &aside).is_err() => {
                return Err(Error::new(
                    error.kind(),
                    format!("{error}. {} may be left behind", directory.join(&new)),
                ));
            }
            other => other?,
        }
        listing
            .entries
            .iter_mut()
            .filter(|entry| entry.name == new)
            .for_each(|entry| entry.name = name.into());
        if old.is_some() {
            *listing =
                self.discard(&directory, &aside).about("it is in place, but the old one is left behind")?;
        }
        Ok(())
    }

    fn upload_checked(&mut self, item: &Item, name: &str, listing: &mut Listing) -> Result<()> {
        let (place, attributes, before) =
            (listing.directory.join(name), &item.attributes, self.progress.done);
        self.upload(item, &place.path(), Existing::Keep)?;
        // FTS4 does not notice a full disk.
        *listing = self.amiga.list(&listing.directory)?;
        if listing.find(name)?.map(|entry| entry.size.into()) != Some(self.progress.done - before) {
            return Err(Error::other(
                "it has not arrived whole; the disk needs room for it beside any old one",
            ));
        }
        if attributes.comment.is_empty() {
            Ok(())
        } else {
            self.amiga.set_attributes(&place.path(), attributes.flags, &attributes.comment)
        }
    }

    fn upload(&mut self, item: &Item, path: &str, existing: Existing) -> Result<()> {
        let file = self.amiga.host().root.open(&item.local, Access::Read)?;
        let (before, size) = (file.metadata()?, item.size.unwrap_or(0));
        let changed = || Error::other(format!("{} was changed meanwhile; try again", item.local.display()));
        if before.size != u64::from(size) {
            return Err(changed());
        }
        self.amiga.write(path, size, &item.attributes, existing, &mut |offset, block| {
            self.progress.add(block.len());
            file.read_exact_at(offset.into(), block)
        })?;
        if file.metadata()?.modified != before.modified {
            return Err(changed());
        }
        Ok(())
    }

    fn announce(&self, item: &Item) -> Result<()> {
        self.amiga.host().events.emit_about("file.sent", &item.local, json!({ "size": item.size }))
    }

    fn swap(
        &mut self,
        directory: &Place,
        new: &str,
        name: &str,
        old: Option<&Entry>,
        aside: &str,
    ) -> Result<()> {
        let path = |name: &str| directory.join(name).path();
        let Some(old) = old else { return self.amiga.rename(&path(new), name) };
        self.amiga.rename(&path(&old.name), aside).map_err(|error| match self.amiga.survives(&error) {
            true => error,
            false => Error::other(format!("{error}. The old file may now be {}", directory.join(aside))),
        })?;
        self.amiga.rename(&path(new), name).map_err(|error| {
            match self.amiga.rename(&path(aside), &old.name) {
                Ok(()) => error,
                Err(_) => Error::other(format!("{error}. The old file is now {}", directory.join(aside))),
            }
        })
    }

    fn discard_unless(&mut self, directory: &Place, name: &str, other: &str) -> Result<()> {
        let listing = self.amiga.list(directory)?;
        listing.check_free(other)?;
        listing.find(name)?.map_or(Ok(()), |_| self.discard(directory, name).map(drop))
    }

    fn discard(&mut self, directory: &Place, name: &str) -> Result<Listing> {
        self.amiga
            .set_attributes(&directory.join(name).path(), Flags::default(), "")
            .about(directory.join(name))?;
        self.amiga.delete(directory, name)
    }
}
