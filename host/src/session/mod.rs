//! A session: one plugin, on a thread of its own, with a link, a root and drives.

mod call;
mod run;
pub mod services;
mod set;
mod status;
mod supervisor;

pub use call::Report;
pub use set::Sessions;
pub use status::SessionStatus;

use crate::base::cancel::Cancel;

use crate::base::event::{Bus, Event};
use crate::drives::{self, DriveSpec, Drives, Mounts, Remembered};
use crate::link::{Allow, Line, Link, LinkSpec, Monitor, Traced, Waker};
use crate::plugins::{Plugin, Registry};
use crate::store::{Root, Storage};
use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::{Error, ErrorKind, Result, Values};
use run::{Demand, Run};
use serde_json::{Map, Value, json};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::watch;

const ROOT_TIMEOUT: Duration = Duration::from_secs(2);

/// All that a session is, apart from its disks. A change to any of it takes a restart.
#[derive(Clone, PartialEq)]
pub struct SessionConfig {
    pub name: String,
    pub protocol: String,
    pub link: LinkSpec,
    pub root: PathBuf,
    /// The root as scripts and events name it.
    pub root_label: PathBuf,
    pub options: Map<String, Value>,
    pub allow: Allow,
}

/// What all sessions of a process share.
pub struct Environment {
    pub storage: Arc<Storage>,
    pub bus: Bus,
    pub plugins: Arc<Registry>,
}

#[derive(Clone)]
enum Phase {
    /// The plugin is about to start; calls can queue.
    Starting(Arc<Plugin>),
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
    state: Arc<Root>,
    environment: Arc<Environment>,
    /// Held while a disk is changed, however long that takes.
    remembered: Mutex<Remembered>,
    newly_configured: Mutex<Option<Mounts>>,
    monitor: Arc<Monitor>,
    waker: Waker,
    /// Locked by the plugin's thread for one operation at a time, so that a hung plugin holds nothing.
    links: Mutex<Option<Links>>,
    calls: call::Queue,
    phase: Mutex<Phase>,
    health: Mutex<status::Health>,
    /// How urgently the session as a whole is to end.
    ending: watch::Sender<Demand>,
    ended: Cancel,
    /// When the visit to the root that is under way began.
    root_visit: Mutex<Option<Instant>>,
    root_visit_ended: Condvar,
}

impl Session {
    /// A session that is not running yet. Its private files go in `state_folder`.
    pub fn new(
        config: SessionConfig,
        state_folder: PathBuf,
        remembered: Remembered,
        environment: &Arc<Environment>,
    ) -> Result<Arc<Self>> {
        let Environment {
            storage,
            bus,
            plugins,
            ..
        } = &**environment;
        let root = Root::new(
            storage,
            config.root.clone(),
            config.root_label.clone(),
            Some(&config.name),
        );
        let (name, events) = (config.name.clone(), bus.clone());
        let on_change = Box::new(move |up: bool, detail: &str| {
            let (event, key) = if up {
                ("session.up", "peer")
            } else {
                ("session.down", "reason")
            };
            tracing::info!(
                "{name}: link {}: {detail}",
                event.trim_start_matches("session.")
            );
            events.publish(Event::new(event, json!({ "session": name, key: detail })));
        });
        let monitor = Arc::<Monitor>::default();
        let main = Link::new(
            config.link.clone(),
            config.allow.clone(),
            monitor.clone(),
            on_change,
        );
        Ok(Arc::new(Self {
            drives: Drives::new(&config.name, root.clone(), bus.clone()),
            state: Root::private(storage, state_folder.join(&config.protocol), &config.name),
            phase: Mutex::new(
                plugins
                    .get(&config.protocol)
                    .map_or_else(Phase::Waiting, Phase::Starting),
            ),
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
            ending: watch::Sender::new(Demand::CarryOn),
            ended: Cancel::default(),
            root_visit: Mutex::default(),
            root_visit_ended: Condvar::new(),
            config,
            root,
            monitor,
        }))
    }

    pub fn name(&self) -> &str {
        &self.config.name
    }

    /// The plugin that runs the session, or would.
    pub fn plugin(&self) -> Result<Arc<Plugin>> {
        match self.phase.lock().clone() {
            Phase::Running(run) => Ok(run.plugin.clone()),
            Phase::Starting(plugin) => Ok(plugin),
            _ => self.environment.plugins.get(&self.config.protocol),
        }
    }

    fn options_for(&self, plugin: &Plugin) -> Result<Values> {
        Values::check(
            "option",
            &plugin.description.all_options(),
            &self.config.options,
        )
    }

    /// Checks what a run needs, which a dead disk can make slow, and if it is `still_wanted` sets the line up.
    fn prepare(
        &self,
        plugin: &Plugin,
        options: &Values,
        still_wanted: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        let description = &plugin.description;
        self.drives
            .specs()
            .keys()
            .try_for_each(|&number| drives::check_number(description, number))?;
        if !self.root.path().is_dir() {
            let message = format!(
                "there is no folder {}; make it, mount its disk, or name another root",
                self.root.path().display()
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.root.real_path().and_then(|_| still_wanted())?;
        let line = Line {
            baud: options.get("baud")?,
            flow: options.get("flow")?,
        };
        if let Some(links) = &mut *self.links.lock() {
            links.sides.clear();
            links
                .main
                .hand_over(line, description.newest_connection_wins);
        }
        Ok(())
    }

    /// Fails if the options or the root are wrong.
    pub fn check(&self) -> Result<()> {
        let plugin = self.plugin()?;
        self.prepare(&plugin, &self.options_for(&plugin)?, &|| Ok(()))
    }

    /// Opens the link now instead of in the background, to learn whether it can be.
    pub fn open(&self) -> Result<()> {
        self.check()?;
        match (&mut *self.links.lock(), &self.config.link) {
            // Looking a name up can take long, and the machine may well be off.
            (_, LinkSpec::Tcp { .. }) | (None, _) => Ok(()),
            (Some(links), _) => links.main.open(),
        }
    }

    fn quiet_before_disk_change(&self) -> Duration {
        self.plugin().map_or(Duration::ZERO, |plugin| {
            Duration::from_millis(plugin.description.disk_change_quiet_ms)
        })
    }

    /// Changes a disk, or with `None` ejects it, as soon as that is safe.
    pub fn change_disk(&self, number: u8, spec: Option<DriveSpec>, cancel: &Cancel) -> Result<()> {
        drives::check_number(&self.plugin()?.description, number)?;
        let quiet = self.quiet_before_disk_change();
        let mut remembered = self.remembered.lock();
        match &spec {
            Some(spec) => self.drives.mount(number, spec, quiet, cancel)?,
            None => self.drives.eject(number, quiet, cancel)?,
        }
        if let Err(error) = remembered.choose(number, spec) {
            tracing::warn!(
                "{}: drive {number} is changed, but not past a restart: {error}",
                self.name()
            );
        }
        Ok(())
    }

    /// Takes the configuration's drives, and begins to [follow](Self::follow_drives) them.
    pub fn configure_drives(self: &Arc<Self>, configured: &Mounts) {
        *self.newly_configured.lock() = Some(configured.clone());
        self.follow_drives();
    }

    /// Takes the configuration's drives, opens the link if it can, and starts. `problem` is known to stand in the way.
    pub fn begin(self: &Arc<Self>, configured: &Mounts, problem: Result<()>) {
        self.remembered.lock().configure(configured);
        let runtime = tokio::runtime::Handle::current();
        self.visit_root(move |session| {
            session.approach_drives();
            problem
                .and_then(|()| session.open())
                .unwrap_or_else(|error| session.warn_once(&error));
            let _runtime = runtime.enter();
            session.start();
        });
    }

    /// Brings the drives in line with what is wanted, as far as that is safe now.
    pub fn follow_drives(self: &Arc<Self>) {
        self.visit_root(|session| session.approach_drives());
    }

    /// Runs `job`, unless the one before is stuck. Any root can be on a disk or network that has stalled,
    /// also by way of a link or a mount point, so this waits only briefly.
    fn visit_root(self: &Arc<Self>, job: impl FnOnce(&Arc<Self>) + Send + 'static) {
        let mut visit = self.root_visit.lock();
        while let Some(began) = *visit {
            if self
                .root_visit_ended
                .wait_until(&mut visit, began + ROOT_TIMEOUT)
                .timed_out()
            {
                return;
            }
        }
        let session = self.clone();
        let spawned = crate::base::spawn("main", move || {
            job(&session);
            *session.root_visit.lock() = None;
            session.root_visit_ended.notify_all();
        });
        if let Err(error) = spawned {
            return self.warn_once(&error);
        }
        *visit = Some(Instant::now());
        if self
            .root_visit_ended
            .wait_for(&mut visit, ROOT_TIMEOUT)
            .timed_out()
        {
            let root = self.root.path().display();
            self.warn_once(&Error::other(format!(
                "{root} does not answer; check its disk or network"
            )));
        }
    }

    fn approach_drives(&self) {
        self.drives.refresh_all();
        let Some(mut remembered) = self.remembered.try_lock() else {
            return;
        };
        let configured = self.newly_configured.lock().take();
        configured
            .iter()
            .for_each(|configured| remembered.configure(configured));
        let put_off = self
            .drives
            .approach(&remembered.wanted(), self.quiet_before_disk_change());
        if std::mem::replace(&mut self.health.lock().put_off, put_off.clone()) != put_off {
            put_off
                .iter()
                .for_each(|reason| tracing::warn!("{}: {reason}", self.name()));
        }
    }

    pub fn trace(&self) -> Vec<Traced> {
        self.monitor.trace()
    }
}
