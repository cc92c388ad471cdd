//! `put`: from the root to the Amiga. A file is uploaded under a spare name and only then takes the
//! target's place, so the old one is whole until the new one is.

use super::spare::{SpareNames, Spares};
use super::survey::Survey;
use super::{Item, Progress};
use crate::remote::{Amiga, Existing, Place};
use crate::wire::entry::RemoteEntry;
use retrohost_amigados::attributes::Attributes;
use retrohost_amigados::text;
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
            send.upload(item, &image.name, &item.attributes, Existing::Destroy)
                .about(&image.name)?;
            send.announce(item)
        });
    }
    let place = amiga.place(remote)?;
    item.check_paths(&place)?;
    let is_whole_volume = item.is_directory() && place.split().is_none();
    if is_whole_volume && !overwrites {
        return Err(in_the_way(place));
    }
    let (directory, arriving) = if is_whole_volume {
        (place.clone(), item.contents())
    } else {
        let (directory, name) = place.below_top()?;
        text::check_new_name(name)?;
        (directory, vec![(item, name)])
    };
    let listing = amiga.list(&directory)?;
    if !overwrites && listing.find(arriving[0].1)?.is_some() {
        return Err(in_the_way(&place));
    }
    let mut survey = Survey::default();
    survey.check(amiga, &directory, Some(listing), &arriving)?;
    Send::run(amiga, item, |send| {
        send.directory(&mut survey, &directory, &arriving)
    })
}

/// An image is written in place, so nothing could bring the old disk back.
fn approve_image(
    amiga: &mut Amiga,
    item: &Item,
    image: &RemoteEntry,
    overwrites: bool,
) -> Result<()> {
    let RemoteEntry {
        name,
        size,
        attributes,
        ..
    } = image;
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
    amiga.host().confirm(&format!(
        "This replaces everything on {name} with {}.",
        item.local.display()
    ))?;
    // The disk may have been changed meanwhile.
    amiga
        .list_volumes()
        .and_then(|()| amiga.image(name))
        .map(drop)
}

impl<'a, 'b> Send<'a, 'b> {
    fn run(
        amiga: &'a mut Amiga<'b>,
        item: &Item,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Value> {
        let mut send = Self {
            progress: Progress::new(amiga.host(), &item.local, item.bytes()),
            amiga,
        };
        let outcome =
            work(&mut send).map(|()| json!({ "files": item.files(), "bytes": send.progress.done }));
        send.progress.end(outcome)
    }

    /// Sends items into a directory, making that if need be.
    fn directory(
        &mut self,
        survey: &mut Survey,
        directory: &Place,
        arriving: &[(&Item, &str)],
    ) -> Result<()> {
        let listing = match survey.take(directory) {
            Some(listing) => listing,
            None => self.amiga.add_directory(directory)?,
        };
        let mut spares = Spares::new(self.amiga, &listing, arriving)?;
        for &(item, name) in arriving {
            self.amiga.check_cancel()?;
            let place = directory.join(name);
            let old = listing.find(name)?;
            if item.is_directory() {
                self.directory(survey, &place, &item.contents())?;
                // Last, since the flags may forbid writing, and writing clears `a`.
                self.give_attributes(item, &place, old)?;
            } else {
                self.file(item, directory, name, old, &mut spares)
                    .about(place)?;
                self.announce(item)?;
            }
        }
        spares.finish(self.amiga)
    }

    fn give_attributes(
        &mut self,
        directory: &Item,
        place: &Place,
        old: Option<&RemoteEntry>,
    ) -> Result<()> {
        let Attributes { flags, comment, .. } = &directory.attributes;
        let present = old.map(|old| old.attributes.clone()).unwrap_or_default();
        if flags.is_ordinary() && (*flags, comment) == (present.flags, &present.comment) {
            return Ok(());
        }
        self.amiga
            .set_attributes(&place.path(), *flags, comment)
            .about(place)
    }

    fn file(
        &mut self,
        item: &Item,
        directory: &Place,
        name: &str,
        old: Option<&RemoteEntry>,
        spares: &mut Spares,
    ) -> Result<()> {
        let names = spares.next()?;
        let spare = directory.join(&names.new);
        match self.upload_checked(item, &spare) {
            Ok(()) => {}
            // The spare name was taken meanwhile, so that file is not ours.
            Err(error) if error.is(ErrorKind::Exists) => return Err(error),
            Err(error) => {
                return Err(with_cleanup(
                    error,
                    spares.delete_unfinished(self.amiga, &names),
                    &spare,
                ));
            }
        }
        if let Err(error) = self.swap(directory, &names, name, old) {
            return Err(with_cleanup(
                error,
                spares.delete_unplaced(self.amiga, &names),
                &spare,
            ));
        }
        if old.is_some() {
            spares
                .delete_old(self.amiga, &names)
                .about("it is in place, but the old one is left behind")?;
        }
        Ok(())
    }

    fn upload_checked(&mut self, item: &Item, place: &Place) -> Result<()> {
        let wanted = &item.attributes;
        // FTS4 does not notice a full disk, and a file tells its size only if it may be read.
        let readable = Attributes {
            flags: wanted.flags.with_reading_allowed(),
            ..wanted.clone()
        };
        self.upload(item, &place.path(), &readable, Existing::Keep)?;
        if Some(self.amiga.size_of(&place.path())?) != item.size {
            return Err(Error::other(
                "it has not arrived whole; the disk needs room for it beside any old one",
            ));
        }
        if wanted.comment.is_empty() && wanted.flags == readable.flags {
            return Ok(());
        }
        self.amiga
            .set_attributes(&place.path(), wanted.flags, &wanted.comment)
    }

    fn upload(
        &mut self,
        item: &Item,
        path: &str,
        attributes: &Attributes,
        existing: Existing,
    ) -> Result<()> {
        let file = self.amiga.host().root.open(&item.local, Access::Read)?;
        let (before, size) = (file.metadata()?, item.size.unwrap_or(0));
        let changed = || {
            Error::other(format!(
                "{} was changed meanwhile; try again",
                item.local.display()
            ))
        };
        if before.size != u64::from(size) {
            return Err(changed());
        }
        self.amiga
            .write(path, size, attributes, existing, &mut |offset, block| {
                self.progress.add(block.len());
                file.read_exact_at(offset.into(), block)
            })?;
        if file.metadata()?.modified != before.modified {
            return Err(changed());
        }
        Ok(())
    }

    fn announce(&self, item: &Item) -> Result<()> {
        self.amiga
            .host()
            .events
            .emit_about("file.sent", &item.local, json!({ "size": item.size }))
    }

    fn swap(
        &mut self,
        directory: &Place,
        spare: &SpareNames,
        name: &str,
        old: Option<&RemoteEntry>,
    ) -> Result<()> {
        let SpareNames { new, old: aside } = spare;
        let path = |name: &str| directory.join(name).path();
        let Some(old) = old else {
            return self.amiga.rename(&path(new), name);
        };
        self.amiga
            .rename(&path(&old.name), aside)
            .map_err(|error| match self.amiga.survives(&error) {
                true => error,
                false => Error::other(format!(
                    "{error}. The old file may now be {}",
                    directory.join(aside)
                )),
            })?;
        self.amiga.rename(&path(new), name).map_err(|error| {
            match self.amiga.rename(&path(aside), &old.name) {
                Ok(()) => error,
                Err(_) => Error::other(format!(
                    "{error}. The old file is now {}",
                    directory.join(aside)
                )),
            }
        })
    }
}

/// Adds to `error` that `spare` may still be there, unless it was cleaned up.
fn with_cleanup(error: Error, cleanup: Result<()>, spare: &Place) -> Error {
    match cleanup {
        Ok(()) => error,
        Err(_) => Error::new(error.kind(), format!("{error}. {spare} may be left behind")),
    }
}
