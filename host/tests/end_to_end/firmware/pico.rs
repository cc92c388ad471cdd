//! A built image in rp2040js.

use crate::repository;
use rustix::event::{PollFd, PollFlags, poll};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

pub struct Pico {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Pico {
    /// With its USB serial port on `terminal`, and the pins that are `high` while its bus rests.
    pub fn start(image: &str, terminal: &Path, high: &[u8]) -> Self {
        let mut node = Command::new("node");
        node.args([
            &repository("testing/emulators/board.js"),
            &super::built(image),
            terminal,
        ]);
        let mut child = node
            .args(high.iter().map(u8::to_string))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let mut pico = Self { child, output };
        pico.wait(0, &[]);
        pico
    }

    pub fn ask(&mut self, request: &Value) -> Value {
        let mut line = String::new();
        writeln!(self.child.stdin.as_ref().unwrap(), "{request}").unwrap();
        let timeout = (retrohost_harness::TIMEOUT * 4).try_into().unwrap();
        assert_eq!(
            poll(
                &mut [PollFd::new(self.output.get_ref(), PollFlags::IN)],
                Some(&timeout)
            ),
            Ok(1),
            "no answer to {request}"
        );
        self.output.read_line(&mut line).unwrap();
        serde_json::from_str(&line).expect("the emulator has stopped")
    }

    /// Lets its time pass, and returns the `levels` of some pins, its `restarts` and its
    /// `microseconds`.
    pub fn wait(&mut self, microseconds: u64, pins: &[u8]) -> Value {
        self.ask(&json!({ "command": "wait", "microseconds": microseconds, "pins": pins }))
    }

    pub fn plug(&mut self, is_plugged: bool) {
        self.ask(&json!({ "command": "plug", "is_plugged": is_plugged }));
    }
}

impl Drop for Pico {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn reply_of(answer: &Value) -> Vec<u8> {
    serde_json::from_value(answer["reply"].clone()).unwrap()
}
