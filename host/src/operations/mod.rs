//! Everything that the command line, Lua and the web page can do. They reach nothing else, so a
//! job is written once and behaves the same from each.
//!
//! - A file is named by a [`UserPath`], and [`resolve`] alone decides which file that is.
//! - Results, [`Status`] and progress are typed, and errors keep their kind.
//! - Every change raises an event.
//! - Operations block. Only those that start sessions need a tokio runtime.

mod backups;
mod events;
mod files;
mod health;
mod history;
mod home;
mod images;
mod lifecycle;
mod path;
mod requests;
mod resolve;
mod sessions;
mod status;
#[cfg(test)]
mod tests;
mod trees;

pub use files::{FileInfo, NewFile};
pub use health::{Finding, Level};
pub use history::{ChangeKind, FileState};
pub use images::ImageInfo;
pub use lifecycle::{SessionPlan, Startup};
pub use path::UserPath;
pub use status::{ScriptState, ScriptStatus, Status, StatusSource, WebStatus};

use crate::backup::{Backups, Requests};
use crate::base::clock::{SharedClock, SystemClock};
use crate::base::event::Bus;
use crate::base::home::Home;
use crate::history::{History, Limits};
use crate::plugins::Registry;
use crate::session::{Environment, SessionConfig, Sessions};
use crate::store::{Root, Storage};
use parking_lot::Mutex;
use requests::RequestWorker;
use retrohost_plugin_api::Result;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

/// The name of [`Setup::requests_folder`] in a folder of state.
pub const REQUESTS_FOLDER: &str = "backup-requests";

/// Where the past is kept, and for how long.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StorageSettings {
    pub history: Limits,
    /// Instead of the home's `backups`.
    pub backups: Option<PathBuf>,
}

/// What [`Operations`] are assembled from.
pub struct Setup {
    pub home: Home,
    /// The folder that scripts' paths start from.
    pub base: PathBuf,
    /// Where requests for snapshots wait.
    pub requests_folder: PathBuf,
    pub plugins: Arc<Registry>,
    pub storage: StorageSettings,
    /// Sessions that do not run in this process, but whose roots are in reach all the same.
    pub other_sessions: Vec<SessionConfig>,
}

pub struct Operations {
    home: Home,
    base: Arc<Root>,
    environment: Arc<Environment>,
    sessions: Sessions,
    other_sessions: Vec<SessionConfig>,
    backups: Backups,
    /// Scripts share a file's writer, so two could otherwise write at the same end.
    appending: Mutex<()>,
    health: health::Health,
    requests: Requests,
    request_worker: Mutex<RequestWorker>,
    status_source: Mutex<Option<Weak<dyn StatusSource>>>,
}

impl Operations {
    /// This also finishes any write that a crash or a power cut has interrupted.
    pub fn open(setup: Setup) -> Result<Arc<Self>> {
        let Setup {
            home,
            base,
            requests_folder,
            plugins,
            storage: settings,
            other_sessions,
        } = setup;
        let bus = Bus::default();
        let clock: SharedClock = Arc::new(SystemClock);
        let storage = Storage::new(&home, History::open(&home, settings.history), bus.clone())?;
        let operations = Self {
            base: Root::new(&storage, base, PathBuf::new(), None),
            sessions: Sessions::default(),
            other_sessions,
            backups: Backups::new(&home, bus.clone()),
            requests: Requests::new(requests_folder, clock.clone()),
            request_worker: Mutex::default(),
            appending: Mutex::default(),
            health: health::Health::default(),
            environment: Arc::new(Environment {
                storage,
                bus,
                plugins,
                clock,
            }),
            status_source: Mutex::default(),
            home,
        };
        operations.configure_storage(&settings);
        Ok(Arc::new(operations))
    }

    pub fn home(&self) -> &Home {
        &self.home
    }

    /// The folder that scripts' paths start from.
    pub fn base_folder(&self) -> &Path {
        self.base.path()
    }

    pub fn configure_storage(&self, settings: &StorageSettings) {
        self.history().set_limits(settings.history);
        self.storage().set_backups_folder(settings.backups.clone());
        self.backups.set_folder(settings.backups.clone());
        self.backups.set_history_limits(settings.history);
    }

    /// Puts folders that hold scripts or plugins out of every root's reach.
    pub fn protect_code(&self, folders: impl IntoIterator<Item = PathBuf>) {
        self.storage().fence(folders);
    }

    fn storage(&self) -> &Arc<Storage> {
        &self.environment.storage
    }

    fn history(&self) -> &Arc<History> {
        &self.environment.storage.history
    }
}
