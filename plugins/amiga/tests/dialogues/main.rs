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

struct Desk {
    rig: Rig,
    amiga: Amiga,
}

fn desk(is_fts4: bool, switches: &[&str]) -> Desk {
    let rig = switches
        .iter()
        .fold(Rig::new(&PLUGIN), |rig, switch| rig.option(switch, true));
    Desk {
        rig: rig.start(),
        amiga: Amiga::new(is_fts4),
    }
}

fn both(switches: &[&str]) -> [Desk; 2] {
    [false, true].map(|is_fts4| desk(is_fts4, switches))
}

impl Desk {
    /// Makes a call, whose words are split at `|`. `meddle` gets each answer of the Amiga before it is sent.
    fn call_with(
        &mut self,
        line: &str,
        mut meddle: impl FnMut(&mut Self, &mut Vec<u8>),
    ) -> Result<Value> {
        let words: Vec<Value> = line.split('|').map(Value::from).collect();
        self.rig.begin_call(words[0].as_str().unwrap(), &words[1..]);
        for _ in 0..100_000 {
            let request = self.rig.take();
            let mut reply = self.amiga.hear(&request);
            if !request.is_empty() {
                meddle(self, &mut reply);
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
        let events = self
            .rig
            .take_events()
            .into_iter()
            .filter(|event| event.name == "amiga.warning");
        events
            .map(|event| format!("{}\n", event.fields["message"].as_str().unwrap()))
            .collect()
    }

    fn names(&self) -> Vec<&str> {
        self.amiga.nodes.keys().map(String::as_str).collect()
    }

    fn data(&self, path: &str) -> Vec<u8> {
        self.amiga.nodes[path].data.clone().unwrap()
    }
}
