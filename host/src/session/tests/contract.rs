//! What a plugin can rely on. The same checks run against the real host and against the test kit,
//! so that a plugin which passes its tests behaves the same in the daemon.

use super::Running;
use crate::base::cancel::Cancel;
use crate::base::clock::SystemClock;
use crate::base::task::Task;
use crate::drives::Mounts;
use crate::fixture::{EventLog, Fixture};
use crate::plugins::NativePlugin;
use retrohost_harness::{eventually, until};
use retrohost_plugin_api::ErrorKind::{
    self, Denied, Exists, Full, Invalid, NotAFile, NotAFolder, NotEmpty, NotFound, OutsideRoot,
    Timeout,
};
use retrohost_plugin_api::testkit::Rig;
use retrohost_plugin_api::{
    Access, Call, Description, Host, LinkKind, Method, Parameter, Protocol, Result, Store, Tie,
    Value, export_plugin, json,
};
use serde_json::Map;
use std::fmt::Debug;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

/// Collects every promise that is broken, so that one run shows them all.
#[derive(Default)]
struct Checks {
    broken: Vec<String>,
}

impl Checks {
    #[track_caller]
    #[expect(clippy::needless_pass_by_value, reason = "it keeps each check short")]
    fn equal<T: Debug + PartialEq<U>, U: Debug>(&mut self, actual: T, wanted: U) {
        if actual != wanted {
            let line = std::panic::Location::caller().line();
            self.broken
                .push(format!("line {line}: {actual:?}, not {wanted:?}"));
        }
    }

    #[track_caller]
    fn fails<T>(&mut self, result: Result<T>, kind: ErrorKind) {
        self.equal(result.err().map(|error| error.kind()), Some(kind));
    }

    fn files(&mut self, store: &Store) -> Result<()> {
        self.fails(store.open("file", Access::Read), NotFound);
        self.fails(store.open("file", Access::Write), NotFound);
        let file = store.open("file", Access::CreateNew)?;
        self.fails(store.open("file", Access::CreateNew), Exists);
        file.write_at(2, b"ab")?;
        file.write_unsynced(4, b"c")?;
        file.sync()?;
        self.equal(file.read_all(9)?, b"\0\0abc");
        self.fails(file.read_all(4), Full);
        self.equal(file.read_at(4, &mut [0; 8])?, 1);
        self.equal(file.read_at(99, &mut [0; 8])?, 0);
        self.equal(file.path(), Path::new("file"));
        self.equal(store.open("file", Access::Create)?.size()?, 5);
        self.fails(store.open("file", Access::Read)?.write_at(0, b"x"), Denied);
        drop(file);

        let time = UNIX_EPOCH + Duration::from_secs(1_000_000_000);
        store.set_modified("file", time)?;
        self.equal(store.metadata("file")?.modified, time);
        store.set_read_only("file", true)?;
        self.equal(store.metadata("file")?.read_only, true);
        self.fails(store.open("file", Access::Write), Denied);
        self.fails(store.stage("file"), Denied);
        store.remove_file("file")?;
        self.fails(store.remove_file("file"), NotFound);
        Ok(())
    }

    fn staging(&mut self, store: &Store) -> Result<()> {
        let staged = store.stage("new")?;
        staged.append(b"first")?;
        self.equal(store.names("")?.contains(&"new".into()), false);
        staged.commit_new()?;
        let reader = store.open("new", Access::Read)?;

        store.stage("new")?.append(b"abandoned")?;
        self.fails(store.stage("new")?.commit_new(), Exists);
        self.equal(store.read("new", 9)?, b"first");
        store.write("new", b"second")?;
        self.equal(store.read("new", 9)?, b"second");
        self.equal(reader.read_all(9)?, b"first");
        self.equal(reader.metadata()?.id == store.metadata("new")?.id, false);
        self.fails(store.stage("absent/new"), NotFound);
        Ok(())
    }

    fn folders(&mut self, store: &Store) -> Result<()> {
        store.create_folder("top/Inner")?;
        store.create_folder("top")?;
        store.write("top/b", b"")?;
        self.equal(store.names("top")?, ["Inner", "b"]);
        self.equal(store.metadata("top")?.is_folder, true);
        self.equal(store.metadata("top")?.size, 0);
        self.fails(store.names("top/b"), NotAFolder);
        self.fails(store.metadata("top/b/below"), NotAFolder);
        self.fails(store.create_folder("top/b"), Exists);
        self.fails(store.open("top", Access::Read), NotAFile);
        self.fails(store.stage("top"), NotAFile);
        self.fails(store.remove_file("top"), NotAFile);
        self.fails(store.remove_folder("top"), NotEmpty);
        self.fails(store.remove_folder("top/b"), NotAFolder);
        self.fails(store.remove_folder(""), Denied);

        self.fails(store.rename("top/b", "top/Inner"), Exists);
        self.fails(store.rename("top", "top/Inner/top"), Invalid);
        self.fails(store.rename("absent", "other"), NotFound);
        self.fails(store.rename("top", "absent/top"), NotFound);
        store.rename("top", "moved")?;
        self.equal(store.exists("moved/b"), true);
        self.equal(store.exists("top"), false);
        Ok(())
    }

    fn paths(&mut self, store: &Store) -> Result<()> {
        store.create_folder("Games")?;
        store.write("Games/ab", b"")?;
        store.write("Games/AB", b"")?;
        self.equal(
            store.find("./games//New", Tie::Refuse)?,
            Path::new("Games/New"),
        );
        self.equal(store.find("games/ab", Tie::Refuse)?, Path::new("Games/ab"));
        self.equal(
            store.find("games/Ab", Tie::FirstWins)?,
            Path::new("Games/AB"),
        );
        self.fails(store.find("games/Ab", Tie::Refuse), NotFound);
        self.fails(store.metadata("games"), NotFound);
        self.fails(store.metadata("Games/../.."), OutsideRoot);
        self.fails(store.open("/etc/passwd", Access::Read), OutsideRoot);
        self.fails(store.metadata("a\0b"), Invalid);
        Ok(())
    }

    /// Drive 0 holds `disk`, and drive 1 holds it write-protected.
    fn drives(&mut self, host: &Host) -> Result<()> {
        self.equal(host.drives.mounted()?, [0, 1]);
        self.equal(host.drives.is_assigned(1)?, true);
        self.equal(host.drives.is_assigned(2)?, false);
        self.fails(host.drives.disk(2), NotFound);
        host.drives.disk(0)?.write_at(0, b"D")?;
        let protected = host.drives.disk(1)?;
        self.equal(protected.read_all(9)?, b"Disk");
        self.equal(protected.metadata()?.read_only, true);
        self.fails(protected.write_at(0, b"x"), Denied);
        Ok(())
    }

    fn link_and_clock(&mut self, host: &mut Host) -> Result<()> {
        let gap = Duration::from_millis(2);
        self.equal(host.link.kind(), LinkKind::Tcp);
        self.equal(host.link.baud(), None::<u32>);
        let before = host.clock.elapsed();
        self.fails(host.link.read(1, gap), Timeout);
        self.equal(host.link.peek(1, gap)?.len(), 0);
        host.clock.sleep(gap)?;
        self.equal(host.clock.elapsed() >= before + 3 * gap, true);
        Ok(())
    }

    fn events(&mut self, host: &Host) -> Result<()> {
        self.equal(host.options.get::<u8>("level")?, 3);
        self.fails(host.events.emit("undeclared", json!({})), Invalid);
        self.fails(
            host.events.emit_about("noted", "../up", json!({})),
            OutsideRoot,
        );
        self.fails(
            host.events
                .emit("noted", json!({ "text": "x".repeat(20_000) })),
            Invalid,
        );
        host.events.emit_about("noted", "./a//b", json!({}))?;
        host.events.set_status("kept", json!(1))?;
        host.events.set_status("removed", json!(2))?;
        host.events.set_status("removed", Value::Null)?;
        Ok(())
    }
}

/// Its method runs the checks. On the link, it echoes requests of two bytes.
struct Contract;

export_plugin!("contract", Contract);

impl Protocol for Contract {
    fn describe() -> Description {
        Description::new("Checks its host")
            .drives(0..=2, Duration::ZERO)
            .option(Parameter::integer("level", 0..=9, "Any number").default(3))
            .event("noted", "When it checks")
            .method(Method::new("check", "Lists the promises that are broken"))
    }

    fn start(_: &mut Host) -> Result<Self> {
        Ok(Self)
    }

    fn serve(&mut self, host: &mut Host) -> Result<()> {
        let request: [u8; 2] = host.link.read_array(Duration::from_secs(60))?;
        host.link.send(&request)
    }

    fn call(&mut self, host: &mut Host, _: &Call) -> Result<Value> {
        let mut checks = Checks::default();
        for store in [&host.root, &host.state] {
            checks.files(store)?;
            checks.staging(store)?;
            checks.folders(store)?;
            checks.paths(store)?;
        }
        checks.drives(host)?;
        checks.link_and_clock(host)?;
        checks.events(host)?;
        Ok(checks.broken.into())
    }
}

/// A host, as the machine and the user see it.
trait Subject {
    fn send(&mut self, bytes: &[u8]);
    fn receive_pair(&mut self) -> Vec<u8>;
    fn reconnect(&mut self);
    fn check(&mut self) -> Value;
    /// The plugin's own, as their name and path.
    fn events(&mut self) -> Vec<String>;
    fn status(&self, key: &str) -> Value;
}

fn keeps_the_contract(host: &mut impl Subject) {
    host.send(b"abc");
    assert_eq!(host.receive_pair(), b"ab");
    // Half a request from one connection is never completed by the next.
    host.reconnect();
    host.send(b"de");
    assert_eq!(host.receive_pair(), b"de");

    assert_eq!(host.check(), json!([]));
    assert_eq!(host.events(), ["contract.noted a/b"]);
    assert_eq!(host.status("kept"), 1);
    assert_eq!(host.status("removed"), Value::Null);
}

impl Subject for Rig {
    fn send(&mut self, bytes: &[u8]) {
        Rig::send(self, bytes);
    }

    fn receive_pair(&mut self) -> Vec<u8> {
        self.take()
    }

    fn reconnect(&mut self) {
        Rig::reconnect(self);
    }

    fn check(&mut self) -> Value {
        self.begin_call("check", &[]);
        self.advance(Duration::from_secs(1));
        self.answer().unwrap().unwrap()
    }

    fn events(&mut self) -> Vec<String> {
        let events = self.take_events();
        events
            .iter()
            .map(|event| format!("{} {}", event.name, event.path.display()))
            .collect()
    }

    fn status(&self, key: &str) -> Value {
        Rig::status(self, key)
    }
}

#[test]
fn the_test_kit_keeps_the_contract() {
    let mut rig = Rig::new(&PLUGIN).link(LinkKind::Tcp);
    rig.root.put("disk", b"disk");
    rig.mount(0, "disk", false);
    rig.mount(1, "disk", true);
    keeps_the_contract(&mut rig.start());
}

struct RealHost {
    running: Running,
    events: Arc<EventLog>,
    machine: TcpStream,
}

fn connect(running: &Running) -> TcpStream {
    let link = running.session.status().link;
    let address = link.trim_start_matches("tcp-listen:");
    let machine = eventually("the port", || TcpStream::connect(address).ok());
    machine
        .set_read_timeout(Some(retrohost_harness::TIMEOUT))
        .unwrap();
    machine
}

impl Subject for RealHost {
    fn send(&mut self, bytes: &[u8]) {
        self.machine.write_all(bytes).unwrap();
    }

    fn receive_pair(&mut self) -> Vec<u8> {
        let mut pair = vec![0; 2];
        self.machine.read_exact(&mut pair).unwrap();
        pair
    }

    fn reconnect(&mut self) {
        self.machine.shutdown(std::net::Shutdown::Both).unwrap();
        until("the connection to end", || {
            self.running.session.status().peer.is_none()
        });
        self.machine = connect(&self.running);
    }

    fn check(&mut self) -> Value {
        let cancel = Cancel::default();
        let task = &mut Task::unobserved(&cancel);
        self.running
            .session
            .call("check", &[], &Map::new(), task)
            .unwrap()
    }

    fn events(&mut self) -> Vec<String> {
        let mut events = self.events.take();
        events.retain(|event| event.starts_with("contract."));
        events
    }

    fn status(&self, key: &str) -> Value {
        let details = self.running.session.status().details;
        details.get(key).cloned().unwrap_or_default()
    }
}

#[test]
fn the_real_host_keeps_the_contract() {
    let fixture = Fixture::new();
    fixture.put("disk", "disk");
    let drives = Mounts::from([
        (0, "disk".parse().unwrap()),
        (1, "disk,ro".parse().unwrap()),
    ]);
    let plugin = Arc::new(NativePlugin::linked_in(&PLUGIN).unwrap());
    let running = Running::start(fixture, plugin, &drives, Arc::new(SystemClock));
    let events = Arc::<EventLog>::default();
    running.environment.bus.subscribe(&events);
    let machine = connect(&running);
    keeps_the_contract(&mut RealHost {
        running,
        events,
        machine,
    });
}
