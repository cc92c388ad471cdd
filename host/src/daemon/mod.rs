//! The long-running process, as `run` and `serve` start it: sessions, scripts and the control
//! socket, kept in line with the files on disk.

mod commands;
mod configured;
mod single;
mod systemd;

pub use commands::{PluginList, Status, report_of};
pub use configured::start as start_configured;
pub use single::Single;

use crate::base::watch::Watch;
use crate::control::server::Server;
use crate::operations::Operations;
use crate::script::Scripts;
use configured::Configuration;
use retrohost_plugin_api::{Context, Error, Result};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::{JoinSet, spawn_blocking};

/// How long `ready` waits for scripts to load.
const SCRIPT_TIMEOUT: Duration = Duration::from_millis(300);
/// And for plugins to start. A new folder disk takes a dozen syncs.
const SESSION_START_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a session takes to stop, unless its plugin asks for a grace.
const SESSION_STOP_TIME: Duration = Duration::from_millis(500);
/// How long the whole stop may take, besides that grace.
const SHUTDOWN: Duration = Duration::from_millis(1600);

pub struct Daemon {
    pub operations: Arc<Operations>,
    scripts: Scripts,
    /// None under `serve`.
    configuration: Option<Configuration>,
}

/// A daemon that has started, and what it has to tell.
pub struct Started {
    pub daemon: Arc<Daemon>,
    control: Option<Server>,
    /// Whether the home was empty.
    pub is_first_start: bool,
}

/// Runs `start`, then `announce`, and then serves until a signal ends it.
pub fn run(
    start: impl FnOnce() -> Result<Started> + Send + 'static,
    announce: impl FnOnce(&Started),
) -> Result<()> {
    raise_descriptor_limit();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_name("main")
        .build()?;
    let outcome = runtime.block_on(async {
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let mut hang_up = signal(SignalKind::hangup())?;
        // A write past `ulimit -f` must fail like any other, and not end the process.
        let _file_size = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
        let mut told_to_stop = std::pin::pin!(async {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        });
        let started = tokio::select! {
            started = spawn_blocking(start) => started.map_err(|error| Error::other(error.to_string())).about("cannot start")??,
            () = &mut told_to_stop => return Ok(()),
        };
        announce(&started);
        let Started { daemon, control, .. } = started;
        let mut chores = daemon.keep_current();
        systemd::tell("READY=1");
        chores.spawn(systemd::feed_watchdog(daemon.clone()));
        let own = daemon.clone();
        chores.spawn(async move {
            while hang_up.recv().await.is_some() {
                let daemon = own.clone();
                // Whatever is wrong has been logged.
                let _ = spawn_blocking(move || daemon.reload()).await;
            }
        });
        if let Some(control) = control {
            let daemon = daemon.clone();
            chores.spawn(async move { control.serve(Arc::new(move |request, responder| daemon.handle(request, responder))).await });
        }
        told_to_stop.await;
        tracing::info!("stopping");
        systemd::tell("STOPPING=1");
        chores.shutdown().await;
        let _ = tokio::time::timeout(SHUTDOWN + daemon.stop_grace(), spawn_blocking(move || daemon.stop())).await;
        Ok(())
    });
    // Never wait for a thread that a dead disk or a hung plugin may hold.
    runtime.shutdown_background();
    outcome
}

/// The usual soft limit of 1024 is less than a few consoles' open files.
fn raise_descriptor_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.unwrap_or(u64::MAX).min(16_384);
    if limit.current.is_some_and(|current| current < wanted) {
        let _ = setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(wanted),
                ..limit
            },
        );
    }
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

impl Daemon {
    /// Follows plugins, scripts and configuration, each apart, so that a slow one delays no other.
    fn keep_current(self: &Arc<Self>) -> JoinSet<()> {
        let mut chores = JoinSet::new();
        chores.spawn(self.clone().follow(
            |path| has_extension(path, "so"),
            |daemon| daemon.operations.environment.plugins.folders().to_vec(),
            |daemon| daemon.operations.environment.plugins.scan(true),
        ));
        chores.spawn(self.clone().follow(
            |path| has_extension(path, "lua") || path.is_dir(),
            |daemon| daemon.scripts.folders(),
            |daemon| daemon.scripts.scan(true),
        ));
        chores.spawn(self.clone().follow(
            |path| has_extension(path, "toml"),
            |daemon| {
                daemon
                    .configuration
                    .iter()
                    .map(|_| daemon.operations.home.path().into())
                    .collect()
            },
            |daemon| {
                daemon
                    .operations
                    .sessions
                    .all()
                    .iter()
                    .for_each(|session| session.follow_drives());
                daemon
                    .configuration
                    .as_ref()
                    .is_some_and(|configuration| configuration.follow(daemon))
            },
        ));
        chores
    }

    /// Runs `scan` whenever a `relevant` path in `folders` changes. It says whether a save is under way.
    async fn follow(
        self: Arc<Self>,
        relevant: fn(&Path) -> bool,
        folders: fn(&Self) -> Vec<PathBuf>,
        scan: fn(&Self) -> bool,
    ) {
        let mut watch = Watch::new(relevant);
        loop {
            let daemon = self.clone();
            let round = spawn_blocking(move || {
                watch.renew(&folders(&daemon));
                let unfinished = retrohost_plugin_api::boundary::contain(|| Ok(scan(&daemon)));
                (watch, unfinished.unwrap_or(false))
            });
            let Ok((returned, unfinished)) = round.await else {
                return;
            };
            watch = returned;
            watch.changed(unfinished).await;
        }
    }

    /// Waits until the machines would be answered at once.
    fn await_session_starts(&self) {
        let give_up = Instant::now() + SESSION_START_TIMEOUT;
        for session in self.operations.sessions.all() {
            while session.is_starting() && Instant::now() < give_up {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }

    fn load_scripts(&self) {
        self.scripts.scan(false);
        self.scripts.await_loads(SCRIPT_TIMEOUT);
    }

    /// Looks at plugins, configuration and scripts now.
    fn reload(&self) -> Result<()> {
        tracing::info!("reloading");
        self.operations.environment.plugins.scan(false);
        let applied = self
            .configuration
            .as_ref()
            .map_or(Ok(()), |configuration| configuration.apply_file(self));
        self.operations
            .sessions
            .all()
            .iter()
            .for_each(|session| session.follow_drives());
        self.load_scripts();
        applied
    }

    fn stop_grace(&self) -> Duration {
        self.operations
            .sessions
            .all()
            .iter()
            .map(|session| session.stop_grace())
            .max()
            .unwrap_or_default()
    }

    fn stop(&self) {
        let sessions = self.operations.sessions.all();
        let storage = &self.operations.environment.storage;
        let await_sessions = |until: Instant| {
            for session in &sessions {
                session.await_end(until.saturating_duration_since(Instant::now()));
            }
        };
        let grace = self.stop_grace();
        let usual_end = Instant::now() + SESSION_STOP_TIME;
        for session in &sessions {
            session.end(false);
        }
        if let Some(configuration) = &self.configuration {
            configuration.web.configure(None);
        }
        await_sessions(usual_end + grace);
        // A session that used its grace takes no time away from the scripts.
        let sessions_ended = usual_end.max(Instant::now());
        let deadline = sessions_ended + Duration::from_millis(700);
        // The last writes deserve their snapshot too, and one of a floppy takes milliseconds.
        storage.announce_idle();
        self.scripts
            .stop(sessions_ended + Duration::from_millis(500), deadline);
        await_sessions(deadline);
        storage.settle_all();
    }
}
