//! Files as machines and scripts reach them: confined to a [`Root`], durable, and with history.

mod capture;
mod changes;
mod file;
mod idle;
mod located;
mod locked;
mod place;
mod root;
mod spelling;
#[cfg(test)]
mod tests;
mod writer;

pub use capture::Capture;
pub use changes::OutsideChanges;
pub use file::{OpenFile, Upload};
pub use located::Located;
pub use root::Root;
pub use writer::Writer;

use crate::base::disk::{self, FileId};
use crate::base::event::Bus;
use crate::base::home::Home;
use crate::base::troubles::Troubles;
use crate::history::History;
use idle::IdleWatch;
use locked::LockedFile;
use parking_lot::{Mutex, RwLock};
use retrohost_plugin_api::Result;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

/// What all roots in a process share.
pub struct Storage {
    pub history: Arc<History>,
    /// Files whose last write by a machine failed, as events name them.
    pub refused_writes: Troubles,
    idle: IdleWatch,
    nodes: Mutex<HashMap<FileId, Weak<Node>>>,
    /// Our own folders in which no root may lie: a write to a snapshot would damage all that share
    /// the file.
    reserved: Vec<PathBuf>,
    /// As those, but set by the configuration.
    backups_folder: RwLock<Option<PathBuf>>,
    /// Our own files, which stay out of reach even where a root holds them.
    fenced: RwLock<Vec<PathBuf>>,
}

/// Where the writer and the captures of one file meet.
#[derive(Default)]
struct Node {
    /// Never held for long, so that a stalled disk keeps nobody from looking.
    holders: Mutex<writer::Holders>,
    /// Held while the file is locked and recovered.
    claiming: Mutex<()>,
    /// Held for the whole of a write.
    writes: Mutex<Writes>,
}

#[derive(Default)]
struct Writes {
    /// How the latest write by this process left the file.
    left_as: Option<disk::Stamp>,
    captures: Vec<Weak<Mutex<capture::Saved>>>,
}

impl Storage {
    pub fn new(home: &Home, history: Arc<History>, bus: Bus) -> Result<Arc<Self>> {
        let storage = Self {
            history,
            refused_writes: Troubles::default(),
            idle: IdleWatch::new(bus),
            nodes: Mutex::default(),
            reserved: vec![
                disk::real_path(&home.state())?,
                disk::real_path(&home.backups())?,
            ],
            backups_folder: RwLock::default(),
            fenced: RwLock::default(),
        };
        storage.fence([home.config(), home.scripts(), home.plugins()]);
        Ok(Arc::new(storage))
    }

    /// Puts `[backups] folder`, a real path, out of reach, and frees the folder that it named
    /// before.
    pub fn set_backups_folder(&self, folder: Option<PathBuf>) {
        *self.backups_folder.write() = folder;
    }

    /// The folders in which no root may lie.
    fn reserved_folders(&self) -> Vec<PathBuf> {
        let mut folders = self.reserved.clone();
        folders.extend(self.backups_folder.read().clone());
        folders
    }

    /// All that no root can reach.
    fn fenced_paths(&self) -> Vec<PathBuf> {
        let mut paths = self.reserved_folders();
        paths.extend_from_slice(&self.fenced.read());
        paths
    }

    /// Puts more of our own files out of every root's reach.
    pub fn fence(&self, paths: impl IntoIterator<Item = PathBuf>) {
        let mut fenced = self.fenced.write();
        fenced.extend(
            paths
                .into_iter()
                .filter_map(|path| disk::real_path(&path).ok()),
        );
        fenced.sort();
        fenced.dedup();
    }

    /// Raises `drive.idle` for every file that has been written lately, once the sessions have
    /// ended.
    pub fn announce_idle(&self) {
        self.idle.announce_all();
    }

    /// Syncs every file that has been written lately, so that none depends on its journal when the
    /// process ends.
    pub fn settle_all(&self) {
        self.idle.settle_all();
        self.history.finish();
    }

    fn node(&self, id: FileId) -> Arc<Node> {
        let mut nodes = self.nodes.lock();
        if let Some(node) = nodes.get(&id).and_then(Weak::upgrade) {
            return node;
        }
        nodes.retain(|_, node| node.strong_count() > 0);
        let node = Arc::default();
        nodes.insert(id, Arc::downgrade(&node));
        node
    }

    fn holders(&self) -> Vec<writer::Holders> {
        let nodes: Vec<_> = self
            .nodes
            .lock()
            .values()
            .filter_map(Weak::upgrade)
            .collect();
        nodes
            .iter()
            .map(|node| node.holders.lock().clone())
            .collect()
    }

    fn writers(&self) -> Vec<Arc<Writer>> {
        self.holders()
            .iter()
            .filter_map(|holders| holders.writer.upgrade())
            .collect()
    }

    fn locked_files(&self) -> Vec<Arc<LockedFile>> {
        self.holders()
            .iter()
            .filter_map(|holders| holders.locked.upgrade())
            .collect()
    }
}
