//! Every earlier state of the files that machines and scripts change.
//!
//! A write in place goes to a [`Journal`] first, with the bytes that it covers. That one sync makes
//! it durable, lets [`recovery`] finish it after a power cut, and lets a [`Timeline`] undo it. A
//! file that is replaced or removed is kept whole. All paths here are absolute, with their links
//! resolved.
//!
//! States are known by their contents ([`fingerprint`]) and ordered by a counter ([`entry`]).
//! Stamps and the wall clock save work and label states; neither can put one out of reach.
//!
//! ```text
//! state/history/v2/active/             segments whose writes may not have reached their file yet, and empty spares
//! state/history/v2/files/<key>/        one file's archive
//! state/history/v2/running-time.json
//! ```

mod archive;
mod chain;
mod clock;
mod entry;
mod fingerprint;
mod graph;
mod janitor;
mod journal;
mod keep;
mod migrate;
mod prune;
mod rebuild;
mod recovery;
mod segment;
mod summary;
mod syncer;
#[cfg(test)]
mod tests;
mod timeline;

pub use fingerprint::Hash;
pub use journal::Journal;
pub use keep::Successor;
pub use timeline::{Change, Point, Snapshots, Timeline};

use crate::base::home::Home;
use crate::base::troubles::Troubles;
use crate::base::{disk, text};
use archive::Archive;
use clock::{Clock, System};
use janitor::Janitor;
use parking_lot::{Mutex, RwLock};
use retrohost_plugin_api::Result;
use segment::Head;
use sha2::{Digest, Sha256};
use std::collections::{BTreeSet, HashSet};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use syncer::Syncer;

/// An archive's folder is named after this many bytes of the hash of its file's name.
const KEY_BYTES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub enabled: bool,
    pub max_size: u64,
    pub max_age: Duration,
    /// History is pruned rather than leave less than this free; at most a tenth of the disk.
    pub keep_free: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            enabled: true,
            max_size: 512 << 20,
            max_age: Duration::from_secs(90 * 24 * 3600),
            keep_free: 256 << 20,
        }
    }
}

impl Limits {
    /// What has to stay free on a disk of this size.
    pub fn reserve(self, disk: disk::Space) -> u64 {
        self.keep_free.min(disk.total / 10)
    }
}

pub struct History {
    home: PathBuf,
    folder: PathBuf,
    limits: Mutex<Limits>,
    clock: Clock,
    janitor: Janitor,
    syncer: Syncer,
    fingerprints: fingerprint::Cache,
    /// Files with writes from before a crash that could not be recovered yet, as on an absent disk.
    unrecovered: Mutex<HashSet<PathBuf>>,
    /// Shared while an archive gains an entry or moves; exclusive while empty folders are removed.
    archiving: RwLock<()>,
    /// Set once this process has synced the folders above `active/`.
    has_durable_folders: OnceLock<()>,
    /// Files whose last write was stored without history.
    pub suspended: Troubles,
    /// Files whose history was pruned early for lack of space, and by how much.
    pub cut_short: Troubles,
}

impl History {
    /// Opens a home's history, upgrades its format, and finishes what the last power cut tore.
    pub fn open(home: &Home, limits: Limits) -> Arc<Self> {
        Self::open_on(System::default(), home, limits)
    }

    fn open_on(system: System, home: &Home, limits: Limits) -> Arc<Self> {
        let folder = home.state().join("history/v2");
        let history = Arc::new(Self {
            home: home.path().into(),
            clock: Clock::new(system, folder.join("running-time.json")),
            folder,
            limits: Mutex::new(limits),
            janitor: Janitor::default(),
            syncer: Syncer::default(),
            fingerprints: fingerprint::Cache::default(),
            unrecovered: Mutex::default(),
            archiving: RwLock::default(),
            has_durable_folders: OnceLock::new(),
            suspended: Troubles::default(),
            cut_short: Troubles::default(),
        });
        let upgraded = history.migrate_all();
        history.recover_all();
        for path in upgraded {
            history.identify(&path);
        }
        history
    }

    /// Starts the background work of a process that serves machines. Call it before they can write.
    pub fn start(self: &Arc<Self>) -> Result<()> {
        self.start_syncer()?;
        self.start_janitor()
    }

    /// Finishes the background work that should not be cut short.
    pub fn finish(&self) {
        self.stop_syncer();
    }

    pub fn set_limits(&self, limits: Limits) {
        let previous = std::mem::replace(&mut *self.limits.lock(), limits);
        if previous != limits {
            self.janitor.request_round();
        }
    }

    fn limits(&self) -> Limits {
        *self.limits.lock()
    }

    /// What the history calls a file. Inside the home that is relative, so that a home can be
    /// moved.
    fn name_of<'a>(&self, path: &'a Path) -> &'a Path {
        path.strip_prefix(&self.home).unwrap_or(path)
    }

    fn key(&self, path: &Path) -> String {
        let digest = Sha256::digest(self.name_of(path).as_os_str().as_bytes());
        text::hex(&digest[..KEY_BYTES])
    }

    fn archives_folder(&self) -> PathBuf {
        self.folder.join("files")
    }

    fn archive(&self, path: &Path) -> Archive {
        Archive::new(self.archives_folder().join(self.key(path)))
    }

    fn archives(&self) -> Result<impl Iterator<Item = Archive>> {
        Ok(disk::entries(&self.archives_folder())?
            .into_iter()
            .map(Archive::new))
    }

    fn active_folder(&self) -> PathBuf {
        self.folder.join("active")
    }

    /// The active segments that have a head, oldest first.
    fn active_heads(&self) -> Result<Vec<(PathBuf, Head)>> {
        let mut segments = Vec::new();
        for path in disk::entries(&self.active_folder())? {
            if let Some(head) = disk::if_present(Head::read_at(&path))?.flatten() {
                segments.push((path, head));
            }
        }
        segments.sort_by_key(|(_, head)| head.sequence);
        Ok(segments)
    }

    /// A file's active segments, oldest first.
    fn active_segments(&self, path: &Path) -> Result<Vec<PathBuf>> {
        let mut segments = self.active_heads()?;
        segments.retain(|(_, head)| self.path_named(&head.name, path) == path);
        Ok(segments.into_iter().map(|(segment, _)| segment).collect())
    }

    /// The file that the history calls `name`, respelt only if that could make it `wanted`.
    fn path_named(&self, name: &Path, wanted: &Path) -> PathBuf {
        let path = self.home.join(name);
        if path != wanted && path.as_os_str().eq_ignore_ascii_case(wanted) {
            return disk::true_spelling(&path);
        }
        path
    }

    /// The files that have a history.
    pub fn known_files(&self) -> Result<BTreeSet<PathBuf>> {
        let mut names: Vec<PathBuf> = self
            .archives()?
            .filter_map(|archive| archive.name())
            .collect();
        names.extend(self.active_heads()?.into_iter().map(|(_, head)| head.name));
        names.extend(self.unmigrated_names()?);
        Ok(names.into_iter().map(|name| self.home.join(name)).collect())
    }

    /// Whether anything is known of `path`.
    pub fn knows(&self, path: &Path) -> bool {
        let path = disk::true_spelling(path);
        self.archive(&path).exists() || self.has_active_segments(&path) || self.is_unmigrated(&path)
    }

    /// Whether some process has written to `path` lately, or did before a crash.
    pub fn has_active_segments(&self, path: &Path) -> bool {
        self.active_segments(path)
            .is_ok_and(|segments| !segments.is_empty())
    }

    fn archived_files_in(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let names = self.archives()?.filter_map(|archive| archive.name());
        let paths = names.map(|name| self.home.join(name));
        Ok(paths.filter(|path| path.starts_with(folder)).collect())
    }

    /// Lets the history of a file, or of all in a folder, follow it to its new name. `from` is in
    /// its true spelling.
    pub fn renamed(&self, from: &Path, to: &Path) -> Result<()> {
        let _archiving = self.archiving.read_recursive();
        let to = disk::true_spelling(to);
        let moved = if to.is_dir() {
            self.archived_files_in(from)?
        } else {
            vec![from.to_owned()]
        };
        for old in moved {
            let new = moved_path(&old, from, &to);
            self.archive(&old).move_to(
                &self.archive(&new),
                self.name_of(&new),
                self.sync_mode(),
            )?;
        }
        Ok(())
    }
}

/// Where `path` is once `from`, which is it or holds it, has become `to`.
pub fn moved_path(path: &Path, from: &Path, to: &Path) -> PathBuf {
    match path.strip_prefix(from) {
        // `join` would add a slash if `rest` is empty.
        Ok(rest) => to.iter().chain(rest).collect(),
        Err(_) => path.into(),
    }
}
