//! `put`: from the root to the Amiga. A file is uploaded under a temporary name and only then
//! renamed to its target, so the old file stays intact until the new one is complete.

use super::item::{Item, NamedItem};
use super::preflight::Preflight;
use super::progress::Progress;
use super::temporary::{TemporaryFiles, TemporaryNames};
use crate::remote::{Amiga, IfExists, Listing, RemotePath};
use crate::wire::entry::RemoteEntry;
use retrohost_amigados::attributes::Attributes;
use retrohost_amigados::text;
use retrohost_plugin_api::{Access, Context, Error, ErrorKind, Result, Value, json};

pub fn send(amiga: &mut Amiga, item: &Item, remote: &str, overwrites: bool) -> Result<Value> {
    if let Some(image) = amiga.find_image(remote)? {
        return send_image(amiga, item, &image, overwrites);
    }
    let target = amiga.resolve(remote)?;
    item.check_path_lengths(&target)?;
    if item.is_directory() && target.is_volume_root() {
        if !overwrites {
            return Err(target_exists(&target));
        }
        let listing = amiga.list(&target)?;
        return send_into(amiga, item, listing, &item.named_children());
    }

    let (directory, name) = target.parent_and_name()?;
    text::check_new_name(name)?;
    let listing = amiga.list(&directory)?;
    if !overwrites && listing.find(name)?.is_some() {
        return Err(target_exists(&target));
    }
    send_into(amiga, item, listing, &[NamedItem { item, name }])
}

/// Sends `items`, which are `top` or its children, into the directory of `listing`.
fn send_into(
    amiga: &mut Amiga,
    top: &Item,
    listing: Listing,
    items: &[NamedItem],
) -> Result<Value> {
    let directory = listing.directory.clone();
    let mut preflight = Preflight::default();
    preflight.check(amiga, &directory, Some(listing), items)?;
    Sender::run(amiga, top, |sender| {
        sender.send_directory(&mut preflight, &directory, items)
    })
}

/// An image is written in place, so nothing can bring the old disk back.
fn send_image(
    amiga: &mut Amiga,
    item: &Item,
    image: &RemoteEntry,
    overwrites: bool,
) -> Result<Value> {
    let name = &image.name;
    let local = item.local.display();
    if !image.attributes.flags.is_writable() {
        return Err(Error::new(
            ErrorKind::Denied,
            format!("{name} is read-only; if it is a floppy, close its tab"),
        ));
    }
    if item.size != Some(image.size) {
        return Err(Error::other(format!(
            "{local} is not a valid image for {name}, which takes exactly {} bytes",
            image.size
        )));
    }
    if !overwrites {
        return Err(Error::new(
            ErrorKind::Exists,
            format!("this would erase {name}; set overwrite=true to allow it"),
        ));
    }
    amiga
        .host()
        .confirm(&format!("This replaces everything on {name} with {local}."))?;
    // The disk may have been changed while the question was open.
    amiga.list_volumes()?;
    amiga.find_image(name)?;

    Sender::run(amiga, item, |sender| {
        sender
            .upload(item, name, &item.attributes, IfExists::Overwrite)
            .about(name)?;
        sender.emit_file_sent(item)
    })
}

struct Sender<'a, 'b> {
    amiga: &'a mut Amiga<'b>,
    progress: Progress,
}

impl<'a, 'b> Sender<'a, 'b> {
    /// Runs `work`, which sends `item`, under one progress bar. Returns the result of the call.
    fn run(
        amiga: &'a mut Amiga<'b>,
        item: &Item,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Value> {
        let progress = Progress::new(amiga.host(), &item.local, item.total_bytes());
        let mut sender = Self { amiga, progress };
        let outcome = work(&mut sender);
        let bytes = sender.progress.bytes_done();
        sender.progress.finish(&outcome);
        outcome?;
        Ok(json!({ "files": item.file_count(), "bytes": bytes }))
    }

    /// Sends `items` into `directory`, which is made if necessary.
    fn send_directory(
        &mut self,
        preflight: &mut Preflight,
        directory: &RemotePath,
        items: &[NamedItem],
    ) -> Result<()> {
        let listing = match preflight.take_listing(directory) {
            Some(listing) => listing,
            None => self.amiga.make_and_list_directory(directory)?,
        };
        let mut temporary_files = TemporaryFiles::new(self.amiga, &listing, items)?;
        for &NamedItem { item, name } in items {
            self.amiga.check_cancel()?;
            let path = directory.join(name);
            let old = listing.find(name)?;
            if item.is_directory() {
                self.send_directory(preflight, &path, &item.named_children())?;
                // This comes last, since the flags may forbid writing, and writing clears `a`.
                self.set_directory_attributes(item, &path, old)?;
            } else {
                self.send_file(item, directory, name, old, &mut temporary_files)
                    .about(path)?;
                self.emit_file_sent(item)?;
            }
        }
        temporary_files.check_old_files_are_gone(self.amiga)
    }

    fn set_directory_attributes(
        &mut self,
        item: &Item,
        path: &RemotePath,
        old: Option<&RemoteEntry>,
    ) -> Result<()> {
        let wanted = &item.attributes;
        let present = old.map(|old| old.attributes.clone()).unwrap_or_default();
        let is_unchanged = wanted.flags == present.flags && wanted.comment == present.comment;
        if wanted.flags.is_ordinary() && is_unchanged {
            return Ok(());
        }
        self.amiga
            .set_attributes(&path.for_server(), wanted.flags, &wanted.comment)
            .about(path)
    }

    fn send_file(
        &mut self,
        item: &Item,
        directory: &RemotePath,
        name: &str,
        old: Option<&RemoteEntry>,
        temporary_files: &mut TemporaryFiles,
    ) -> Result<()> {
        let names = temporary_files.free_names()?;
        let upload_path = directory.join(&names.new);
        if let Err(error) = self.upload_and_verify(item, &upload_path) {
            // The temporary name was taken in the meantime, so that file is not ours to delete.
            if error.is(ErrorKind::Exists) {
                return Err(error);
            }
            return match temporary_files.delete_unfinished(self.amiga, &names) {
                Ok(()) => Err(error),
                Err(_) => Err(with_leftover_note(&error, &upload_path)),
            };
        }
        if let Err(error) = self.rename_into_place(directory, &names, name, old) {
            return match temporary_files.delete_unplaced(self.amiga, &names) {
                Ok(()) => Err(error),
                Err(_) => Err(with_leftover_note(&error, &upload_path)),
            };
        }
        if old.is_some() {
            temporary_files
                .delete_old(self.amiga, &names)
                .about("it is in place, but the old one is left behind")?;
        }
        Ok(())
    }

    fn upload_and_verify(&mut self, item: &Item, path: &RemotePath) -> Result<()> {
        let path = path.for_server();
        let wanted = &item.attributes;
        // FTS4 does not notice a full disk, so the size is checked. That needs a readable file.
        let readable = Attributes {
            flags: wanted.flags.with_reading_allowed(),
            ..wanted.clone()
        };
        self.upload(item, &path, &readable, IfExists::Fail)?;
        if Some(self.amiga.size_of(&path)?) != item.size {
            return Err(Error::other(
                "it has not arrived whole; the disk needs room for it beside any old one",
            ));
        }
        if wanted.comment.is_empty() && wanted.flags == readable.flags {
            return Ok(());
        }
        self.amiga
            .set_attributes(&path, wanted.flags, &wanted.comment)
    }

    fn upload(
        &mut self,
        item: &Item,
        path: &str,
        attributes: &Attributes,
        if_exists: IfExists,
    ) -> Result<()> {
        let file = self.amiga.host().root.open(&item.local, Access::Read)?;
        let before = file.metadata()?;
        let size = item.size.unwrap_or(0);
        if before.size != u64::from(size) {
            return Err(changed_during_put(item));
        }
        self.amiga
            .write(path, size, attributes, if_exists, &mut |offset, block| {
                self.progress.add(block.len());
                file.read_exact_at(offset.into(), block)
            })?;
        if file.metadata()?.modified != before.modified {
            return Err(changed_during_put(item));
        }
        Ok(())
    }

    fn emit_file_sent(&self, item: &Item) -> Result<()> {
        let events = &self.amiga.host().events;
        events.emit_about("file.sent", &item.local, json!({ "size": item.size }))
    }

    /// Renames the uploaded file to `name`. An `old` file is first renamed out of the way, and is
    /// renamed back if the new one cannot take its place.
    fn rename_into_place(
        &mut self,
        directory: &RemotePath,
        temporary: &TemporaryNames,
        name: &str,
        old: Option<&RemoteEntry>,
    ) -> Result<()> {
        let Some(old) = old else {
            return self.rename(directory, &temporary.new, name);
        };
        let backup = directory.join(&temporary.old);
        if let Err(error) = self.rename(directory, &old.name, &temporary.old) {
            if self.amiga.can_continue_after(&error) {
                return Err(error);
            }
            return Err(Error::other(format!(
                "{error}. The old file may now be {backup}"
            )));
        }
        if let Err(error) = self.rename(directory, &temporary.new, name) {
            if self.rename(directory, &temporary.old, &old.name).is_ok() {
                return Err(error);
            }
            return Err(Error::other(format!(
                "{error}. The old file is now {backup}"
            )));
        }
        Ok(())
    }

    fn rename(&mut self, directory: &RemotePath, from: &str, to: &str) -> Result<()> {
        self.amiga
            .request_rename(&directory.join(from).for_server(), to)
    }
}

fn target_exists(target: &RemotePath) -> Error {
    Error::new(
        ErrorKind::Exists,
        format!("{target} exists already; choose another name, or set overwrite=true"),
    )
}

fn changed_during_put(item: &Item) -> Error {
    Error::other(format!(
        "{} was changed during the `put`; try again",
        item.local.display()
    ))
}

fn with_leftover_note(error: &Error, leftover: &RemotePath) -> Error {
    Error::new(
        error.kind(),
        format!("{error}. {leftover} may be left behind"),
    )
}
