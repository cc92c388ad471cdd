//! A store in memory.

use super::tree::{Tree, io};
use crate::abi::{self, FileBox, Outcome, Stat, open, stat};
use crate::boundary::{self, guard, path_into_bytes};
use crate::path::{normalize, respell};
use crate::{Context, Error, ErrorKind, File, Result, Tie};
use abi_stable::sabi_trait::TD_Opaque;
use abi_stable::std_types::{RSlice, RSliceMut, RVec};
use std::collections::BTreeMap;
use std::io::ErrorKind as Io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Past this a file is "too large", so that a wild offset fails instead of filling the memory.
const MAX_FILE: u64 = 512 << 20;

/// A store in memory, with the rules of a real one. Clones share their files.
#[derive(Clone)]
pub struct Scratch(Arc<Mutex<Tree>>);

impl Default for Scratch {
    fn default() -> Self {
        let mut tree = Tree {
            nodes: Vec::new(),
            names: BTreeMap::new(),
            changes: 0,
            failure: None,
            largest_file: MAX_FILE,
        };
        let root = tree.add(stat::FOLDER);
        tree.names.insert(PathBuf::new(), root);
        Self(Arc::new(Mutex::new(tree)))
    }
}

impl Scratch {
    /// Sets a file's contents in place, as another program would, making it and its folders if need
    /// be.
    pub fn put(&self, path: impl AsRef<Path>, data: &[u8]) {
        let path = path.as_ref();
        let mut tree = self.tree();
        tree.create_folder(path.parent().expect("a file's path"))
            .expect("its folder");
        let inode = tree.inode(path).unwrap_or_else(|_| tree.add(0));
        tree.names.insert(path.into(), inode);
        tree.touch(inode).data = data.to_vec();
    }

    /// A file's contents, if it exists.
    pub fn get(&self, path: impl AsRef<Path>) -> Option<Vec<u8>> {
        let tree = self.tree();
        tree.file(path.as_ref(), false)
            .ok()
            .map(|inode| tree.nodes[inode].data.clone())
    }

    /// Removes a file, as another program would.
    pub fn remove(&self, path: impl AsRef<Path>) {
        self.tree().unlink(path.as_ref()).expect("a file to remove");
    }

    /// The paths of all files, sorted.
    pub fn files(&self) -> Vec<String> {
        let tree = self.tree();
        let files = tree
            .names
            .iter()
            .filter(|&(_, &inode)| !tree.has(inode, stat::FOLDER));
        files.map(|(path, _)| path.display().to_string()).collect()
    }

    /// Makes every change fail with this kind of error, as on a full disk; `None` ends that.
    pub fn fail_writes(&self, kind: Option<ErrorKind>) {
        self.tree().failure = kind.map(|kind| Error::new(kind, "the test made this write fail"));
    }

    /// Opens a file, to try an [`ImageFormat`](crate::ImageFormat) on it.
    pub fn open(&self, path: &str) -> File {
        File::new(self.lend(path))
    }

    /// Makes writes past `size` fail with `Full`.
    pub fn set_largest_file(&self, size: u64) {
        self.tree().largest_file = size.min(MAX_FILE);
    }

    pub(super) fn lend(&self, path: &str) -> FileBox {
        FileBox::from_value(self.file(path, true).expect("a file to open"), TD_Opaque)
    }

    pub(super) fn file(&self, path: impl AsRef<Path>, writable: bool) -> Result<ScratchFile> {
        let inode = self.tree().file(path.as_ref(), writable)?;
        Ok(ScratchFile {
            store: self.clone(),
            path: path.as_ref().into(),
            inode,
            writable,
        })
    }

    fn tree(&self) -> MutexGuard<'_, Tree> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn at<T>(
        &self,
        path: RSlice<'_, u8>,
        body: impl FnOnce(&mut Tree, &Path) -> Result<T>,
    ) -> Outcome<T> {
        guard(|| body(&mut self.tree(), &normalize(boundary::path(path))?))
    }

    fn handle(&self, path: &Path, inode: usize, writable: bool) -> FileBox {
        FileBox::from_value(
            ScratchFile {
                store: self.clone(),
                path: path.into(),
                inode,
                writable,
            },
            TD_Opaque,
        )
    }
}

impl abi::Store for Scratch {
    fn find(&self, path: RSlice<'_, u8>, first_wins: bool) -> Outcome<RVec<u8>> {
        self.at(path, |tree, path| {
            let tie = if first_wins {
                Tie::FirstWins
            } else {
                Tie::Refuse
            };
            let found = respell(path, tie, |folder, name| {
                let mut spellings = tree.children(folder);
                spellings.retain(|child| child.eq_ignore_ascii_case(name));
                Ok(spellings)
            })?;
            Ok(path_into_bytes(found))
        })
    }

    fn stat(&self, path: RSlice<'_, u8>) -> Outcome<Stat> {
        self.at(path, |tree, path| Ok(tree.stat(tree.inode(path)?)))
    }

    fn names(&self, folder: RSlice<'_, u8>) -> Outcome<RVec<RVec<u8>>> {
        self.at(folder, |tree, folder| {
            tree.folder(folder)?;
            Ok(tree
                .children(folder)
                .into_iter()
                .map(path_into_bytes)
                .collect())
        })
    }

    fn open(&self, path: RSlice<'_, u8>, flags: u32) -> Outcome<FileBox> {
        self.at(path, |tree, path| {
            if flags & open::EXCLUSIVE != 0
                || (flags & open::CREATE != 0 && tree.inode(path).is_err())
            {
                let inode = tree.add(0);
                tree.link(path, inode, false)?;
            }
            let writable = flags & open::WRITE != 0;
            Ok(self.handle(path, tree.file(path, writable)?, writable))
        })
    }

    fn stage(&self, path: RSlice<'_, u8>) -> Outcome<FileBox> {
        self.at(path, |tree, path| {
            tree.parent(path)?;
            if tree.names.contains_key(path) {
                tree.file(path, true)?;
            }
            Ok(self.handle(path, tree.add(0), true))
        })
    }

    fn create_folder(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, Tree::create_folder)
    }

    fn remove_file(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, |tree, path| {
            tree.file(path, false)?;
            tree.unlink(path)
        })
    }

    fn remove_folder(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, |tree, path| {
            tree.folder(path)?;
            tree.parent(path)?;
            if tree.children(path).is_empty() {
                tree.unlink(path)
            } else {
                Err(io(Io::DirectoryNotEmpty, path))
            }
        })
    }

    fn rename(&self, from: RSlice<'_, u8>, to: RSlice<'_, u8>) -> Outcome<()> {
        self.at(from, |tree, from| {
            let to = normalize(boundary::path(to))?;
            if to.starts_with(from) && to != from {
                return Err(Error::invalid("a folder cannot be moved into itself"))
                    .about(from.display());
            }
            tree.link(&to, tree.inode(from)?, false)?;
            tree.unlink(from)?;
            let below: Vec<_> = tree
                .names
                .extract_if(.., |path, _| path.starts_with(from))
                .collect();
            let moved = below
                .iter()
                .filter_map(|(path, inode)| Some((to.join(path.strip_prefix(from).ok()?), *inode)));
            tree.names.extend(moved);
            Ok(())
        })
    }

    fn set_modified(&self, path: RSlice<'_, u8>, time: i64) -> Outcome<()> {
        self.at(path, |tree, path| {
            let inode = tree.inode(path)?;
            tree.touch(inode).stat.modified = time;
            Ok(())
        })
    }

    fn set_read_only(&self, path: RSlice<'_, u8>, read_only: bool) -> Outcome<()> {
        self.at(path, |tree, path| {
            let inode = tree.inode(path)?;
            let flags = &mut tree.nodes[inode].stat.flags;
            if read_only {
                *flags |= stat::READ_ONLY;
            } else {
                *flags &= !stat::READ_ONLY;
            }
            Ok(())
        })
    }
}

/// An open file of a [`Scratch`] store.
#[derive(Clone)]
pub(super) struct ScratchFile {
    store: Scratch,
    path: PathBuf,
    inode: usize,
    writable: bool,
}

impl abi::File for ScratchFile {
    fn path(&self) -> Outcome<RVec<u8>> {
        guard(|| Ok(path_into_bytes(&self.path)))
    }

    fn stat(&self) -> Outcome<Stat> {
        guard(|| {
            Ok(Stat {
                flags: if self.writable { 0 } else { stat::READ_ONLY },
                ..self.store.tree().stat(self.inode)
            })
        })
    }

    fn read_at(&self, offset: u64, mut buffer: RSliceMut<'_, u8>) -> Outcome<usize> {
        guard(|| {
            let tree = self.store.tree();
            let rest = tree.nodes[self.inode]
                .data
                .get(offset.min(MAX_FILE) as usize..)
                .unwrap_or_default();
            let count = rest.len().min(buffer.len());
            buffer[..count].copy_from_slice(&rest[..count]);
            Ok(count)
        })
    }

    fn write_at(&self, offset: u64, data: RSlice<'_, u8>) -> Outcome<()> {
        guard(|| {
            let mut tree = self.store.tree();
            tree.check_failure()?;
            if !self.writable {
                return Err(io(Io::PermissionDenied, &self.path));
            }
            if offset.saturating_add(data.len() as u64) > tree.largest_file {
                return Err(io(Io::FileTooLarge, &self.path));
            }
            let bytes = &mut tree.touch(self.inode).data;
            let end = offset as usize + data.len();
            bytes.resize(bytes.len().max(end), 0);
            bytes[offset as usize..end].copy_from_slice(&data);
            Ok(())
        })
    }

    fn write_unsynced(&self, offset: u64, data: RSlice<'_, u8>) -> Outcome<()> {
        self.write_at(offset, data)
    }

    fn sync(&self) -> Outcome<()> {
        guard(|| Ok(()))
    }

    fn set_modified(&self, time: i64) -> Outcome<()> {
        guard(|| {
            self.store.tree().touch(self.inode).stat.modified = time;
            Ok(())
        })
    }

    fn commit(&self, replace: bool) -> Outcome<()> {
        guard(|| self.store.tree().link(&self.path, self.inode, replace))
    }
}
