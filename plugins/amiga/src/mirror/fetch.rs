//! `get` and `sync`: from the Amiga into the root.

use super::progress::Progress;
use super::{names, prune, sidecar};
use crate::remote::{Amiga, Node, RemotePath, Tree};
use crate::wire::entry::{Kind, RemoteEntry};
use retrohost_amigados::attributes::Attributes;
use retrohost_amigados::text::{self, MAX_NAME_LENGTH};
use retrohost_plugin_api::{Context, Host, Result, Tie, Value, json};
use std::fmt::Display;
use std::path::Path;

/// Blocks are gathered into writes of this size.
const WRITE_SIZE: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FetchMode {
    /// `get`.
    Everything,
    /// `sync`. Each file is in place before the next begins, so an interrupted run leaves only
    /// the rest to do.
    Changes { deletes: bool },
}

impl FetchMode {
    pub fn deletes(self) -> bool {
        self == Self::Changes { deletes: true }
    }
}

/// What a call asks for.
enum Source {
    /// A file or an image.
    File {
        server_path: String,
        entry: RemoteEntry,
    },
    Directory {
        path: RemotePath,
        /// The root of a volume has no entry.
        entry: Option<RemoteEntry>,
        children: Vec<Node>,
    },
}

impl Source {
    fn find(amiga: &mut Amiga, remote: &str, tree: &mut Tree) -> Result<Self> {
        if let Some(image) = amiga.find_image(remote)? {
            return Ok(Self::File {
                server_path: image.name.clone(),
                entry: image,
            });
        }
        let path = amiga.resolve(remote)?;
        let mut directory_entry = None;
        if !path.is_volume_root() {
            let (entry, _) = amiga.look_up(&path)?;
            if !entry.is_directory() {
                let server_path = path.for_server();
                return Ok(Self::File { server_path, entry });
            }
            directory_entry = Some(entry);
        }
        Ok(Self::Directory {
            children: tree.scan(amiga, &path)?,
            path,
            entry: directory_entry,
        })
    }

    fn warn_of_long_names(&self, amiga: &Amiga) -> Result<()> {
        match self {
            Self::File { entry, .. } if entry.is_image() => Ok(()),
            Self::File { server_path, entry } => warn_if_long(amiga, &entry.name, server_path),
            Self::Directory {
                path,
                entry,
                children,
            } => {
                if let Some(entry) = entry {
                    warn_if_long(amiga, &entry.name, path)?;
                }
                warn_of_long_names_below(amiga, path, children)
            }
        }
    }

    fn bytes_to_fetch(&self, host: &Host, mode: FetchMode, local: &Path) -> u64 {
        match self {
            Self::File { entry, .. } => file_bytes_to_fetch(host, mode, entry, local),
            Self::Directory { children, .. } => tree_bytes_to_fetch(host, mode, children, local),
        }
    }
}

pub fn fetch(amiga: &mut Amiga, remote: &str, local: &Path, mode: FetchMode) -> Result<Value> {
    let mut tree = Tree::default();
    let source = Source::find(amiga, remote, &mut tree)?;
    source.warn_of_long_names(amiga)?;
    let total = source.bytes_to_fetch(amiga.host(), mode, local);
    let mut fetcher = Fetcher {
        progress: Progress::new(amiga.host(), local, total),
        amiga,
        mode,
        tree,
        counts: Counts::default(),
    };
    let outcome = fetcher.fetch_source(&source, remote, local);
    fetcher.progress.finish(&outcome);
    outcome?;

    let counts = fetcher.counts;
    Ok(match mode {
        FetchMode::Everything => json!({ "files": counts.files, "bytes": counts.bytes }),
        FetchMode::Changes { .. } => json!({
            "files": counts.files,
            "bytes": counts.bytes,
            "unchanged": counts.unchanged,
            "deleted": counts.deleted,
        }),
    })
}

/// Some file systems allow longer names than `put` does. The owner of a backup should know that
/// before it has to be restored.
fn warn_if_long(amiga: &Amiga, name: &str, path: impl Display) -> Result<()> {
    if text::check_new_name(name).is_ok() {
        return Ok(());
    }
    amiga.warn(&format!(
        "warning: `put` could not bring {path} back, since its name has more than \
         {MAX_NAME_LENGTH} characters; it is fetched anyway"
    ))
}

fn warn_of_long_names_below(amiga: &Amiga, directory: &RemotePath, nodes: &[Node]) -> Result<()> {
    for Node { entry, children } in nodes {
        let path = directory.join(&entry.name);
        warn_if_long(amiga, &entry.name, &path)?;
        warn_of_long_names_below(amiga, &path, children)?;
    }
    Ok(())
}

/// Whether `sync` can skip `file`, because the copy at `local` has its size and date.
fn is_up_to_date(host: &Host, mode: FetchMode, file: &RemoteEntry, local: &Path) -> bool {
    // An image's date says nothing about its contents.
    if mode == FetchMode::Everything || file.kind != Kind::File {
        return false;
    }
    let Ok(copy) = host.root.metadata(local) else {
        return false;
    };
    !copy.is_folder
        && copy.size == u64::from(file.size)
        && sidecar::matches_date(&host.clock, copy.modified, file.attributes.date)
}

fn file_bytes_to_fetch(host: &Host, mode: FetchMode, file: &RemoteEntry, local: &Path) -> u64 {
    if is_up_to_date(host, mode, file, local) {
        0
    } else {
        file.size.into()
    }
}

fn tree_bytes_to_fetch(host: &Host, mode: FetchMode, nodes: &[Node], folder: &Path) -> u64 {
    let mut total = 0;
    for Node { entry, children } in nodes {
        let local = folder.join(names::escape(&entry.name));
        if entry.is_directory() {
            total += tree_bytes_to_fetch(host, mode, children, &local);
        } else {
            total += file_bytes_to_fetch(host, mode, entry, &local);
        }
    }
    total
}

/// The result of a call.
#[derive(Default)]
struct Counts {
    files: u64,
    bytes: u64,
    unchanged: u64,
    deleted: u64,
}

struct Fetcher<'a, 'b> {
    amiga: &'a mut Amiga<'b>,
    mode: FetchMode,
    tree: Tree,
    progress: Progress,
    counts: Counts,
}

impl Fetcher<'_, '_> {
    /// Only a tree that was listed and fetched without any problem shows what is really gone.
    fn may_delete(&self) -> bool {
        self.mode.deletes() && !self.tree.has_problems()
    }

    /// `remote` is the source as the user typed it.
    fn fetch_source(&mut self, source: &Source, remote: &str, local: &Path) -> Result<()> {
        match source {
            Source::File { server_path, entry } => {
                if let Some(folder) = local.parent() {
                    self.amiga.host().root.create_folder(folder)?;
                }
                self.fetch_file(server_path, entry, local).about(remote)
            }
            Source::Directory {
                path,
                entry,
                children,
            } => {
                self.fetch_directory(path, children, local)?;
                self.finish_directory(entry.as_ref(), children, local, false)?;
                self.tree.check_nothing_skipped()
            }
        }
    }

    fn fetch_directory(
        &mut self,
        directory: &RemotePath,
        nodes: &[Node],
        folder: &Path,
    ) -> Result<()> {
        self.amiga.host().root.create_folder(folder)?;
        for Node { entry, children } in nodes {
            self.amiga.check_cancel()?;
            let path = directory.join(&entry.name);
            let local = folder.join(names::escape(&entry.name));
            if let Err(error) = self.prepare_target(entry, nodes, &local) {
                self.tree.skip_or_fail(self.amiga, error)?;
            }
            let outcome = if entry.is_directory() {
                self.fetch_directory(&path, children, &local)
            } else {
                self.fetch_file(&path.for_server(), entry, &local)
            };
            if let Err(error) = outcome {
                self.tree.skip_or_fail(self.amiga, error.about(path))?;
            }
        }
        Ok(())
    }

    /// Renames an old copy if the name has changed case on the Amiga. Moves it out of the way if a
    /// file has become a directory, or the reverse.
    fn prepare_target(&self, entry: &RemoteEntry, siblings: &[Node], local: &Path) -> Result<()> {
        let host = self.amiga.host();
        let root = &host.root;
        let is_on_amiga = |path: &Path| {
            siblings
                .iter()
                .any(|node| path.ends_with(names::escape(&node.entry.name)))
        };
        let old_spelling = root.find(local, Tie::FirstWins)?;
        if old_spelling != local && !is_on_amiga(&old_spelling) {
            root.rename(&old_spelling, local)?;
            // Default attributes need no sidecar, so this removes the old one.
            sidecar::store(host, &old_spelling, &Attributes::default())?;
        }
        if self.may_delete()
            && let Ok(old) = root.metadata(local)
            && old.is_folder != entry.is_directory()
        {
            // Under another name it is deleted at the end, and only if all has gone well.
            for number in 1.. {
                let replaced = local.with_added_extension(format!("replaced{number}"));
                if !root.exists(&replaced) && !is_on_amiga(&replaced) {
                    return root.rename(local, replaced);
                }
            }
        }
        Ok(())
    }

    fn fetch_file(&mut self, server_path: &str, entry: &RemoteEntry, local: &Path) -> Result<()> {
        if is_up_to_date(self.amiga.host(), self.mode, entry, local) {
            self.counts.unchanged += 1;
            return sidecar::store(self.amiga.host(), local, &entry.attributes);
        }
        let staged = self.amiga.host().root.stage(local)?;
        let mut buffer = Vec::new();
        let mut size = 0;
        self.amiga.read(server_path, &mut |data| {
            size += data.len() as u64;
            self.progress.add(data.len());
            buffer.extend_from_slice(data);
            if buffer.len() >= WRITE_SIZE {
                staged.append(&buffer)?;
                buffer.clear();
            }
            Ok(())
        })?;
        let host = self.amiga.host();
        staged.append(&buffer)?;
        staged.set_modified(sidecar::host_time(&host.clock, entry.attributes.date))?;
        staged.commit()?;
        sidecar::store(host, local, &entry.attributes)?;
        self.counts.files += 1;
        self.counts.bytes += size;
        host.events
            .emit_about("file.received", local, json!({ "size": size }))
    }

    /// Deletes what is gone from the Amiga, and sets each folder's date once nothing more will
    /// change in it. Nothing is deleted behind a symbolic link.
    fn finish_directory(
        &mut self,
        entry: Option<&RemoteEntry>,
        nodes: &[Node],
        folder: &Path,
        is_behind_link: bool,
    ) -> Result<()> {
        for node in nodes.iter().filter(|node| node.entry.is_directory()) {
            let local = folder.join(names::escape(&node.entry.name));
            if let Ok(metadata) = self.amiga.host().root.metadata(&local)
                && metadata.is_folder
            {
                let is_linked = is_behind_link || metadata.is_linked_folder;
                let outcome =
                    self.finish_directory(Some(&node.entry), &node.children, &local, is_linked);
                if let Err(error) = outcome {
                    self.tree.skip_or_fail(self.amiga, error)?;
                }
            }
        }
        if self.may_delete() && !is_behind_link {
            prune::delete_extraneous(self.amiga, nodes, folder, &mut self.counts.deleted)?;
        }
        let is_root = folder.file_name().is_none();
        if let Some(entry) = entry
            && !is_root
        {
            store_folder_attributes(self.amiga.host(), folder, &entry.attributes)?;
        }
        Ok(())
    }
}

fn store_folder_attributes(host: &Host, folder: &Path, attributes: &Attributes) -> Result<()> {
    sidecar::store(host, folder, attributes)?;
    let modified = host.root.metadata(folder)?.modified;
    if sidecar::matches_date(&host.clock, modified, attributes.date) {
        return Ok(());
    }
    host.root
        .set_modified(folder, sidecar::host_time(&host.clock, attributes.date))
}
