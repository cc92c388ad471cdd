//! What the test and the plugin share, and the taking of turns between them.

use super::Raised;
use super::scratch::{Scratch, ScratchFile};
use crate::abi::wake;
use crate::{Description, LinkKind, Result, Values};
use serde_json::{Map, Value};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

#[expect(clippy::struct_excessive_bools, reason = "they are independent facts")]
pub(super) struct World {
    pub description: Description,
    pub options: Values,
    pub root: Scratch,
    pub state: Scratch,
    pub drives: BTreeMap<u8, ScratchFile>,
    pub missing_images: BTreeSet<u8>,
    pub now: Duration,

    pub kind: LinkKind,
    pub baud: u32,
    pub to_plugin: VecDeque<Vec<u8>>,
    pub input_arrived: Duration,
    pub to_machine: Vec<Vec<u8>>,
    pub to_side: Vec<u8>,
    pub discarded: usize,
    /// Changes of connection that the plugin has yet to learn of. The link is unusable until it
    /// has.
    pub notices: VecDeque<u32>,
    pub disconnections: usize,

    pub call: Option<String>,
    pub is_in_call: bool,
    pub answer: Option<Result<Value>>,
    pub questions: Vec<String>,
    pub cancelled: bool,
    pub cancel_unreported: bool,
    pub events: Vec<Raised>,
    pub status: Map<String, Value>,

    /// Set once the session has been told to stop: when its waits begin to fail.
    pub stops_at: Option<Duration>,
    pub ending: Option<Result<()>>,
    running: bool,
    plugins_turn: bool,
    wakes_at: Duration,
}

impl World {
    pub fn new(description: Description) -> Self {
        Self {
            description,
            options: Values::default(),
            root: Scratch::default(),
            state: Scratch::default(),
            drives: BTreeMap::new(),
            missing_images: BTreeSet::new(),
            now: Duration::ZERO,
            kind: LinkKind::Serial,
            baud: 0,
            to_plugin: VecDeque::new(),
            input_arrived: Duration::ZERO,
            to_machine: Vec::new(),
            to_side: Vec::new(),
            discarded: 0,
            notices: VecDeque::new(),
            disconnections: 0,
            call: None,
            is_in_call: false,
            answer: None,
            questions: Vec::new(),
            cancelled: false,
            cancel_unreported: false,
            events: Vec::new(),
            status: Map::new(),
            stops_at: None,
            ending: None,
            running: false,
            plugins_turn: false,
            wakes_at: Duration::MAX,
        }
    }

    pub fn begin(&mut self, options: Values) {
        self.baud = if self.kind == LinkKind::Serial {
            options.get("baud").unwrap_or_default()
        } else {
            0
        };
        self.options = options;
        self.notices = [wake::CONNECTED].into();
        self.stops_at = None;
        self.running = true;
    }

    pub fn drop_connection(&mut self) {
        self.disconnections += 1;
        self.to_plugin.clear();
        self.notices = [wake::DISCONNECTED, wake::CONNECTED].into();
    }
}

pub(super) struct Stage {
    world: Mutex<World>,
    turn: Condvar,
}

impl Stage {
    pub fn new(world: World) -> Arc<Self> {
        Arc::new(Self {
            world: Mutex::new(world),
            turn: Condvar::new(),
        })
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn await_turn<'a>(&self, world: MutexGuard<'a, World>, plugin: bool) -> MutexGuard<'a, World> {
        self.turn.notify_all();
        self.turn
            .wait_while(world, |world| world.plugins_turn != plugin)
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// The test's side: lets the plugin run until it blocks or ends.
    pub fn let_plugin_run(&self) {
        let mut world = self.world();
        world.plugins_turn = world.running;
        drop(self.await_turn(world, false));
    }

    /// The test's side: moves the clock to the plugin's next timeout and lets it run. False, with
    /// the clock at `until`, if there is none before then.
    pub fn tick(&self, until: Duration) -> bool {
        let mut world = self.world();
        let due = world.running && world.wakes_at <= until;
        world.now = world.now.max(if due { world.wakes_at } else { until });
        drop(world);
        if due {
            self.let_plugin_run();
        }
        due
    }

    pub fn await_first_turn(&self) {
        drop(self.await_turn(self.world(), true));
    }

    /// The plugin's side: blocks until `ready` has something, or for `timeout` of virtual time.
    pub fn block<T>(
        &self,
        timeout: Duration,
        mut ready: impl FnMut(&mut World) -> Option<T>,
    ) -> Option<T> {
        let mut world = self.world();
        let deadline = world.now.saturating_add(timeout);
        loop {
            if let Some(value) = ready(&mut world) {
                return Some(value);
            }
            if world.now >= deadline {
                return None;
            }
            let stop = world.stops_at.filter(|&time| time > world.now);
            world.wakes_at = stop.map_or(deadline, |time| time.min(deadline));
            world.plugins_turn = false;
            world = self.await_turn(world, true);
        }
    }

    pub fn end(&self, ending: Result<()>) {
        let mut world = self.world();
        world.ending = Some(ending);
        world.running = false;
        world.plugins_turn = false;
        self.turn.notify_all();
    }
}
