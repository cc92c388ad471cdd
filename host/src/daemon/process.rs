//! The daemon as a process: its runtime, its signals and its background tasks.

use super::{Daemon, Started, health, systemd};
use crate::control::server::Handler;
use retrohost_plugin_api::{Context, Error, Result};
use std::sync::Arc;
use std::time::Duration;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::spawn_blocking;

/// How long the whole stop may take, besides the sessions' stop grace.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(1600);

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
    let outcome = runtime.block_on(serve(start, announce));
    // Never wait for a thread that a dead disk or a hung plugin may hold.
    runtime.shutdown_background();
    outcome
}

async fn serve(
    start: impl FnOnce() -> Result<Started> + Send + 'static,
    announce: impl FnOnce(&Started),
) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let hang_up = signal(SignalKind::hangup())?;
    // A write past `ulimit -f` must fail like any other, and not end the process.
    let _file_size = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
    let mut told_to_stop = std::pin::pin!(async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    });

    let joined = tokio::select! {
        joined = spawn_blocking(start) => joined,
        () = &mut told_to_stop => return Ok(()),
    };
    let started = joined
        .map_err(|panic| Error::other(panic.to_string()))
        .about("cannot start")??;
    announce(&started);

    let Started {
        daemon, control, ..
    } = started;
    let mut tasks = daemon.follow_files();
    systemd::notify("READY=1");
    tasks.spawn(systemd::feed_watchdog(daemon.operations.clone()));
    tasks.spawn(health::check_disks(daemon.operations.clone()));
    tasks.spawn(health::announce_changes(daemon.operations.clone()));
    tasks.spawn(reload_on(hang_up, daemon.clone()));
    if let Some(control) = control {
        let daemon = daemon.clone();
        let handler: Handler =
            Arc::new(move |request, responder| daemon.handle(request, responder));
        tasks.spawn(async move { control.serve(handler).await });
    }

    told_to_stop.await;
    tracing::info!("stopping");
    systemd::notify("STOPPING=1");
    tasks.shutdown().await;
    let timeout = SHUTDOWN_TIMEOUT + daemon.operations.stop_grace();
    // The journals make up for whatever is left undone.
    let _ = tokio::time::timeout(timeout, spawn_blocking(move || daemon.stop())).await;
    Ok(())
}

async fn reload_on(mut signal: Signal, daemon: Arc<Daemon>) {
    while signal.recv().await.is_some() {
        let daemon = daemon.clone();
        // Whatever is wrong has been logged.
        let _ = spawn_blocking(move || daemon.reload()).await;
    }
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
