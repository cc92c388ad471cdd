//! A session: one plugin, on a thread of its own, with a link, a root and drives.
//!
//! The [`supervisor`] starts a [`Run`] of the plugin, and starts another when that fails. The
//! plugin reaches everything through [`services`]. Commands reach the plugin through [`call`].

mod call;
mod config;
mod disks;
mod root_worker;
mod run;
pub mod services;
mod set;
mod startup;
mod status;
mod supervisor;
#[cfg(test)]
mod tests;

pub use config::{Environment, SessionConfig};
pub use set::Sessions;
pub use status::SessionStatus;
pub use supervisor::Stop;

use crate::base::cancel::Cancel;
use crate::base::event::{Bus, Event};
use crate::drives::{Drives, Mounts, Remembered};
use crate::link::{Link, Monitor, Traced, Waker};
use crate::plugins::Plugin;
use crate::store::Root;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result};
use root_worker::RootWorker;
use run::{Run, StopLevel};
use serde_json::json;
use std::path::Path;
use std::sync::Arc;
use tokio::sync::watch;

#[derive(Clone)]
enum Phase {
    /// The plugin is about to start; calls can queue.
    Starting(Arc<dyn Plugin>),
    Running(Arc<Run>),
    /// There is no plugin for the protocol.
    Waiting(Error),
    /// It is tried again after a pause.
    Failed(Error),
    Stopped,
}

/// The links outlive runs of the plugin, so that the machine notices no restart.
struct Links {
    main: Link,
    sides: Vec<Link>,
}

pub struct Session {
    pub config: SessionConfig,
    pub root: Arc<Root>,
    pub drives: Drives,
    /// The plugin's private folder.
    state: Arc<Root>,
    environment: Arc<Environment>,
    /// Held while a disk is changed, however long that takes.
    remembered: Mutex<Remembered>,
    /// The configuration's drives, until `remembered` is free to take them.
    newly_configured: Mutex<Option<Mounts>>,
    monitor: Arc<Monitor>,
    waker: Waker,
    /// Locked by the plugin's thread for one operation at a time, so a hung plugin holds nothing.
    links: Mutex<Option<Links>>,
    calls: call::Queue,
    phase: Mutex<Phase>,
    health: Mutex<status::Health>,
    /// How urgently the session as a whole is to end.
    stop_level: watch::Sender<StopLevel>,
    /// Raised once it has let go of its link and disks.
    ended: Cancel,
    root_worker: RootWorker,
}

impl Session {
    /// A session that is not running yet. Its private files go in `state_folder`.
    pub fn new(
        config: SessionConfig,
        state_folder: &Path,
        remembered: Remembered,
        environment: &Arc<Environment>,
    ) -> Result<Arc<Self>> {
        let Environment {
            storage,
            bus,
            plugins,
            clock,
        } = &**environment;
        let root = Root::new(
            storage,
            config.root.clone(),
            config.root_label.clone(),
            Some(&config.name),
        );
        let monitor = Arc::<Monitor>::default();
        let on_change = Box::new(link_announcer(config.name.clone(), bus.clone()));
        let main = Link::new(
            config.link.clone(),
            config.allow.clone(),
            monitor.clone(),
            on_change,
        );
        let phase = match plugins.protocol(&config.protocol) {
            Ok(plugin) => Phase::Starting(plugin),
            Err(error) => Phase::Waiting(error),
        };
        Ok(Arc::new(Self {
            drives: Drives::new(&config.name, root.clone(), bus.clone(), clock.clone()),
            state: Root::private(storage, state_folder.join(&config.protocol), &config.name),
            phase: Mutex::new(phase),
            environment: environment.clone(),
            remembered: Mutex::new(remembered),
            newly_configured: Mutex::default(),
            waker: Waker::new()?,
            links: Mutex::new(Some(Links {
                main,
                sides: Vec::new(),
            })),
            calls: call::Queue::default(),
            health: Mutex::default(),
            stop_level: watch::Sender::new(StopLevel::None),
            ended: Cancel::default(),
            root_worker: RootWorker::default(),
            config,
            root,
            monitor,
        }))
    }

    pub fn name(&self) -> &str {
        &self.config.name
    }

    /// The plugin that runs the session, or would.
    pub fn plugin(&self) -> Result<Arc<dyn Plugin>> {
        match self.phase.lock().clone() {
            Phase::Running(run) => Ok(run.plugin.clone()),
            Phase::Starting(plugin) => Ok(plugin),
            _ => self.newest_plugin(),
        }
    }

    fn newest_plugin(&self) -> Result<Arc<dyn Plugin>> {
        self.environment.plugins.protocol(&self.config.protocol)
    }

    pub fn trace(&self) -> Vec<Traced> {
        self.monitor.trace()
    }
}

/// Logs a link's coming and going, and raises the events for it.
fn link_announcer(session: String, bus: Bus) -> impl Fn(bool, &str) {
    move |is_up, detail| {
        if is_up {
            tracing::info!("{session}: link up: {detail}");
            bus.publish(Event::new(
                "session.up",
                json!({ "session": session, "peer": detail }),
            ));
        } else {
            tracing::info!("{session}: link down: {detail}");
            bus.publish(Event::new(
                "session.down",
                json!({ "session": session, "reason": detail }),
            ));
        }
    }
}
