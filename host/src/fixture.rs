//! A scratch home with a store, for the unit tests.

use crate::base::event::{Bus, Event, Listener};
use crate::base::home::Home;
use crate::history::{History, Limits};
use crate::store::{Located, Root, Storage};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub struct Fixture {
    pub home: Home,
    pub storage: Arc<Storage>,
    /// The home's `files`, as a session called `one` has them.
    pub root: Arc<Root>,
    _folder: tempfile::TempDir,
}

impl Fixture {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::locate(Some(folder.path())).unwrap();
        home.create_folders().unwrap();
        let storage = Storage::new(
            &home,
            History::open(&home, Limits::default()),
            Bus::default(),
        )
        .unwrap();
        let root = Root::new(&storage, home.files(), PathBuf::new(), Some("one"));
        Self {
            home,
            storage,
            root,
            _folder: folder,
        }
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.home.files().join(path)
    }

    pub fn located(&self, path: &str) -> Located {
        Located {
            root: self.root.clone(),
            path: path.into(),
        }
    }

    /// Writes a file as another program would.
    pub fn put(&self, path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(&path).parent().unwrap()).unwrap();
        fs::write(self.path(path), contents).unwrap();
    }

    pub fn get(&self, path: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(path)).unwrap()
    }

    /// Writes a file as a machine would.
    pub fn upload(&self, path: &str, contents: &[u8]) {
        let upload = self.root.stage(path.as_ref()).unwrap();
        upload.write_at(0, contents).unwrap();
        upload.commit(true).unwrap();
    }

    /// Waits until a change to the file cannot fall in the same tick as the last.
    pub fn let_age(&self, path: impl AsRef<Path>) {
        let stamp = crate::base::disk::Stamp::of(&self.path(path).metadata().unwrap());
        retrohost_harness::until("the file to age", || stamp.is_reliable());
    }
}

/// Records events as their name and path.
#[derive(Default)]
pub struct EventLog(parking_lot::Mutex<Vec<String>>);

impl EventLog {
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock())
    }
}

impl Listener for EventLog {
    fn on_event(&self, event: &Arc<Event>) {
        let path = event.path.clone().unwrap_or_default();
        self.0
            .lock()
            .push(format!("{} {}", event.name, path.display()));
    }
}
