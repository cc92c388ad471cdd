//! What a process is to run. `run` reads its configuration from the home. `serve`, and `call` with
//! a link, make one in memory from their arguments.

use super::config_file::ConfigFile;
use crate::base::home::Home;
use crate::base::task::Task;
use crate::base::{disk, text};
use crate::config::{self, Config};
use crate::control::server::Server;
use crate::control::{self, client};
use crate::drives::Mounts;
use crate::operations::{Operations, REQUESTS_FOLDER, SessionPlan, Setup, Startup};
use crate::plugins::{self, Registry};
use crate::session::SessionConfig;
use retrohost_plugin_api::{Error, Result};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long the session of one call may take to end, besides its stop grace.
const CALL_STOP_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Plan {
    home: Home,
    /// The folder that scripts' paths start from.
    base: PathBuf,
    pub(super) config: Config,
    pub(super) config_file: Option<ConfigFile>,
    pub(super) plugins: Arc<Registry>,
    pub(super) scripts_folder: Option<PathBuf>,
    pub(super) state_folder: PathBuf,
    pub(super) control: Option<Server>,
    pub(super) is_first_start: bool,
}

/// A session that is given on the command line.
pub struct OneSession {
    pub config: SessionConfig,
    pub drives: Mounts,
    pub scripts_folder: Option<PathBuf>,
    /// Programs that those scripts may start, besides the ones that the home allows.
    pub exec: Vec<String>,
}

impl Plan {
    /// The home's own daemon. An empty home is given a configuration first.
    pub fn for_home(home: &Home, plugin_folders: &[PathBuf]) -> Result<Self> {
        home.create_folders()?;
        let config_file = ConfigFile::claim(home)?;
        let plugins = Registry::open(plugins::search_path(plugin_folders, home), None)?;
        let is_first_start = config::create_if_missing(home, &plugins)?;
        let config = config_file.load(&plugins)?;
        if let Some(error) = &config.misplaced_backups {
            tracing::error!("{error}");
        }
        Ok(Self {
            home: home.clone(),
            base: home.files(),
            config,
            config_file: Some(config_file),
            plugins,
            scripts_folder: Some(home.scripts()),
            state_folder: home.state(),
            control: Some(Server::bind(control::daemon_socket(home))?),
            is_first_start,
        })
    }

    /// Any number of these can share a home, with each other and with its daemon.
    pub fn for_one_session(
        home: &Home,
        plugin_folders: &[PathBuf],
        session: OneSession,
    ) -> Result<Self> {
        let scripts_folder = session
            .scripts_folder
            .as_deref()
            .map(existing_folder)
            .transpose()?;
        let plugins = load_one_protocol(
            plugins::search_path(plugin_folders, home),
            &session.config.protocol,
        )?;
        let base = session.config.root.clone();
        let root_checksum = Sha256::digest(base.as_os_str().as_encoded_bytes());
        let state_folder = home
            .state()
            .join("roots")
            .join(text::hex(&root_checksum[..8]));

        let mut config = shared_settings(home);
        config.scripts.exec.extend(session.exec);
        config.sessions = vec![SessionPlan {
            config: session.config,
            drives: session.drives,
            state_folder: state_folder.clone(),
            startup: Startup::Interactive,
            missing_plugin: None,
        }];
        Ok(Self {
            home: home.clone(),
            base,
            config,
            config_file: None,
            plugins,
            scripts_folder,
            state_folder,
            control: None,
            is_first_start: false,
        })
    }

    /// Lets commands reach a process that is not the home's daemon, if a socket can be made.
    #[must_use]
    pub fn with_own_control_socket(mut self) -> Self {
        client::clear_stale_sockets(&self.home);
        let socket =
            control::serve_sockets(&self.home).join(format!("{}.sock", std::process::id()));
        match Server::bind(socket) {
            Ok(server) => self.control = Some(server),
            Err(error) => tracing::warn!("{error}; `status` and `mount` will not work"),
        }
        self
    }

    pub(super) fn open_operations(&self) -> Result<Arc<Operations>> {
        let operations = Operations::open(Setup {
            home: self.home.clone(),
            base: self.base.clone(),
            requests_folder: self.state_folder.join(REQUESTS_FOLDER),
            plugins: self.plugins.clone(),
            storage: self.config.storage.clone(),
            other_sessions: Vec::new(),
        })?;
        operations.protect_code(
            self.plugins
                .folders()
                .iter()
                .chain(&self.scripts_folder)
                .cloned(),
        );
        Ok(operations)
    }

    /// Runs the sessions for one call to `protocol`'s, under the present tokio runtime.
    pub fn call_once(
        self,
        protocol: &str,
        method: &str,
        arguments: &[Value],
        task: &mut Task<'_>,
    ) -> Result<Value> {
        // A misspelt method is refused before any port is touched.
        self.plugins
            .protocol(protocol)?
            .description()
            .find_method(method)?
            .bind(arguments)?;
        let operations = self.open_operations()?;
        operations.apply_sessions(&self.config.sessions)?;
        let answer = operations.call(protocol, method, arguments, &Map::new(), task);
        operations.stop_sessions();
        operations.await_session_ends(Instant::now() + CALL_STOP_TIMEOUT + operations.stop_grace());
        operations.finish_writes();
        operations.prune_history();
        answer
    }
}

fn existing_folder(folder: &Path) -> Result<PathBuf> {
    let folder = disk::real_path(folder)?;
    if !folder.is_dir() {
        return Err(Error::other(format!(
            "{} is not a folder; give --scripts the folder that holds your scripts",
            folder.display()
        )));
    }
    Ok(folder)
}

/// Each library costs memory, so the others are loaded only to suggest one.
fn load_one_protocol(folders: Vec<PathBuf>, protocol: &str) -> Result<Arc<Registry>> {
    let plugins = Registry::open(folders.clone(), Some(protocol))?;
    if plugins.refused().is_empty() && plugins.protocol(protocol).is_err() {
        Registry::open(folders, None)?.protocol(protocol)?;
    }
    plugins.protocol(protocol)?;
    Ok(plugins)
}

/// The home's history and backups are shared with its daemon, so their settings hold here too, and
/// so do those of scripts.
fn shared_settings(home: &Home) -> Config {
    let mut config = Config::default();
    match Config::load_unchecked(home) {
        Ok(loaded) => {
            config.storage = loaded.storage;
            config.scripts = loaded.scripts;
        }
        Err(error) => {
            tracing::warn!("{error} (so the history is not pruned, and backups go to the home)");
            config.storage.history.max_size = u64::MAX;
            config.storage.history.max_age = Duration::from_nanos(i64::MAX as u64);
        }
    }
    config
}
