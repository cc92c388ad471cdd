//! A file system in memory that records every change and sync, can fail, and gives what a power cut
//! may leave.

mod crash;
mod fuse;

pub use crash::Unsynced;

use fuser::{Errno, FileType};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::SystemTime;

/// An index of the nodes. The root is 1.
type Inode = usize;

#[derive(Clone, Copy)]
struct Stamp {
    mode: u16,
    modified: SystemTime,
    changed: SystemTime,
}

#[derive(Clone)]
struct Node {
    kind: FileType,
    stamp: Stamp,
    data: Vec<u8>,
    entries: BTreeMap<OsString, Inode>,
}

#[derive(Clone)]
enum Change {
    /// Entries of folders that are set or removed in one step.
    Names(Vec<(Inode, OsString, Option<Inode>)>),
    Write(Inode, usize, Vec<u8>),
    Resize(Inode, usize),
    Stamp(Inode, Stamp),
    /// With whether it covers the times.
    Sync(Inode, bool),
    /// As Linux does, it forgets that the writes so far are unsynced.
    FailedSync(Inode),
}

impl Change {
    fn apply(&self, nodes: &mut [Node]) {
        match self {
            Self::Names(names) => {
                for (folder, name, inode) in names {
                    let entries = &mut nodes[*folder].entries;
                    if let Some(inode) = inode {
                        entries.insert(name.clone(), *inode);
                    } else {
                        entries.remove(name);
                    }
                }
            }
            Self::Write(inode, offset, bytes) => {
                let data = &mut nodes[*inode].data;
                data.resize(data.len().max(offset + bytes.len()), 0);
                data[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::Resize(inode, size) => nodes[*inode].data.resize(*size, 0),
            Self::Stamp(inode, stamp) => nodes[*inode].stamp = *stamp,
            Self::Sync(..) | Self::FailedSync(_) => {}
        }
    }
}

/// One operation in `rarity` fails. Only `EIO` also hits reads, and `ENOSPC` spares removing and
/// renaming.
pub struct Fault {
    pub error: Errno,
    pub rarity: u32,
    pub random: fastrand::Rng,
}

pub struct Disk {
    nodes: Vec<Node>,
    /// What the log starts from, with every later node as it was made.
    base: Vec<Node>,
    log: Vec<Change>,
    pub fault: Option<Fault>,
}

impl Disk {
    pub fn empty() -> Self {
        let mut disk = Self::of(Vec::new());
        // Inode 0 is never used, and 1 is the root.
        for _ in 0..2 {
            disk.add(FileType::Directory, 0o755);
        }
        disk
    }

    fn of(nodes: Vec<Node>) -> Self {
        Self {
            base: nodes.clone(),
            nodes,
            log: Vec::new(),
            fault: None,
        }
    }

    /// Takes all that has been written as synced.
    pub fn settle(&mut self) {
        *self = Self::of(self.nodes.clone());
    }

    /// How many changes there have been.
    pub fn now(&self) -> usize {
        self.log.len()
    }

    /// Whether a file of this size starts with these bytes.
    pub fn holds(&self, start: &[u8], size: usize) -> bool {
        self.nodes
            .iter()
            .any(|node| node.data.len() == size && node.data.starts_with(start))
    }

    fn add(&mut self, kind: FileType, mode: u32) -> Inode {
        let mode = mode as u16 & 0o7777;
        let now = SystemTime::now();
        let node = Node {
            kind,
            stamp: Stamp {
                mode,
                modified: now,
                changed: now,
            },
            data: Vec::new(),
            entries: BTreeMap::new(),
        };
        self.base.push(node.clone());
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn record(&mut self, change: Change) {
        change.apply(&mut self.nodes);
        self.log.push(change);
    }

    fn touch(&mut self, inode: Inode, edit: impl FnOnce(&mut Stamp)) {
        let mut stamp = Stamp {
            changed: SystemTime::now(),
            ..self.nodes[inode].stamp
        };
        edit(&mut stamp);
        self.record(Change::Stamp(inode, stamp));
    }

    /// Now and then fails with the fault's error, if that is one of `errors`.
    fn maybe_fail(&mut self, errors: &[Errno]) -> Result<(), Errno> {
        if let Some(fault) = &mut self.fault
            && errors
                .iter()
                .any(|error| error.code() == fault.error.code())
            && fault.random.u32(..fault.rarity) == 0
        {
            return Err(fault.error);
        }
        Ok(())
    }

    pub fn mount(self, folder: &Path) -> Mounted {
        std::fs::create_dir_all(folder).unwrap();
        let disk = Arc::new(Mutex::new(self));
        let session = fuser::spawn_mount(
            fuse::FuseDisk(disk.clone()),
            folder,
            &fuser::Config::default(),
        );
        Mounted {
            disk,
            _session: session.expect("cannot mount with FUSE"),
        }
    }
}

pub struct Mounted {
    disk: Arc<Mutex<Disk>>,
    _session: fuser::BackgroundSession,
}

impl Mounted {
    pub fn disk(&self) -> MutexGuard<'_, Disk> {
        self.disk.lock().unwrap()
    }

    pub fn unmount(self) -> Disk {
        std::mem::replace(&mut self.disk(), Disk::empty())
    }
}
