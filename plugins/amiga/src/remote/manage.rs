//! Work that stays on the Amiga. The servers replace files without asking and report success
//! whatever happened, so each change is checked in a listing before and after.

use super::{Amiga, Listing, Place, Tree};
use crate::wire::entry::{Dialect, RemoteEntry};
use crate::wire::frame::kind;
use retrohost_amigados::attributes::Flags;
use retrohost_amigados::text;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result, Value, json};

/// FTS4 deletes and copies by shell commands, in which these make a pattern.
const WILD: [char; 10] = ['#', '?', '(', ')', '|', '[', ']', '~', '%', '\''];
const FLOPPY: u32 = 901_120;

fn describe(entry: &RemoteEntry) -> Value {
    let (kind, size) = if entry.is_directory() {
        ("dir", 0)
    } else {
        ("file", entry.size)
    };
    let (flags, date) = (
        entry.attributes.flags.to_string(),
        entry.attributes.date.civil().strftime("%FT%T").to_string(),
    );
    json!({ "name": entry.name, "kind": kind, "size": size, "flags": flags, "date": date, "comment": entry.attributes.comment })
}

impl Amiga<'_> {
    pub fn describe_directory(&mut self, directory: &Place) -> Result<Value> {
        let listing = self.list(directory)?;
        listing
            .check_whole()
            .or_else(|cut| self.warn(&format!("warning: {cut}")))?;
        Ok(listing.entries.iter().map(describe).collect())
    }

    pub fn measure(&mut self, directory: &Place) -> Result<Value> {
        let mut tree = Tree::default();
        tree.scan(self, directory)?;
        tree.verdict()
            .map(|()| json!({ "files": tree.files, "dirs": tree.directories, "bytes": tree.bytes }))
    }

    /// `place` in the form that DELETE needs.
    pub fn path_to_delete(&self, place: &Place) -> Result<String> {
        let path = place.path();
        if self.dialect == Dialect::Cloanto {
            return Ok(path);
        } else if path.contains(|letter: char| letter.is_control() || "\"*$`".contains(letter)) {
            return Err(Error::other(format!(
                "FTS4 would hand {place} to a shell, which misreads it; rename it first"
            )));
        }
        Ok(path
            .chars()
            .flat_map(|letter| {
                WILD.contains(&letter)
                    .then_some('\'')
                    .into_iter()
                    .chain([letter])
            })
            .collect())
    }

    pub fn remove(&mut self, place: &Place) -> Result<()> {
        let (entry, listing) = self.look_up(place)?;
        self.delete(&listing.directory, &entry.name)
    }

    /// FTS4 reports success whatever happened, so only a listing shows whether it worked.
    pub fn request_delete(&mut self, place: &Place) -> Result<()> {
        self.command(
            kind::DELETE,
            &crate::wire::text_fields(&[&self.path_to_delete(place)?])?,
        )
        .about(place)
    }

    pub fn delete(&mut self, directory: &Place, name: &str) -> Result<()> {
        let place = directory.join(name);
        self.request_delete(&place)?;
        let listing = self.list(directory)?;
        if listing.entries.iter().any(|entry| entry.name == name) {
            return Err(Error::other(format!(
                "{place} is still there; it may be in use, or the disk protected"
            )));
        }
        listing
            .check_whole()
            .about(format_args!("cannot tell whether {place} is gone"))
    }

    pub fn make_directory(&mut self, place: &Place) -> Result<()> {
        let (directory, name) = place.below_top()?;
        text::check_new_name(name)?;
        self.list(&directory)?.check_free(name)?;
        self.add_directory(place).map(drop)
    }

    /// Makes a directory whose name is known to be free, and gives the listing that shows it to be there.
    pub fn add_directory(&mut self, place: &Place) -> Result<Listing> {
        self.request_directory(&place.path()).about(place)?;
        self.list(place)
            .map_err(|error| match self.survives(&error) {
                true => Error::other(format!(
                    "{place} was not made; the disk may be protected or full"
                )),
                false => error,
            })
    }

    pub fn give_name(&mut self, place: &Place, name: &str) -> Result<()> {
        text::check_new_name(name)?;
        if place.split().is_some() || self.dialect == Dialect::Fts4 {
            let (entry, listing) = self.look_up(place)?;
            if entry.name == name || listing.find(name)? != Some(&entry) {
                listing.check_free(name)?;
            }
        }
        self.rename(&place.path(), name).about(place)
    }

    pub fn change_attributes(
        &mut self,
        place: &Place,
        flags: Flags,
        comment: Option<String>,
    ) -> Result<()> {
        let (
            RemoteEntry {
                name,
                attributes: old,
                ..
            },
            listing,
        ) = self.look_up(place)?;
        let place = &listing.directory.join(&name);
        let comment = comment.map_or(Ok(old.comment), |comment| {
            text::check_comment(&comment).map(|()| comment)
        })?;
        // The upper bits belong to multi-user file systems, and have no letters.
        self.set_attributes(
            &place.path(),
            Flags(old.flags.0 & 0xff00 | flags.0),
            &comment,
        )
        .about(place)
    }

    /// Copies or moves `source` into the directory `target`.
    pub fn carry(&mut self, source: &Place, target: &Place, is_move: bool) -> Result<()> {
        let (entry, origin) = self.look_up(source)?;
        let source = &origin.directory.join(&entry.name);
        if target.is_within(source) {
            return Err(Error::other(format!(
                "{source} cannot go into itself; choose another directory"
            )));
        }
        self.list(target)?.check_free(&entry.name)?;
        let by_shell =
            self.dialect == Dialect::Fts4 && !(is_move && source.shares_volume_with(target));
        if by_shell && entry.is_directory() {
            return Err(Error::other(format!(
                "FTS4 would leave out the directories in {source}; use `get` and `put`"
            )));
        }
        // Whether FTS4 uses its shell is its own choice, so no escaping is right for both ways.
        for place in [source, target] {
            if self.path_to_delete(place)? != place.path() {
                return Err(Error::other(format!(
                    "FTS4 would take {place} for a pattern; rename it, or use `get` and `put`"
                )));
            }
        }
        // A move by the shell would delete the original even if the disk filled up.
        let request = [
            crate::wire::text_fields(&[&source.path(), &target.path()])?,
            vec![0xc9],
        ]
        .concat();
        self.command(
            if is_move && !by_shell {
                kind::MOVE
            } else {
                kind::COPY
            },
            &request,
        )
        .about(source)?;
        if !self
            .list(target)?
            .find(&entry.name)?
            .is_some_and(|copy| entry.is_directory() || copy.size == entry.size)
        {
            return Err(Error::other(format!(
                "{source} has not arrived whole in {target}; the disk may be protected or full"
            )));
        }
        if is_move && by_shell {
            self.delete(&origin.directory, &entry.name)
        } else {
            Ok(())
        }
    }

    pub fn format(&mut self, typed: &str, label: &str) -> Result<()> {
        if self.dialect == Dialect::Fts4 {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "FTS4 cannot format; use AExplorer, or Format on the Amiga",
            ));
        }
        text::check_new_name(label)?;
        let name = typed
            .strip_suffix(':')
            .filter(|name| text::is_one_name(name));
        let name = name
            .ok_or_else(|| Error::other(format!("`{typed}` is no device; write it like DF1:")))?;
        // A blank disk is no volume yet.
        let identify = |amiga: &Self| {
            let known = amiga
                .volume(name)?
                .map(|(device, label, size)| (format!("{device}:"), format!(" ({label})"), size));
            Ok::<_, Error>(known.unwrap_or((typed.into(), String::new(), FLOPPY)))
        };
        let disk @ (device, present, size) = &identify(self)?;
        self.host()
            .confirm(&format!("This erases everything on {device}{present}."))?;
        if self.list_volumes().and_then(|()| identify(self))? != *disk {
            return Err(Error::other(format!(
                "the disk in {device} has been changed; run the command again"
            )));
        }
        let mut transfer = self.host().events.transfer("", Some((*size).into()));
        let progress = &mut |step, steps| {
            transfer.progress(u64::from(*size) * u64::from(step) / u64::from(steps))
        };
        let outcome = self.request_format(device, label, progress);
        transfer.finished();
        outcome.about(format_args!(
            "cannot format {device}, which needs Kickstart 2.0 and a writable disk"
        ))
    }
}
