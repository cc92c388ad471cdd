mod contract;
mod supervisor;

use super::{Environment, Session, SessionConfig, Stop};
use crate::base::clock::SharedClock;
use crate::base::event::Bus;
use crate::drives::{Mounts, Remembered};
use crate::fixture::Fixture;
use crate::link::Allow;
use crate::plugins::{Plugin, Registry};
use serde_json::Map;
use std::path::PathBuf;
use std::sync::Arc;
use tokio::sync::oneshot;

/// A real session, on a port of its own, with the fixture's files for a root.
struct Running {
    session: Arc<Session>,
    environment: Arc<Environment>,
    fixture: Fixture,
    /// The runtime's thread ends when this is dropped.
    _runtime_alive: oneshot::Sender<()>,
}

impl Running {
    fn start(
        fixture: Fixture,
        plugin: Arc<dyn Plugin>,
        drives: &Mounts,
        clock: SharedClock,
    ) -> Self {
        let config = SessionConfig {
            name: "one".into(),
            protocol: plugin.name().into(),
            link: "tcp-listen:127.0.0.1:0".parse().unwrap(),
            root: fixture.home.files(),
            root_label: PathBuf::new(),
            options: Map::new(),
            allow: Allow::default(),
        };
        let plugins = Arc::<Registry>::default();
        plugins.insert(plugin);
        let environment = Arc::new(Environment {
            storage: fixture.storage.clone(),
            bus: Bus::default(),
            plugins,
            clock,
        });
        let session = Session::new(
            config,
            &fixture.home.state(),
            Remembered::default(),
            &environment,
        )
        .unwrap();

        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let entered = runtime.enter();
        session.start_or_fail(drives).unwrap();
        drop(entered);
        let (alive, dropped) = oneshot::channel();
        std::thread::spawn(move || runtime.block_on(dropped));
        Self {
            session,
            environment,
            fixture,
            _runtime_alive: alive,
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.session.stop(Stop::BetweenExchanges);
    }
}
