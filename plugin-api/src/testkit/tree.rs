//! The files and folders of a store in memory.

use crate::abi::{Stat, stat};
use crate::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::ErrorKind as Io;
use std::path::{Path, PathBuf};

#[derive(Default)]
pub struct Node {
    pub stat: Stat,
    pub data: Vec<u8>,
}

pub struct Tree {
    /// Indexed by inode, and never shortened: a removed file lives on for its open handles.
    pub nodes: Vec<Node>,
    pub names: BTreeMap<PathBuf, usize>,
    /// Stands in for the time of the latest change.
    pub changes: i64,
    pub failure: Option<Error>,
    pub largest_file: u64,
}

pub fn io(kind: Io, path: &Path) -> Error {
    Error::from(std::io::Error::from(kind)).about(path.display())
}

impl Tree {
    pub fn add(&mut self, flags: u64) -> usize {
        let inode = self.nodes.len();
        self.nodes.push(Node {
            stat: Stat {
                flags,
                inode: inode as u64,
                ..Stat::default()
            },
            data: Vec::new(),
        });
        self.touch(inode);
        inode
    }

    pub fn touch(&mut self, inode: usize) -> &mut Node {
        self.changes += 1;
        let node = &mut self.nodes[inode];
        node.stat.modified = self.changes;
        node.stat.changed = self.changes;
        node
    }

    pub fn stat(&self, inode: usize) -> Stat {
        Stat {
            size: self.nodes[inode].data.len() as u64,
            ..self.nodes[inode].stat
        }
    }

    pub fn has(&self, inode: usize, flag: u64) -> bool {
        self.nodes[inode].stat.flags & flag != 0
    }

    pub fn inode(&self, path: &Path) -> Result<usize> {
        if let Some(&inode) = self.names.get(path) {
            return Ok(inode);
        }
        let is_file = |ancestor: &Path| {
            self.names
                .get(ancestor)
                .is_some_and(|&inode| !self.has(inode, stat::FOLDER))
        };
        let kind = if path.ancestors().any(is_file) {
            Io::NotADirectory
        } else {
            Io::NotFound
        };
        Err(io(kind, path))
    }

    /// Fails if the test has asked for writes to fail.
    pub fn check_failure(&self) -> Result<()> {
        match &self.failure {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    pub fn folder(&self, path: &Path) -> Result<usize> {
        let inode = self.inode(path)?;
        if !self.has(inode, stat::FOLDER) {
            return Err(io(Io::NotADirectory, path));
        }
        Ok(inode)
    }

    pub fn file(&self, path: &Path, write: bool) -> Result<usize> {
        match self.inode(path)? {
            inode if self.has(inode, stat::FOLDER) => Err(io(Io::IsADirectory, path)),
            inode if write && self.has(inode, stat::READ_ONLY) => {
                Err(io(Io::PermissionDenied, path))
            }
            inode => Ok(inode),
        }
    }

    pub fn children(&self, folder: &Path) -> Vec<OsString> {
        let inside = self
            .names
            .keys()
            .filter(|path| path.parent() == Some(folder));
        inside
            .filter_map(|path| path.file_name().map(Into::into))
            .collect()
    }

    /// Fails unless an entry can be made or removed at `path`; gives its folder.
    pub fn parent(&self, path: &Path) -> Result<usize> {
        self.check_failure()?;
        self.folder(
            path.parent()
                .ok_or_else(|| Error::new(ErrorKind::Denied, "that is the root itself"))?,
        )
    }

    pub fn link(&mut self, path: &Path, inode: usize, replace: bool) -> Result<()> {
        let parent = self.parent(path)?;
        if self.names.contains_key(path) {
            if !replace {
                return Err(io(Io::AlreadyExists, path));
            }
            self.file(path, true)?;
        }
        self.touch(parent);
        self.names.insert(path.into(), inode);
        Ok(())
    }

    pub fn unlink(&mut self, path: &Path) -> Result<()> {
        let parent = self.parent(path)?;
        self.touch(parent);
        if let Some(inode) = self.names.remove(path) {
            let modified = self.nodes[inode].stat.modified;
            self.touch(inode).stat.modified = modified;
        }
        Ok(())
    }

    pub fn create_folder(&mut self, path: &Path) -> Result<()> {
        if self.folder(path).is_ok() {
            return Ok(());
        }
        self.create_folder(path.parent().unwrap_or(path))?;
        let inode = self.add(stat::FOLDER);
        self.link(path, inode, false)
    }
}
