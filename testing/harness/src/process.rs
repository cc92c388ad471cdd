//! A running `retrohost`.

use crate::{TIMEOUT, eventually};
use rustix::process::{Pid, Signal};
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver};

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
        let (stdout, (sender, lines)) = (
            BufReader::new(child.stdout.take().unwrap()),
            mpsc::channel(),
        );
        std::thread::spawn(move || {
            stdout
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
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

    /// Skips standard output up to a line that holds `wanted`, and gives that line.
    #[track_caller]
    pub fn await_line(&self, wanted: &str) -> String {
        let found = std::iter::from_fn(|| self.lines.lock().unwrap().recv_timeout(TIMEOUT).ok())
            .find(|line| line.contains(wanted));
        found.unwrap_or_else(|| panic!("no line with {wanted:?} came"))
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into()
    }

    #[track_caller]
    pub fn await_log(&self, wanted: &str) {
        eventually(&format!("{wanted:?} in the log"), || {
            self.log().contains(wanted).then_some(())
        });
    }

    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Takes the processor away from every thread, until `Signal::CONT`.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
        let is_stopped = |task: std::fs::DirEntry| {
            std::fs::read_to_string(task.path().join("status"))
                .unwrap_or_default()
                .contains("State:\tT")
        };
        let tasks = format!("/proc/{}/task", self.id());
        crate::until("the process to stop", || {
            std::fs::read_dir(&tasks).unwrap().flatten().all(is_stopped)
        });
    }

    /// A figure of `/proc/PID/status`, such as `VmRSS` in KiB.
    pub fn figure(&self, name: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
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

    /// Ends it as a service manager would, and checks that it went quietly.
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
            eprintln!(
                "--- the end of {}\n{}",
                self.log.display(),
                lines[lines.len().saturating_sub(40)..].join("\n")
            );
        }
    }
}

impl Finished {
    /// Its standard output, once it is seen to have succeeded.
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
    pub fn failed(self, status: i32, wanted: &str) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        crate::assert_has(&self.stderr, wanted);
        self
    }
}
