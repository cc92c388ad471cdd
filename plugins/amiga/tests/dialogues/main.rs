//! The plugin against a model of both servers, on a virtual clock.

mod fetching;
mod line;
mod managing;
mod sending;

use retrohost_amiga::PLUGIN;
use retrohost_harness::amiga::{Amiga, BLOCK, CLOSE, FLOPPY, LIST, NEXT, READ, RENAME, frame};
use retrohost_harness::{assert_has, noise};
use retrohost_plugin_api::testkit::Rig;
use retrohost_plugin_api::{ErrorKind, Result, Value, json};
use std::time::Duration;

// Protection bits. For `rwed`, a set bit forbids.
const NO_DELETE: u32 = 0x01;
const NO_EXECUTE: u32 = 0x02;
const NO_READ: u32 = 0x08;
const SCRIPT: u32 = 0x40;

/// The plugin, connected to a model Amiga.
struct Fixture {
    rig: Rig,
    amiga: Amiga,
}

fn connect(is_fts4: bool, switches: &[&str]) -> Fixture {
    let mut rig = Rig::new(&PLUGIN);
    for switch in switches {
        rig = rig.option(switch, true);
    }
    Fixture {
        rig: rig.start(),
        amiga: Amiga::new(is_fts4),
    }
}

fn both_dialects(switches: &[&str]) -> [Fixture; 2] {
    [false, true].map(|is_fts4| connect(is_fts4, switches))
}

impl Fixture {
    /// Makes a call, whose words are separated by `|`. `on_reply` can change each reply of the
    /// Amiga before it is sent.
    fn call_with(
        &mut self,
        line: &str,
        mut on_reply: impl FnMut(&mut Self, &mut Vec<u8>),
    ) -> Result<Value> {
        let words: Vec<Value> = line.split('|').map(Value::from).collect();
        self.rig.begin_call(words[0].as_str().unwrap(), &words[1..]);
        for _ in 0..100_000 {
            let request = self.rig.take();
            let mut reply = self.amiga.respond_to(&request);
            if !request.is_empty() {
                on_reply(self, &mut reply);
                self.rig.send(&reply);
            } else if let Some(answer) = self.rig.answer() {
                return answer;
            } else {
                self.amiga.forget();
                self.rig.advance(Duration::from_millis(100));
            }
        }
        panic!("`{line}` never ends");
    }

    #[track_caller]
    fn ok(&mut self, line: &str) -> Value {
        let answer = self.call_with(line, |_, _| ()).unwrap();
        assert!(!self.amiga.is_busy, "an operation was left open");
        answer
    }

    #[track_caller]
    fn fails(&mut self, line: &str, reason: &str) {
        assert_has(
            &self.call_with(line, |_, _| ()).unwrap_err().to_string(),
            reason,
        );
        assert!(!self.amiga.is_busy, "an operation was left open");
    }

    fn warnings(&mut self) -> String {
        let mut text = String::new();
        for event in self.rig.take_events() {
            if event.name == "amiga.warning" {
                text.push_str(event.fields["message"].as_str().unwrap());
                text.push('\n');
            }
        }
        text
    }

    fn names(&self) -> Vec<&str> {
        self.amiga.nodes.keys().map(String::as_str).collect()
    }

    fn data(&self, path: &str) -> Vec<u8> {
        self.amiga.nodes[path].data.clone().unwrap()
    }
}
