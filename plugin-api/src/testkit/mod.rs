//! Test a plugin with no daemon, port, disk or waiting.
//!
//! A [`Rig`] plays the machine. The plugin runs through its real ABI, against an in-memory link
//! and a scratch store, on a virtual clock. The two take turns, so every run is the same, and an
//! hour's timeout costs nothing.

mod images;
mod noise;
mod scratch;
mod services;
mod tree;
mod world;

pub use noise::Noise;
pub use scratch::Scratch;

use crate::abi::PluginRef;
use crate::boundary::result;
use crate::{Description, LinkKind, Result, Values};
use abi_stable::library::LibHeader;
use serde_json::{Map, Value, json};
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;
use world::{Stage, World};

/// An event that the plugin raised.
#[derive(Clone, Debug, PartialEq)]
pub struct Raised {
    /// Its name as scripts know it.
    pub name: String,
    /// The file that it is about, or empty.
    pub path: PathBuf,
    /// Its other fields.
    pub fields: Value,
}

/// A plugin under test. Set it up, [`start`](Self::start) it, and then play the machine.
///
/// Methods panic when the plugin does not do what they expect.
pub struct Rig {
    /// The session's root.
    pub root: Scratch,
    /// The session's private state.
    pub state: Scratch,
    plugin: PluginRef,
    options: Map<String, Value>,
    stage: Arc<Stage>,
    noise: Option<Noise>,
    thread: Option<JoinHandle<()>>,
}

impl Rig {
    /// A rig for the `PLUGIN` that [`export_plugin!`](crate::export_plugin) made, on a serial link.
    pub fn new(header: &'static LibHeader) -> Self {
        let plugin: PluginRef = header.check_layout().expect("a plugin of this API");
        let text = result(plugin.describe()()).expect("describing the plugin");
        let description: Description = serde_json::from_str(&text).expect("a description");
        let world = World::new(description);
        Self {
            root: world.root.clone(),
            state: world.state.clone(),
            plugin,
            options: Map::new(),
            stage: Stage::new(world),
            noise: None,
            thread: None,
        }
    }

    /// Chooses the kind of link.
    #[must_use]
    pub fn link(self, kind: LinkKind) -> Self {
        self.stage.world().kind = kind;
        self
    }

    /// Sets an option.
    #[must_use]
    pub fn option(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.options.insert(name.into(), value.into());
        self
    }

    /// Starts the session, and lets it run until it waits.
    #[must_use]
    pub fn start(mut self) -> Self {
        let options = Values::check(
            "option",
            &self.stage.world().description.all_options(),
            &self.options,
        );
        self.stage.world().begin(options.expect("valid options"));
        let stage = self.stage.clone();
        let plugin = self.plugin;
        self.thread = Some(std::thread::spawn(move || {
            stage.await_first_turn();
            let ending = result(plugin.run()(services::host(stage.clone())));
            stage.end(ending);
        }));
        self.stage.let_plugin_run();
        self
    }

    /// Stops the session and starts a new one with the same files, drives and options.
    #[must_use]
    pub fn restart(mut self) -> Self {
        self.stop().expect("a clean stop");
        self.start()
    }

    /// Tells the session to stop, as the host does: it keeps its link for its
    /// [`stop_grace`](Description::stop_grace), and a call is cancelled. See
    /// [`has_ended`](Self::has_ended).
    pub fn begin_stop(&mut self) {
        let mut world = self.stage.world();
        world.stops_at = Some(world.now + Duration::from_millis(world.description.stop_grace_ms));
        world.cancelled = true;
        world.cancel_unreported = world.is_in_call;
        drop(world);
        self.stage.let_plugin_run();
    }

    /// Whether the plugin has returned.
    pub fn has_ended(&self) -> bool {
        self.stage.world().ending.is_some()
    }

    /// Stops the session at once, and gives the error that it ended with, if any.
    pub fn stop(&mut self) -> Result<()> {
        self.stage.world().stops_at = Some(Duration::ZERO);
        self.stage.let_plugin_run();
        if let Some(thread) = self.thread.take() {
            thread.join().expect("the plugin's thread");
        }
        self.stage.world().ending.take().unwrap_or(Ok(()))
    }

    /// Damages the bytes in both directions from now on; `None` ends that.
    pub fn set_noise(&mut self, noise: Option<Noise>) {
        self.noise = noise;
    }

    /// Puts a file of the root in a drive.
    pub fn mount(&mut self, drive: u8, path: &str, read_only: bool) {
        let disk = self.root.file(path, !read_only).expect("an image to mount");
        self.stage.world().drives.insert(drive, disk);
    }

    /// Leaves a drive without a disk because its image cannot be found.
    pub fn lose_image(&mut self, drive: u8) {
        let mut world = self.stage.world();
        world.drives.remove(&drive);
        world.missing_images.insert(drive);
    }

    /// Empties a drive.
    pub fn eject(&mut self, drive: u8) {
        let mut world = self.stage.world();
        world.drives.remove(&drive);
        world.missing_images.remove(&drive);
    }

    /// Sends bytes, or one datagram, and lets the plugin run until it waits again.
    pub fn send(&mut self, bytes: &[u8]) {
        self.send_late(bytes, Duration::ZERO);
    }

    /// As [`send`](Self::send), but `delay` passes before the plugin gets to run, as on a busy
    /// computer.
    pub fn send_late(&mut self, bytes: &[u8], delay: Duration) {
        let bytes = self.disturbed(bytes.to_vec());
        let mut world = self.stage.world();
        if !bytes.is_empty() {
            world.to_plugin.push_back(bytes);
            world.input_arrived = world.now;
        }
        world.now += delay;
        drop(world);
        self.stage.let_plugin_run();
    }

    /// Takes all that the plugin has sent so far, one item for each send.
    pub fn take_sends(&mut self) -> Vec<Vec<u8>> {
        let sends = std::mem::take(&mut self.stage.world().to_machine);
        sends
            .into_iter()
            .map(|bytes| self.disturbed(bytes))
            .collect()
    }

    /// Takes all that the plugin has sent so far.
    pub fn take(&mut self) -> Vec<u8> {
        self.take_sends().concat()
    }

    /// Takes the plugin's output, letting up to `timeout` pass until there are `count` bytes.
    pub fn receive(&mut self, count: usize, timeout: Duration) -> Vec<u8> {
        let until = self.elapsed() + timeout;
        let mut bytes = self.take();
        while bytes.len() < count && self.stage.tick(until) {
            bytes.extend(self.take());
        }
        bytes
    }

    /// Asserts that the plugin has sent exactly `bytes`, with no time passing.
    #[track_caller]
    pub fn expect(&mut self, bytes: &[u8]) {
        let got = self.take();
        let ending = self.stage.world().ending.clone();
        assert!(
            got == bytes,
            "wanted {bytes:02x?}\n   got {got:02x?}\nsession's end: {ending:?}"
        );
    }

    /// Asserts that the plugin is alive and sends nothing for `duration`.
    #[track_caller]
    pub fn expect_silence(&mut self, duration: Duration) {
        self.advance(duration);
        self.expect(&[]);
        assert_eq!(self.stage.world().ending, None, "the session has ended");
    }

    /// Lets virtual time pass.
    pub fn advance(&mut self, duration: Duration) {
        let until = self.elapsed() + duration;
        while self.stage.tick(until) {}
    }

    /// The virtual time since the rig was made. The time of day starts at 2024-02-29 12:00 UTC.
    pub fn elapsed(&self) -> Duration {
        self.stage.world().now
    }

    /// Ends the connection and begins another.
    pub fn reconnect(&mut self) {
        self.stage.world().drop_connection();
        self.stage.let_plugin_run();
    }

    /// How many connections have ended, by either side's doing.
    pub fn disconnections(&self) -> usize {
        self.stage.world().disconnections
    }

    /// Begins a call, and lets the plugin run until it waits. See [`answer`](Self::answer).
    pub fn begin_call(&mut self, method: &str, arguments: &[Value]) {
        let mut world = self.stage.world();
        let arguments = world
            .description
            .find_method(method)
            .and_then(|method| method.bind(arguments));
        let call = json!({"method": method, "arguments": arguments.expect("a valid call"), "options": world.options});
        world.call = Some(call.to_string());
        world.answer = None;
        world.cancelled = false;
        drop(world);
        self.stage.let_plugin_run();
    }

    /// Cancels the present call.
    pub fn cancel_call(&mut self) {
        let mut world = self.stage.world();
        world.cancelled = true;
        world.cancel_unreported = true;
        drop(world);
        self.stage.let_plugin_run();
    }

    /// The answer to the latest call, once it has one.
    pub fn answer(&mut self) -> Option<Result<Value>> {
        self.stage.world().answer.take()
    }

    /// Takes what the plugin has asked its caller to confirm. The rig agrees to everything.
    pub fn take_questions(&mut self) -> Vec<String> {
        std::mem::take(&mut self.stage.world().questions)
    }

    /// Takes the events raised so far, other than `transfer.progress`.
    pub fn take_events(&mut self) -> Vec<Raised> {
        self.stage
            .world()
            .events
            .extract_if(.., |event| event.name != "transfer.progress")
            .collect()
    }

    /// Takes the `done` counts of the `transfer.progress` events raised so far.
    pub fn take_progress(&mut self) -> Vec<u64> {
        let mut world = self.stage.world();
        let reports = world
            .events
            .extract_if(.., |event| event.name == "transfer.progress");
        reports
            .filter_map(|event| event.fields["done"].as_u64())
            .collect()
    }

    /// Takes what the plugin has sent on its side link.
    pub fn take_side(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.stage.world().to_side)
    }

    /// What the plugin shows under `key` in its status.
    pub fn status(&self, key: &str) -> Value {
        self.stage
            .world()
            .status
            .get(key)
            .cloned()
            .unwrap_or_default()
    }

    /// The link's present baud rate.
    pub fn baud(&self) -> u32 {
        self.stage.world().baud
    }

    /// How many bytes the plugin has discarded as making no sense.
    pub fn discarded(&self) -> usize {
        self.stage.world().discarded
    }

    fn disturbed(&mut self, bytes: Vec<u8>) -> Vec<u8> {
        match &mut self.noise {
            Some(noise) => noise.apply(&bytes),
            None => bytes,
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        let ending = self.stop();
        assert!(
            ending.is_ok() || std::thread::panicking(),
            "the session failed: {ending:?}"
        );
    }
}
