//! The methods that work only on the Amiga. The servers replace files without asking, and report
//! success whatever happened, so each change is checked in a listing before and after.

use super::{Amiga, Listing, RemotePath, Tree};
use crate::wire::entry::{Dialect, RemoteEntry};
use crate::wire::frame::kind;
use crate::wire::{payload, text_fields};
use retrohost_amigados::attributes::Flags;
use retrohost_amigados::text;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result, Value, json};

/// FTS4 deletes and copies with shell commands, in which these characters make a pattern.
const PATTERN_CHARACTERS: &str = "#?()|[]~%'";
/// Makes the next character of a pattern literal.
const PATTERN_ESCAPE: char = '\'';
/// The shell itself interprets these.
const SHELL_CHARACTERS: &str = "\"*$`";
/// These protection bits belong to multi-user file systems, and have no letters.
const MULTI_USER_FLAGS: u16 = 0xff00;
/// The bytes on a double-density floppy.
const FLOPPY_SIZE: u32 = 901_120;

/// What is known of the disk that is about to be formatted.
#[derive(PartialEq)]
struct Disk {
    /// Including its colon.
    device: String,
    /// A blank disk has none.
    label: Option<String>,
    size: u32,
}

fn describe(entry: &RemoteEntry) -> Value {
    let kind = if entry.is_directory() { "dir" } else { "file" };
    let size = if entry.is_directory() { 0 } else { entry.size };
    let attributes = &entry.attributes;
    json!({
        "name": entry.name,
        "kind": kind,
        "size": size,
        "flags": attributes.flags.to_string(),
        "date": attributes.date.civil().strftime("%FT%T").to_string(),
        "comment": attributes.comment,
    })
}

impl Amiga<'_> {
    pub fn describe_directory(&mut self, directory: &RemotePath) -> Result<Value> {
        let listing = self.list(directory)?;
        if let Err(error) = listing.check_complete() {
            self.warn(&format!("warning: {error}"))?;
        }
        Ok(listing.entries.iter().map(describe).collect())
    }

    pub fn disk_usage(&mut self, directory: &RemotePath) -> Result<Value> {
        let mut tree = Tree::default();
        tree.scan(self, directory)?;
        tree.check_nothing_skipped()?;
        Ok(json!({ "files": tree.files, "dirs": tree.directories, "bytes": tree.bytes }))
    }

    /// `path` in the form that DELETE needs, which on FTS4 is escaped for the shell.
    pub fn escape_for_delete(&self, path: &RemotePath) -> Result<String> {
        let plain = path.for_server();
        if self.dialect == Dialect::Cloanto {
            return Ok(plain);
        }
        let mut escaped = String::new();
        for character in plain.chars() {
            if character.is_control() || SHELL_CHARACTERS.contains(character) {
                return Err(Error::other(format!(
                    "FTS4 would hand {path} to a shell, which misreads it; rename it first"
                )));
            }
            if PATTERN_CHARACTERS.contains(character) {
                escaped.push(PATTERN_ESCAPE);
            }
            escaped.push(character);
        }
        Ok(escaped)
    }

    pub fn remove(&mut self, path: &RemotePath) -> Result<()> {
        let (entry, listing) = self.look_up(path)?;
        self.delete_and_verify(&listing.directory, &entry.name)
    }

    /// FTS4 reports success whatever happened, so only a listing shows whether this worked.
    pub fn request_delete(&mut self, path: &RemotePath) -> Result<()> {
        let request = text_fields(&[&self.escape_for_delete(path)?])?;
        self.command(kind::DELETE, &request).about(path)
    }

    pub fn delete_and_verify(&mut self, directory: &RemotePath, name: &str) -> Result<()> {
        let path = directory.join(name);
        self.request_delete(&path)?;
        let listing = self.list(directory)?;
        if listing.contains_exactly(name) {
            return Err(Error::other(format!(
                "{path} is still there; it may be in use, or the disk protected"
            )));
        }
        listing
            .check_complete()
            .about(format_args!("cannot tell whether {path} is gone"))
    }

    pub fn make_directory(&mut self, path: &RemotePath) -> Result<()> {
        let (parent, name) = path.parent_and_name()?;
        text::check_new_name(name)?;
        self.list(&parent)?.check_name_is_free(name)?;
        self.make_and_list_directory(path)?;
        Ok(())
    }

    /// Makes a directory whose name is known to be free. Listing it proves that it was made.
    pub fn make_and_list_directory(&mut self, path: &RemotePath) -> Result<Listing> {
        self.request_directory(&path.for_server()).about(path)?;
        match self.list(path) {
            Err(error) if self.can_continue_after(&error) => Err(Error::other(format!(
                "{path} was not made; the disk may be protected or full"
            ))),
            other => other,
        }
    }

    pub fn rename(&mut self, path: &RemotePath, new_name: &str) -> Result<()> {
        text::check_new_name(new_name)?;
        let relabels_volume = path.is_volume_root() && self.dialect == Dialect::Cloanto;
        if !relabels_volume {
            let (entry, listing) = self.look_up(path)?;
            let changes_only_case =
                entry.name != new_name && listing.find(new_name)? == Some(&entry);
            if !changes_only_case {
                listing.check_name_is_free(new_name)?;
            }
        }
        self.request_rename(&path.for_server(), new_name)
            .about(path)
    }

    /// Without a `comment`, the old one stays.
    pub fn change_attributes(
        &mut self,
        path: &RemotePath,
        flags: Flags,
        comment: Option<String>,
    ) -> Result<()> {
        let (entry, listing) = self.look_up(path)?;
        let path = listing.directory.join(&entry.name);
        if let Some(comment) = &comment {
            text::check_comment(comment)?;
        }
        let comment = comment.unwrap_or(entry.attributes.comment);
        let flags = Flags((entry.attributes.flags.0 & MULTI_USER_FLAGS) | flags.0);
        self.set_attributes(&path.for_server(), flags, &comment)
            .about(path)
    }

    /// Copies or moves `source` into the directory `target`.
    pub fn copy_or_move(
        &mut self,
        source: &RemotePath,
        target: &RemotePath,
        is_move: bool,
    ) -> Result<()> {
        let (entry, source_listing) = self.look_up(source)?;
        let source = &source_listing.directory.join(&entry.name);
        if target.is_within(source) {
            return Err(Error::other(format!(
                "{source} cannot go into itself; choose another directory"
            )));
        }
        self.list(target)?.check_name_is_free(&entry.name)?;
        let is_move_within_volume = is_move && source.shares_volume_with(target);
        let uses_shell = self.dialect == Dialect::Fts4 && !is_move_within_volume;
        if uses_shell && entry.is_directory() {
            return Err(Error::other(format!(
                "FTS4 would leave out the directories in {source}; use `get` and `put`"
            )));
        }
        // FTS4 decides for itself whether to use its shell, and no escaping suits both cases.
        for path in [source, target] {
            if self.escape_for_delete(path)? != path.for_server() {
                return Err(Error::other(format!(
                    "FTS4 would treat {path} as a pattern; rename it, or use `get` and `put`"
                )));
            }
        }

        // A move by the shell would delete the original even if the disk filled up. So that case
        // is a copy, a check and a delete.
        let command = if is_move && !uses_shell {
            kind::MOVE
        } else {
            kind::COPY
        };
        let request = payload::move_or_copy(&source.for_server(), &target.for_server())?;
        self.command(command, &request).about(source)?;

        let target_listing = self.list(target)?;
        let copy = target_listing.find(&entry.name)?;
        let has_arrived = copy.is_some_and(|copy| entry.is_directory() || copy.size == entry.size);
        if !has_arrived {
            return Err(Error::other(format!(
                "{source} has not arrived whole in {target}; the disk may be protected or full"
            )));
        }
        if is_move && uses_shell {
            self.delete_and_verify(&source_listing.directory, &entry.name)?;
        }
        Ok(())
    }

    pub fn format(&mut self, typed_device: &str, new_label: &str) -> Result<()> {
        if self.dialect == Dialect::Fts4 {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "FTS4 cannot format; use AExplorer, or Format on the Amiga",
            ));
        }
        text::check_new_name(new_label)?;
        let name = match typed_device.strip_suffix(':') {
            Some(name) if text::is_one_name(name) => name,
            _ => {
                return Err(Error::other(format!(
                    "invalid device `{typed_device}`: write it like DF1:"
                )));
            }
        };
        let disk = self.identify_disk(name)?;
        let device = &disk.device;
        let question = match &disk.label {
            Some(label) => format!("This erases everything on {device} ({label})."),
            None => format!("This erases everything on {device}."),
        };
        self.host().confirm(&question)?;
        self.list_volumes()?;
        if self.identify_disk(name)? != disk {
            return Err(Error::other(format!(
                "the disk in {device} has been changed; run the command again"
            )));
        }

        let size = u64::from(disk.size);
        let mut transfer = self.host().events.transfer("", Some(size));
        let outcome = self.request_format(device, new_label, &mut |step, steps| {
            transfer.progress(size * u64::from(step) / u64::from(steps));
        });
        transfer.finished();
        outcome.about(format_args!(
            "cannot format {device}, which needs Kickstart 2.0 and a writable disk"
        ))
    }

    /// `name` is a device or a label, without a colon.
    fn identify_disk(&self, name: &str) -> Result<Disk> {
        let Some(volume) = self.find_volume(name)? else {
            // A blank disk is not listed as a volume.
            return Ok(Disk {
                device: format!("{name}:"),
                label: None,
                size: FLOPPY_SIZE,
            });
        };
        Ok(Disk {
            device: format!("{}:", volume.name),
            label: Some(volume.label.into()),
            size: volume.size,
        })
    }
}
