//! The daemon of `retrohost run`, whose sessions come from the configuration.

use super::{Daemon, Started};
use crate::base::home::Home;
use crate::base::{disk, watch};
use crate::config::{self, Config, SessionEntry};
use crate::control::{self, server::Server};
use crate::drives::Remembered;
use crate::operations::Operations;
use crate::plugins::{self, Registry};
use crate::script::Scripts;
use crate::session::Session;
use crate::web::Web;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::fs::File;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

/// Longer than a session takes to end, however its plugin behaves.
const END_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Configuration {
    /// The file as it was last applied. Locked while sessions change.
    applied: Mutex<Vec<u8>>,
    /// Why the file on disk is not in force.
    pub error: Mutex<Option<Error>>,
    pub web: Web,
    _sole_daemon: File,
}

/// The lock ends with the process, however that ends.
fn lock_home(home: &Home) -> Result<File> {
    let file = disk::open_lock_file(&home.state().join("daemon.lock"))?;
    if !disk::try_lock(&file)? {
        let message = format!(
            "retrohost is already running in {}; see `retrohost status`, or give another --home",
            home.path().display()
        );
        return Err(Error::new(ErrorKind::Busy, message));
    }
    Ok(file)
}

pub fn start(home: &Home, plugin_folders: &[PathBuf]) -> Result<Started> {
    home.create_folders()?;
    let sole_daemon = lock_home(home)?;
    let plugins = Registry::open(plugins::search_path(plugin_folders, home), None)?;
    let is_first_start = config::furnish(home, &plugins)?;
    let bytes = Config::read_file(home)?;
    let config = Config::parse(&bytes, home, Some(&plugins))?;
    let control = Server::bind(control::daemon_socket(home))?;

    let operations = Operations::new(home, home.files(), plugins, &config.keeping)?;
    operations.environment.storage.history.start()?;
    let scripts = Scripts::new(
        &operations,
        Some(home.scripts()),
        home.state().join("scripts"),
        config.scripts.clone(),
    );
    let daemon = Arc::new_cyclic(|daemon: &Weak<Daemon>| {
        let daemon = daemon.clone();
        let web = Web::new(&operations, move || {
            serde_json::json!(daemon.upgrade().map(|daemon| daemon.status()))
        });
        let configuration = Configuration {
            applied: Mutex::new(bytes),
            error: Mutex::default(),
            web,
            _sole_daemon: sole_daemon,
        };
        Daemon {
            operations,
            scripts,
            configuration: Some(configuration),
        }
    });
    if let Some(error) = &config.misplaced_backups {
        tracing::error!("{error}");
    }
    daemon.apply(&config)?;
    daemon.load_scripts();
    daemon.await_session_starts();
    Ok(Started {
        daemon,
        control: Some(control),
        is_first_start,
    })
}

impl Configuration {
    /// Applies the file unless it is being saved, which is then the result.
    pub(super) fn follow(&self, daemon: &Daemon) -> bool {
        let is_being_saved = watch::is_being_saved(&daemon.operations.home.config());
        if !is_being_saved {
            // The error is logged, and shows in `status`.
            let _ = self.apply_file(daemon);
        }
        is_being_saved
    }

    /// Applies the file if it has changed. A bad one leaves everything as it was.
    pub(super) fn apply_file(&self, daemon: &Daemon) -> Result<()> {
        let Operations {
            home,
            environment,
            sessions,
            ..
        } = &*daemon.operations;
        let mut applied = self.applied.lock();
        let outcome = Config::read_file(home).and_then(|bytes| {
            if bytes == *applied {
                return Ok(());
            }
            let config = Config::parse(&bytes, home, Some(&environment.plugins))?;
            if let Some(error) = config.misplaced_backups.clone()
                && config.keeping.backups != Some(daemon.operations.backups.folder())
            {
                return Err(error);
            }
            // A new session may wait for its plugin, but a slip of the finger must not stop one that works.
            let would_stop = |entry: &&SessionEntry| {
                let present = sessions.get(&entry.config.name);
                present.is_ok_and(|present| {
                    present.plugin().is_ok() && present.config.protocol != entry.config.protocol
                })
            };
            config
                .sessions
                .iter()
                .filter(would_stop)
                .find_map(|entry| entry.missing_plugin.clone())
                .map_or(Ok(()), Err)?;
            daemon.apply(&config)?;
            *applied = bytes;
            tracing::info!("applied {}", home.config().display());
            Ok(())
        });
        self.web.follow();
        let error = outcome.as_ref().err();
        if std::mem::replace(&mut *self.error.lock(), error.cloned()).as_ref() != error {
            error.inspect(|error| {
                tracing::error!("{error} (the configuration before stays in force)")
            });
        }
        outcome
    }
}

impl Daemon {
    /// Brings the sessions in line with `config`, touching only those that differ.
    fn apply(&self, config: &Config) -> Result<()> {
        let sessions = &self.operations.sessions;
        self.operations.set_keeping(&config.keeping);
        self.scripts.set_settings(config.scripts.clone());

        // All end before any starts, so that a port or a disk can pass from one to another.
        let mut ending = sessions.all();
        ending.retain(|session| {
            !config
                .sessions
                .iter()
                .any(|entry| entry.config == session.config)
        });
        ending.iter().for_each(|session| session.end(true));
        for session in &ending {
            session.await_end(END_TIMEOUT + session.stop_grace());
            if !config
                .sessions
                .iter()
                .any(|entry| entry.config.name == session.name())
            {
                sessions.forget(session.name());
                tracing::info!("{}: ended", session.name());
            }
        }
        for entry in &config.sessions {
            match sessions
                .get(&entry.config.name)
                .ok()
                .filter(|session| session.config == entry.config)
            {
                Some(session) => session.configure_drives(&entry.drives),
                None => self.start_session(entry)?,
            }
        }
        self.configuration
            .iter()
            .for_each(|configuration| configuration.web.configure(config.web.clone()));
        Ok(())
    }

    fn start_session(&self, entry: &SessionEntry) -> Result<()> {
        let Operations {
            home,
            environment,
            sessions,
            ..
        } = &*self.operations;
        let state = home.state().join("sessions").join(&entry.config.name);
        let remembered = Remembered::load(state.join("mounts.json"), &entry.config.root_label);
        let session = Session::new(entry.config.clone(), state, remembered, environment)?;
        // An absolute root may be on a disk that is not mounted, and is never made.
        let made = if entry.config.root_label.is_relative() {
            disk::create_folders(&entry.config.root)
        } else {
            Ok(())
        };
        session.begin(
            &entry.drives,
            entry.missing_plugin.clone().map_or(made, Err),
        );
        sessions.add(session);
        Ok(())
    }
}
