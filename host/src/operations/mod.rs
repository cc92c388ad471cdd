//! The one set of operations behind the command line, Lua and the web page. They block, and none needs tokio.

mod images;
mod past;

pub use images::Image;
pub use past::{choice_to_json, point_to_json};

use crate::backup::{Backups, Created, Keep, Progress};
use crate::base::cancel::Cancel;
use crate::base::event::{Bus, HOST_EVENTS};
use crate::base::home::Home;
use crate::drives::DriveSpec;
use crate::history::{History, Limits};
use crate::plugins::Registry;
use crate::session::{Environment, Sessions};
use crate::store::{Located, Reach, Root, Storage};
use retrohost_plugin_api::{Result, STANDARD_EVENTS, Tie};
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Where and for how long things are kept.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Keeping {
    pub history: Limits,
    /// Instead of the home's `backups`.
    pub backups: Option<PathBuf>,
}

pub struct Operations {
    pub home: Home,
    pub environment: Arc<Environment>,
    pub sessions: Sessions,
    pub backups: Backups,
    /// The folder that relative paths start from.
    pub base: Arc<Root>,
}

impl Operations {
    pub fn new(
        home: &Home,
        base: PathBuf,
        plugins: Arc<Registry>,
        keeping: &Keeping,
    ) -> Result<Arc<Self>> {
        let bus = Bus::default();
        let storage = Storage::new(home, History::open(home, keeping.history), bus.clone())?;
        storage.fence(plugins.folders().iter().cloned());
        let operations = Self {
            home: home.clone(),
            sessions: Sessions::default(),
            backups: Backups::new(home, bus.clone()),
            base: Root::new(&storage, base, PathBuf::new(), None),
            environment: Arc::new(Environment {
                storage,
                bus,
                plugins,
            }),
        };
        operations.set_keeping(keeping);
        Ok(Arc::new(operations))
    }

    pub fn set_keeping(&self, keeping: &Keeping) {
        self.environment.storage.history.set_limits(keeping.history);
        self.environment
            .storage
            .set_backups_folder(keeping.backups.clone());
        self.backups.set_folder(keeping.backups.clone());
        self.backups.set_history_limits(keeping.history);
    }

    /// Traces a path as scripts and events write it to the root that holds it.
    pub fn locate(&self, path: &Path) -> Result<Located> {
        let roots = self
            .sessions
            .all()
            .iter()
            .map(|session| session.root.for_outsiders())
            .collect();
        Reach {
            base: self.base.clone(),
            roots,
        }
        .locate(path)
    }

    /// What is in a folder and within reach, by name.
    pub fn entries(&self, folder: &Located) -> Result<impl Iterator<Item = (Located, Metadata)>> {
        Ok(folder
            .root
            .names(&folder.path)?
            .into_iter()
            .filter_map(|name| {
                let entry = folder.join(name);
                // A session's root can be a link from here to another disk.
                let elsewhere = |_| {
                    self.locate(&entry.label())
                        .and_then(|found| found.root.metadata(&found.path))
                };
                let metadata = entry.root.metadata(&entry.path).or_else(elsewhere).ok()?;
                Some((entry, metadata))
            }))
    }

    /// Mounts the first of `names` that exists. Each is as in events, or relative to the session's root.
    pub fn mount(
        &self,
        session: &str,
        drive: u8,
        names: &[PathBuf],
        read_only: bool,
        cancel: &Cancel,
    ) -> Result<()> {
        let session = self.sessions.get(session)?;
        let root = &session.root;
        let starts = [
            root.label(Path::new("")),
            root.path().into(),
            root.real_path()?,
            PathBuf::new(),
        ];
        let mut readings = names.iter().flat_map(|name| {
            starts
                .iter()
                .filter_map(|start| name.strip_prefix(start).ok())
        });
        let exists = |file: &&Path| {
            root.find(file, Tie::Refuse)
                .is_ok_and(|file| root.metadata(&file).is_ok())
        };
        let file = readings
            .clone()
            .find(exists)
            .or_else(|| readings.next())
            .unwrap_or(Path::new(""));
        session.change_disk(
            drive,
            Some(DriveSpec {
                file: file.into(),
                read_only,
            }),
            cancel,
        )
    }

    pub fn back_up(
        &self,
        name: &str,
        paths: &[PathBuf],
        keep: Keep,
        cancel: &Cancel,
        progress: Progress<'_>,
    ) -> Result<Created> {
        self.backups.create(
            name,
            paths.iter().map(|path| self.locate(path)).collect(),
            keep,
            cancel,
            progress,
        )
    }

    /// Every event that the host or a plugin can raise.
    pub fn event_names(&self) -> Vec<String> {
        let plugins = self.environment.plugins.all();
        let own = plugins.iter().flat_map(|plugin| {
            plugin
                .description
                .events
                .iter()
                .map(|event| format!("{}.{}", plugin.name(), event.name))
        });
        HOST_EVENTS
            .into_iter()
            .chain(STANDARD_EVENTS)
            .map(String::from)
            .chain(own)
            .collect()
    }
}
