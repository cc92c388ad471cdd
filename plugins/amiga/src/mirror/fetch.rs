//! `get` and `sync`: from the Amiga into the root.

use super::{Progress, names, sidecar};
use crate::remote::{Amiga, Node, Place, Tree};
use crate::wire::entry::{Kind, RemoteEntry};
use retrohost_amigados::attributes::Attributes;
use retrohost_amigados::text::{self, MAX_NAME_LENGTH, fold};
use retrohost_plugin_api::{Context, ErrorKind, Host, Result, Tie, Value, json};
use std::collections::HashSet;
use std::fmt::Display;
use std::path::Path;

/// Blocks are gathered into writes of this size.
const BUFFER: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fetching {
    Everything,
    /// Each file is in place before the next begins, so a run that was cut off leaves only the rest to do.
    Changes {
        deletes: bool,
    },
}

struct Fetch<'a, 'b> {
    amiga: &'a mut Amiga<'b>,
    mode: Fetching,
    tree: Tree,
    progress: Progress,
    files: u64,
    bytes: u64,
    unchanged: u64,
    deleted: u64,
}

/// What a call has named.
enum Subject {
    /// A file or an image, with its path as the server wants it.
    File(String, RemoteEntry),
    /// The top of a volume has no entry.
    Directory(Place, Option<RemoteEntry>, Vec<Node>),
}

impl Subject {
    fn find(amiga: &mut Amiga, remote: &str, tree: &mut Tree) -> Result<Self> {
        if let Some(image) = amiga.image(remote)? {
            return Ok(Self::File(image.name.clone(), image));
        }
        let place = amiga.place(remote)?;
        let entry = if place.split().is_some() {
            Some(amiga.look_up(&place)?.0)
        } else {
            None
        };
        match entry {
            Some(file) if !file.is_directory() => Ok(Self::File(place.path(), file)),
            entry => tree
                .scan(amiga, &place)
                .map(|nodes| Self::Directory(place, entry, nodes)),
        }
    }
}

pub fn fetch(amiga: &mut Amiga, remote: &str, local: &Path, mode: Fetching) -> Result<Value> {
    let mut tree = Tree::default();
    let subject = Subject::find(amiga, remote, &mut tree)?;
    match &subject {
        Subject::File(path, file) if file.kind == Kind::File => {
            warn_if_long(amiga, &file.name, path)?
        }
        Subject::File(..) => {}
        Subject::Directory(place, entry, nodes) => {
            if let Some(entry) = entry {
                warn_if_long(amiga, &entry.name, place)?;
            }
            warn_of_long_names(amiga, place, nodes)?;
        }
    }
    let total = match &subject {
        Subject::File(_, file) => bytes_of(amiga.host(), mode, file, local),
        Subject::Directory(_, _, nodes) => bytes_to_move(amiga.host(), mode, nodes, local),
    };
    let progress = Progress::new(amiga.host(), local, total);
    let mut fetch = Fetch {
        amiga,
        mode,
        tree,
        progress,
        files: 0,
        bytes: 0,
        unchanged: 0,
        deleted: 0,
    };
    let outcome = match &subject {
        Subject::File(path, file) => {
            let folder = local.parent().map_or(Ok(()), |folder| {
                fetch.amiga.host().root.create_folder(folder)
            });
            folder.and_then(|()| fetch.file(path, file, local).about(remote))
        }
        Subject::Directory(place, entry, nodes) => {
            fetch.whole_tree(place, entry.as_ref(), nodes, local)
        }
    };
    let Fetch {
        progress,
        files,
        bytes,
        unchanged,
        deleted,
        ..
    } = fetch;
    progress.end(outcome.map(|()| match mode {
        Fetching::Everything => json!({ "files": files, "bytes": bytes }),
        Fetching::Changes { .. } => {
            json!({ "files": files, "bytes": bytes, "unchanged": unchanged, "deleted": deleted })
        }
    }))
}

/// Some file systems allow longer names than `put` does, which the owner of a backup should know beforehand.
fn warn_if_long(amiga: &Amiga, name: &str, place: impl Display) -> Result<()> {
    if text::check_new_name(name).is_ok() {
        return Ok(());
    }
    amiga.warn(&format!(
        "warning: `put` could not bring {place} back, since its name has more than \
         {MAX_NAME_LENGTH} letters; it is fetched all the same"
    ))
}

fn warn_of_long_names(amiga: &Amiga, directory: &Place, nodes: &[Node]) -> Result<()> {
    for Node { entry, children } in nodes {
        let place = directory.join(&entry.name);
        warn_if_long(amiga, &entry.name, &place)?;
        warn_of_long_names(amiga, &place, children)?;
    }
    Ok(())
}

/// An image's date says nothing about its contents.
fn is_current(host: &Host, mode: Fetching, file: &RemoteEntry, local: &Path) -> bool {
    mode != Fetching::Everything
        && file.kind == Kind::File
        && host.root.metadata(local).is_ok_and(|copy| {
            !copy.is_folder
                && copy.size == u64::from(file.size)
                && sidecar::is_dated(&host.clock, copy.modified, file.attributes.date)
        })
}

fn bytes_of(host: &Host, mode: Fetching, file: &RemoteEntry, local: &Path) -> u64 {
    if is_current(host, mode, file, local) {
        0
    } else {
        file.size.into()
    }
}

fn bytes_to_move(host: &Host, mode: Fetching, nodes: &[Node], folder: &Path) -> u64 {
    let bytes = |Node { entry, children }: &Node| {
        let local = folder.join(names::escape(&entry.name));
        if entry.is_directory() {
            bytes_to_move(host, mode, children, &local)
        } else {
            bytes_of(host, mode, entry, &local)
        }
    };
    nodes.iter().map(bytes).sum()
}

impl Fetch<'_, '_> {
    /// Only what has been listed and fetched without any trouble shows what is really gone.
    fn may_delete(&self) -> bool {
        self.mode == Fetching::Changes { deletes: true } && self.tree.is_sound()
    }

    fn whole_tree(
        &mut self,
        place: &Place,
        entry: Option<&RemoteEntry>,
        nodes: &[Node],
        local: &Path,
    ) -> Result<()> {
        self.directory(place, nodes, local)?;
        self.finish_directory(entry, nodes, local, false)?;
        self.tree.verdict()
    }

    fn directory(&mut self, place: &Place, nodes: &[Node], folder: &Path) -> Result<()> {
        self.amiga.host().root.create_folder(folder)?;
        for Node { entry, children } in nodes {
            self.amiga.check_cancel()?;
            let (place, local) = (
                place.join(&entry.name),
                folder.join(names::escape(&entry.name)),
            );
            let cleared = self.make_way(entry, nodes, &local);
            self.tree.tolerate(self.amiga, cleared)?;
            let outcome = if entry.is_directory() {
                self.directory(&place, children, &local)
            } else {
                self.file(&place.path(), entry, &local)
            };
            self.tree.tolerate(self.amiga, outcome.about(place))?;
        }
        Ok(())
    }

    /// Follows a change of case on the Amiga, and a file that has become a directory or the reverse.
    fn make_way(&self, entry: &RemoteEntry, siblings: &[Node], local: &Path) -> Result<()> {
        let root = &self.amiga.host().root;
        let (twin, is_wanted) = (root.find(local, Tie::FirstWins)?, |path: &Path| {
            siblings
                .iter()
                .any(|node| path.ends_with(names::escape(&node.entry.name)))
        });
        if twin != local && !is_wanted(&twin) {
            root.rename(&twin, local)?;
            sidecar::store(self.amiga.host(), &twin, &Attributes::default())?;
        }
        if self.may_delete()
            && root
                .metadata(local)
                .is_ok_and(|old| old.is_folder != entry.is_directory())
        {
            // As a stranger it goes at the end, and only if all has gone well.
            let mut spare =
                (1..).map(|number| local.with_added_extension(format!("replaced{number}")));
            spare
                .find(|path| !root.exists(path) && !is_wanted(path))
                .map_or(Ok(()), |spare| root.rename(local, spare))?;
        }
        Ok(())
    }

    fn file(&mut self, path: &str, entry: &RemoteEntry, local: &Path) -> Result<()> {
        if is_current(self.amiga.host(), self.mode, entry, local) {
            self.unchanged += 1;
            return sidecar::store(self.amiga.host(), local, &entry.attributes);
        }
        let (staged, mut buffer, mut size) = (self.amiga.host().root.stage(local)?, Vec::new(), 0);
        self.amiga.read(path, &mut |data| {
            size += data.len() as u64;
            self.progress.add(data.len());
            buffer.extend_from_slice(data);
            if buffer.len() < BUFFER {
                Ok(())
            } else {
                staged.append(&buffer).map(|()| buffer.clear())
            }
        })?;
        let host = self.amiga.host();
        staged.append(&buffer)?;
        staged.set_modified(sidecar::host_time(&host.clock, entry.attributes.date))?;
        staged.commit()?;
        sidecar::store(host, local, &entry.attributes)?;
        (self.files, self.bytes) = (self.files + 1, self.bytes + size);
        host.events
            .emit_about("file.received", local, json!({ "size": size }))
    }

    /// Deletes what is gone, and dates each folder once nothing more will change in it.
    fn finish_directory(
        &mut self,
        entry: Option<&RemoteEntry>,
        nodes: &[Node],
        folder: &Path,
        is_behind_link: bool,
    ) -> Result<()> {
        for Node { entry, children } in nodes.iter().filter(|node| node.entry.is_directory()) {
            let local = folder.join(names::escape(&entry.name));
            if let Ok(found) = self.amiga.host().root.metadata(&local)
                && found.is_folder
            {
                let outcome = self.finish_directory(
                    Some(entry),
                    children,
                    &local,
                    is_behind_link || found.is_linked_folder,
                );
                self.tree.tolerate(self.amiga, outcome)?;
            }
        }
        if self.may_delete() && !is_behind_link {
            self.delete_strangers(nodes, folder)?;
        }
        let (host, Some(RemoteEntry { attributes, .. })) = (
            self.amiga.host(),
            entry.filter(|_| folder.file_name().is_some()),
        ) else {
            return Ok(());
        };
        sidecar::store(host, folder, attributes)?;
        if sidecar::is_dated(
            &host.clock,
            host.root.metadata(folder)?.modified,
            attributes.date,
        ) {
            return Ok(());
        }
        host.root
            .set_modified(folder, sidecar::host_time(&host.clock, attributes.date))
    }

    fn delete_strangers(&mut self, nodes: &[Node], folder: &Path) -> Result<()> {
        let present = self.amiga.host().root.names(folder)?;
        let spelt: HashSet<String> = present
            .iter()
            .map(|name| name.to_string_lossy().into())
            .collect();
        let wanted = nodes
            .iter()
            .map(|node| names::escape(&node.entry.name))
            .flat_map(|name| [sidecar::name_for(&name), name]);
        // Where the host ignores case, a copy can be there under its older spelling.
        let (exact, respelt): (HashSet<_>, HashSet<_>) =
            wanted.partition(|name| spelt.contains(name));
        let respelt: HashSet<_> = respelt
            .iter()
            .filter(|name| self.amiga.host().root.exists(folder.join(name)))
            .map(|name| fold(name))
            .collect();
        let is_stranger = |name: &str| !exact.contains(name) && !respelt.contains(&fold(name));
        present
            .iter()
            .filter(|name| is_stranger(&name.to_string_lossy()))
            .try_for_each(|name| self.delete(&folder.join(name)))
    }

    fn delete(&mut self, path: &Path) -> Result<()> {
        self.amiga.check_cancel()?;
        // A link to a folder, or to nowhere, is the user's own. It stays, and so do the folders above it.
        let Some(found) = self
            .amiga
            .host()
            .root
            .metadata(path)
            .ok()
            .filter(|found| !found.is_linked_folder)
        else {
            return Ok(());
        };
        if found.is_folder {
            self.amiga
                .host()
                .root
                .names(path)?
                .iter()
                .try_for_each(|name| self.delete(&path.join(name)))?;
            return self.amiga.host().root.remove_folder(path).or_else(|error| {
                if error.is(ErrorKind::NotEmpty) {
                    Ok(())
                } else {
                    Err(error)
                }
            });
        }
        self.amiga.host().root.remove_file(path)?;
        if sidecar::is_sidecar(&path.to_string_lossy()) {
            return Ok(());
        }
        self.deleted += 1;
        self.amiga
            .host()
            .events
            .emit_about("file.removed", path, json!({}))
    }
}
