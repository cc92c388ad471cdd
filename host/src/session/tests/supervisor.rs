//! Supervision on a clock that the test moves, with a plugin that does as the test says.

use super::Running;
use crate::base::cancel::Cancel;
use crate::base::clock::manual::ManualClock;
use crate::base::task::Task;
use crate::drives::Mounts;
use crate::fixture::Fixture;
use crate::plugins::Plugin;
use crate::session::run::StopLevel;
use crate::session::status::SessionState;
use crate::session::{Phase, Stop};
use parking_lot::Mutex;
use retrohost_harness::{assert_has, until};
use retrohost_plugin_api::abi::HostBox;
use retrohost_plugin_api::boundary::{path_bytes, result};
use retrohost_plugin_api::{Description, Error, ErrorKind, Method, Parameter, Result};
use serde_json::Map;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

type Order = Box<dyn FnOnce(&HostBox) -> Result<()> + Send>;

/// Each run blocks in its own code until it gets an order, and ends with the first that fails.
struct Puppet {
    description: Description,
    orders: Mutex<mpsc::Receiver<Order>>,
    runs: AtomicUsize,
}

impl Plugin for Puppet {
    fn description(&self) -> &Description {
        &self.description
    }

    fn path(&self) -> Option<&Path> {
        None
    }

    fn run(&self, host: HostBox) -> Result<()> {
        self.runs.fetch_add(1, Ordering::SeqCst);
        for order in self.orders.lock().iter() {
            order(&host)?;
        }
        Ok(())
    }
}

struct Remote {
    puppet: Arc<Puppet>,
    orders: mpsc::Sender<Order>,
}

impl Remote {
    fn new(mut description: Description) -> Self {
        description.name = "puppet".into();
        let (orders, received) = mpsc::channel();
        let puppet = Arc::new(Puppet {
            description,
            orders: Mutex::new(received),
            runs: AtomicUsize::new(0),
        });
        Self { puppet, orders }
    }

    fn order(&self, order: impl FnOnce(&HostBox) -> Result<()> + Send + 'static) {
        self.orders.send(Box::new(order)).unwrap();
    }

    /// Has the run carry out an order, and gives the result without ending the run.
    fn ask(&self, order: impl FnOnce(&HostBox) -> Result<()> + Send + 'static) -> Result<()> {
        let (sender, outcome) = mpsc::channel();
        self.order(move |host| {
            sender.send(order(host)).unwrap();
            Ok(())
        });
        outcome.recv().unwrap()
    }

    fn runs(&self) -> usize {
        self.puppet.runs.load(Ordering::SeqCst)
    }

    fn await_run(&self, number: usize) {
        until("the plugin to start", || self.runs() == number);
    }
}

fn plain() -> Description {
    Description::new("Does as it is told").method(Method::new("go", "Nothing"))
}

fn wait_for_ever(host: &HostBox) -> Result<()> {
    loop {
        result(host.wait(u64::MAX))?;
    }
}

fn touch_a_file(host: &HostBox) -> Result<()> {
    result(result(host.root())?.create_folder(path_bytes(Path::new("made"))))
}

struct Scene {
    remote: Remote,
    clock: Arc<ManualClock>,
    running: Running,
}

impl Scene {
    fn new(description: Description) -> Self {
        let remote = Remote::new(description);
        let clock = ManualClock::new();
        let running = Running::start(
            Fixture::new(),
            remote.puppet.clone(),
            &Mounts::new(),
            clock.clone(),
        );
        remote.await_run(1);
        Self {
            remote,
            clock,
            running,
        }
    }

    fn await_timer(&self, delay: Duration) {
        until(&format!("a timer of {delay:?}"), || {
            self.clock.next_timer() == Some(delay)
        });
    }

    /// Lets the run fail, and waits for the pause that is expected to follow.
    fn fail(&self, pause: Duration) {
        let restarts = self.running.session.status().restarts;
        self.remote.order(|_| Err(Error::other("broken")));
        until("the failure", || {
            self.running.session.status().restarts == restarts + 1
        });
        self.await_timer(pause);
    }

    fn stop_level(&self) -> Option<StopLevel> {
        match &*self.running.session.phase.lock() {
            Phase::Running(run) => Some(run.stop_level()),
            _ => None,
        }
    }

    fn await_state(&self, state: SessionState) {
        until(&format!("the state {state:?}"), || {
            self.running.session.status().state == state
        });
    }
}

#[test]
fn the_pause_before_a_restart_doubles_up_to_its_limit_and_a_long_run_resets_it() {
    let scene = Scene::new(plain());
    let pauses = [250, 500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000].map(ms);
    for (run, pause) in (1..).zip(pauses) {
        scene.fail(pause);
        assert_eq!(scene.running.session.status().state, SessionState::Failed);
        assert_eq!(scene.remote.runs(), run);
        scene.clock.advance(pause);
        scene.remote.await_run(run + 1);
    }
    scene.clock.advance(ms(31_000));
    scene.fail(ms(250));
}

#[test]
fn a_plugin_that_ignores_a_stop_is_pressed_step_by_step_and_then_loses_its_files() {
    let scene = Scene::new(plain().stop_grace(ms(700)));
    scene.running.session.stop(Stop::WhenMachineIsQuiet);
    for (level, delay) in [
        (StopLevel::WhenQuiet, ms(5000)),
        (StopLevel::AtNextWait, ms(400)),
        (StopLevel::Grace, ms(700)),
        (StopLevel::Now, ms(500)),
    ] {
        scene.await_timer(delay);
        assert_eq!(scene.stop_level(), Some(level));
        // Half way, it shows that it has not hung, and it can still write.
        scene.clock.advance(delay / 2);
        scene.remote.ask(touch_a_file).unwrap();
        scene.clock.advance(delay / 2);
    }
    scene.await_state(SessionState::Stopped);
    assert!(
        scene
            .remote
            .ask(touch_a_file)
            .unwrap_err()
            .is(ErrorKind::Stopped)
    );
}

#[test]
fn a_hung_plugin_fails_calls_at_once_and_recovers_when_it_moves_again() {
    let scene = Scene::new(plain());
    let session = &scene.running.session;
    scene.clock.advance(ms(4999));
    assert_eq!(session.status().state, SessionState::Listening);
    scene.clock.advance(ms(1));
    assert_eq!(session.status().state, SessionState::Hung);

    let cancel = Cancel::default();
    let refused = session.call("go", &[], &Map::new(), &mut Task::unobserved(&cancel));
    assert_has(&refused.unwrap_err().to_string(), "has hung");

    scene.remote.ask(touch_a_file).unwrap();
    assert_eq!(session.status().state, SessionState::Listening);
}

#[test]
fn a_newer_plugin_takes_over_only_once_the_machine_has_been_quiet() {
    let scene = Scene::new(plain());
    scene.remote.ask(touch_a_file).unwrap();
    let newer = Remote::new(plain());
    scene
        .running
        .environment
        .plugins
        .insert(newer.puppet.clone());
    until("the request to stop", || {
        scene.stop_level() == Some(StopLevel::WhenQuiet)
    });

    let wait_once = |host: &HostBox| result(host.wait(0)).map(drop);
    scene.clock.advance(ms(999));
    scene.remote.ask(wait_once).unwrap();
    assert_eq!(newer.runs(), 0);

    scene.clock.advance(ms(1));
    scene.remote.order(wait_for_ever);
    newer.await_run(1);
    assert_eq!(scene.running.session.status().restarts, 0);
}

#[test]
fn a_newer_plugin_that_refuses_the_options_waits_and_says_why() {
    let scene = Scene::new(plain());
    let newer = Remote::new(plain().option(Parameter::text("key", "Required")));
    scene
        .running
        .environment
        .plugins
        .insert(newer.puppet.clone());
    until("the hint", || {
        scene
            .running
            .session
            .status()
            .hint
            .is_some_and(|hint| hint.contains("`key`"))
    });
    assert_eq!(scene.stop_level(), Some(StopLevel::None));

    scene.fail(ms(250));
    scene.clock.advance(ms(250));
    scene.remote.await_run(2);
    assert_eq!(newer.runs(), 0);
}

#[test]
fn a_missing_root_is_tried_every_second_and_is_no_restart() {
    let scene = Scene::new(plain());
    let root = scene.running.fixture.home.files();
    std::fs::remove_dir(&root).unwrap();
    scene.fail(ms(250));
    scene.clock.advance(ms(250));
    until("the complaint", || {
        let error = scene.running.session.status().error;
        error.is_some_and(|error| error.contains("there is no folder"))
    });
    scene.await_timer(ms(1000));

    std::fs::create_dir(&root).unwrap();
    scene.clock.advance(ms(1000));
    scene.remote.await_run(2);
    assert_eq!(scene.running.session.status().restarts, 1);
}
