//! The long-running process: sessions, scripts, the page and the control socket, kept in line with
//! the files on disk. `run` and `serve` differ only in their [`Plan`].

mod commands;
mod config_file;
mod follow;
mod health;
mod plan;
mod process;
mod systemd;

pub use plan::{OneSession, Plan};
pub use process::run;

use crate::config::Config;
use crate::control::server::Server;
use crate::operations::{Operations, Status, StatusSource};
use crate::plugins::Registry;
use crate::script::Scripts;
use crate::web::Web;
use config_file::ConfigFile;
use retrohost_plugin_api::Result;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long `ready` waits for scripts to load.
const SCRIPT_LOAD_TIMEOUT: Duration = Duration::from_millis(300);
/// And for plugins to start. A new folder disk takes a dozen syncs.
const SESSION_START_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a session takes to stop, unless its plugin asks for a grace.
const SESSION_STOP_TIME: Duration = Duration::from_millis(500);
/// How long scripts then have for the events that are queued, and how long to stop after that.
const SCRIPT_FINISH_TIME: Duration = Duration::from_millis(500);
const SCRIPT_STOP_TIME: Duration = Duration::from_millis(200);

struct Daemon {
    operations: Arc<Operations>,
    plugins: Arc<Registry>,
    scripts: Scripts,
    web: Web,
    /// None if the configuration is only in memory.
    config_file: Option<ConfigFile>,
}

/// A daemon whose sessions and scripts have started.
pub struct Started {
    daemon: Arc<Daemon>,
    control: Option<Server>,
    /// Whether the home was empty.
    pub is_first_start: bool,
}

impl Started {
    pub fn operations(&self) -> &Operations {
        &self.daemon.operations
    }
}

/// Starts what `plan` describes, under the present tokio runtime.
pub fn start(plan: Plan) -> Result<Started> {
    let operations = plan.open_operations()?;
    operations.start_history()?;
    // Scripts come first, so that they queue the events of the sessions' start.
    let scripts = Scripts::new(
        &operations,
        plan.scripts_folder,
        plan.state_folder.join("scripts"),
        plan.config.scripts.clone(),
    );
    let daemon = Arc::new(Daemon {
        web: Web::new(&operations),
        operations,
        plugins: plan.plugins,
        scripts,
        config_file: plan.config_file,
    });
    daemon.operations.set_status_source(&daemon);
    daemon.apply(&plan.config)?;
    daemon.operations.start_backup_requests()?;
    daemon.load_scripts();
    daemon
        .operations
        .await_session_starts(SESSION_START_TIMEOUT);
    Ok(Started {
        daemon,
        control: plan.control,
        is_first_start: plan.is_first_start,
    })
}

impl StatusSource for Daemon {
    fn complete(&self, status: &mut Status) {
        status.scripts = self.scripts.status();
        status.web = self.web.status();
        status.config_error = self.config_file.as_ref().and_then(ConfigFile::error);
    }
}

impl Daemon {
    /// Brings everything in line with `config`, touching only what differs.
    fn apply(&self, config: &Config) -> Result<()> {
        self.operations.configure_storage(&config.storage);
        self.scripts.set_settings(config.scripts.clone());
        self.operations.apply_sessions(&config.sessions)?;
        self.web.configure(config.web.clone());
        Ok(())
    }

    /// Applies the configuration's file if it has changed. A bad one leaves everything as it was.
    fn apply_config_file(&self) -> Result<()> {
        let Some(file) = &self.config_file else {
            return Ok(());
        };
        let outcome = file.apply_if_changed(&self.plugins, |config| {
            if let Some(error) = &config.misplaced_backups
                && config.storage.backups != Some(self.operations.backups_folder())
            {
                return Err(error.clone());
            }
            self.operations.require_known_protocols(&config.sessions)?;
            self.apply(config)
        });
        self.web.follow();
        outcome
    }

    fn load_scripts(&self) {
        self.scripts.scan(false);
        self.scripts.await_loads(SCRIPT_LOAD_TIMEOUT);
    }

    /// Looks at plugins, configuration and scripts now.
    fn reload(&self) -> Result<()> {
        tracing::info!("reloading");
        self.plugins.scan(false);
        let applied = self.apply_config_file();
        self.operations.follow_drives();
        self.load_scripts();
        applied
    }

    fn stop(&self) {
        let operations = &self.operations;
        let grace = operations.stop_grace();
        let usual_end = Instant::now() + SESSION_STOP_TIME;
        operations.stop_sessions();
        self.web.configure(None);
        operations.await_session_ends(usual_end + grace);

        // A session that used its grace takes no time away from the scripts.
        let finish_by = usual_end.max(Instant::now()) + SCRIPT_FINISH_TIME;
        let deadline = finish_by + SCRIPT_STOP_TIME;
        // The last writes deserve their snapshot too, and one of a floppy takes milliseconds.
        operations.announce_idle_files();
        self.scripts.stop(finish_by, deadline);
        operations.stop_backup_requests(deadline);
        operations.await_session_ends(deadline);
        operations.finish_writes();
    }
}
