//! A running `retrohost`.

use crate::{TIMEOUT, eventually, until};
use rustix::process::{Pid, Signal};
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver};

/// How much of its log a process shows when a test fails.
const LOG_TAIL_LINES: usize = 40;

/// It is killed when this is dropped.
pub struct Process {
    child: Child,
    lines: Mutex<Receiver<String>>,
    log: PathBuf,
}

pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    /// Starts `command`, with its standard error going to the file `log`.
    pub fn start(mut command: Command, log: PathBuf) -> Self {
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(std::fs::File::create(&log).unwrap());
        let mut child = command.spawn().unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            for line in stdout.lines().map_while(Result::ok) {
                if sender.send(line).is_err() {
                    break;
                }
            }
        });
        Self {
            child,
            lines: Mutex::new(lines),
            log,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Skips standard output up to a line that holds `wanted`, and returns that line.
    #[track_caller]
    pub fn await_line(&self, wanted: &str) -> String {
        loop {
            let Ok(line) = self.lines.lock().unwrap().recv_timeout(TIMEOUT) else {
                panic!("no line with {wanted:?} came");
            };
            if line.contains(wanted) {
                return line;
            }
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into()
    }

    #[track_caller]
    pub fn await_log(&self, wanted: &str) {
        until(&format!("{wanted:?} in the log"), || {
            self.log().contains(wanted)
        });
    }

    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Stops every thread, until `Signal::CONT`.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
        let is_stopped = |task: std::fs::DirEntry| {
            std::fs::read_to_string(task.path().join("status"))
                .unwrap_or_default()
                .contains("State:\tT")
        };
        let tasks = format!("/proc/{}/task", self.id());
        until("the process to stop", || {
            std::fs::read_dir(&tasks).unwrap().flatten().all(is_stopped)
        });
    }

    /// A figure of `/proc/PID/status`, such as `VmRSS` in KiB.
    pub fn figure(&self, name: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(name)).unwrap();
        let value = line.split_whitespace().nth(1).unwrap();
        value.parse().unwrap()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn stop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        let status = eventually("the process to end", || self.child.try_wait().unwrap()).code();
        let stdout = self
            .lines
            .lock()
            .unwrap()
            .iter()
            .map(|line| line + "\n")
            .collect();
        Finished {
            status,
            stdout,
            stderr: self.log(),
        }
    }

    /// Ends it as a service manager would, and checks that it exits with success.
    #[track_caller]
    pub fn terminate(self) -> Finished {
        self.signal(Signal::TERM);
        let finished = self.finish();
        assert_eq!(finished.status, Some(0), "{}", finished.stderr);
        finished
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = &lines[lines.len().saturating_sub(LOG_TAIL_LINES)..];
            eprintln!("--- the end of {}\n{}", self.log.display(), tail.join("\n"));
        }
    }
}

impl Finished {
    /// Checks that it succeeded, and returns its standard output.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Checks that it ended with `status`, and said `wanted` on standard error.
    #[track_caller]
    #[expect(
        clippy::return_self_not_must_use,
        reason = "it is an assertion, and most callers need no more"
    )]
    pub fn failed(self, status: i32, wanted: &str) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        crate::assert_has(&self.stderr, wanted);
        self
    }
}
