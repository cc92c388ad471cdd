//! A scratch folder with an installed program and a home.

use crate::{Finished, Process, Wire, eventually};
use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

/// Commands run in it, with `home` as their home. Paths are relative to it.
pub struct World {
    folder: PathBuf,
    /// Each process gets a log file with a number of its own.
    next_log_number: AtomicU32,
    /// Removes the folder, if this world made it.
    _owner: Option<tempfile::TempDir>,
}

impl World {
    /// Installs `program` and `libraries` in `bin`, where nothing else lies beside them.
    pub fn new(program: &Path, libraries: &[PathBuf]) -> Self {
        let folder = tempfile::Builder::new()
            .prefix("world-")
            .tempdir_in(program.parent().unwrap())
            .unwrap();
        let world = Self {
            folder: folder.path().canonicalize().unwrap(),
            next_log_number: 0.into(),
            _owner: Some(folder),
        };
        fs::create_dir(world.path("bin")).unwrap();
        for file in libraries.iter().map(PathBuf::as_path).chain([program]) {
            fs::hard_link(file, world.path("bin").join(file.file_name().unwrap())).unwrap();
        }
        world
    }

    /// The world that another process has made in `folder`.
    pub fn existing(folder: PathBuf) -> Self {
        Self {
            folder,
            // Clear of that process's logs.
            next_log_number: 1000.into(),
            _owner: None,
        }
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.folder.join(path)
    }

    pub fn put(&self, path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    #[track_caller]
    pub fn get(&self, path: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(path)).unwrap()
    }

    /// A file's text, which is empty if it does not exist.
    pub fn text(&self, path: impl AsRef<Path>) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_default()
    }

    /// The paths in a folder, sorted; none if it does not exist.
    pub fn list(&self, folder: impl AsRef<Path>) -> Vec<PathBuf> {
        let Ok(entries) = fs::read_dir(self.path(folder)) else {
            return Vec::new();
        };
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        paths
    }

    pub fn configure(&self, config: &str) {
        self.put("home/retrohost.toml", config);
    }

    /// A command in this world's environment.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        let path = format!(
            "{}:{}",
            self.path("bin").display(),
            std::env::var("PATH").unwrap()
        );
        command
            .current_dir(self.path(""))
            .env("RETROHOST_HOME", self.path("home"))
            .env("TZ", "UTC")
            .env("PATH", path);
        command.env_remove("RETROHOST_LOG");
        command
    }

    pub fn spawn_command(&self, command: Command) -> Process {
        let number = self.next_log_number.fetch_add(1, Ordering::Relaxed);
        Process::start(command, self.path(format!("{number}.log")))
    }

    pub fn spawn(&self, words: &[&str]) -> Process {
        let mut command = self.command(self.path("bin/retrohost"));
        command.args(words);
        self.spawn_command(command)
    }

    /// Runs a line of `sh`, in which `retrohost` is this world's.
    pub fn shell(&self, line: &str) -> Process {
        let mut command = self.command("sh");
        command.args(["-c", line]);
        self.spawn_command(command)
    }

    /// Runs a command, whose words are split at spaces, to its end.
    #[track_caller]
    pub fn run(&self, line: &str) -> Finished {
        self.spawn(&line.split(' ').collect::<Vec<_>>()).finish()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).json()
    }

    /// Starts `run` or `serve`, and waits until it is ready.
    #[track_caller]
    pub fn start(&self, line: &str) -> Process {
        let process = self.spawn(&line.split(' ').collect::<Vec<_>>());
        assert!(process.await_line("").starts_with("ready"));
        process
    }

    /// Runs Lua in the daemon, with the API loaded as `rh`.
    #[track_caller]
    pub fn lua(&self, code: &str) -> Finished {
        self.put("once.lua", format!("local rh = require 'retrohost' {code}"));
        self.run("lua once.lua")
    }

    /// The entry called `name` in the status's list of `sessions` or `scripts`; null if there is
    /// none.
    #[track_caller]
    pub fn status_of(&self, list: &str, name: &str) -> Value {
        let status = self.json("status");
        let entries = status[list].as_array().unwrap();
        let entry = entries.iter().find(|entry| entry["name"] == name);
        entry.cloned().unwrap_or_default()
    }

    #[track_caller]
    pub fn await_state(&self, list: &str, name: &str, state: &str) -> Value {
        eventually(&format!("{name} to be {state}"), || {
            let entry = self.status_of(list, name);
            if entry["state"] == state {
                Some(entry)
            } else {
                None
            }
        })
    }

    /// The link of a session, with the port that it was given.
    #[track_caller]
    pub fn link_of(&self, session: &str) -> String {
        self.status_of("sessions", session)["link"]
            .as_str()
            .unwrap()
            .into()
    }

    #[track_caller]
    pub fn connect(&self, session: &str) -> Wire {
        Wire::tcp(&self.link_of(session))
    }

    /// The snapshots of a backup in the home, oldest first, once there are `count` of them.
    #[track_caller]
    pub fn await_snapshots(&self, name: &str, count: usize) -> Vec<PathBuf> {
        eventually(&format!("{count} snapshots of {name}"), || {
            let snapshots = self.list(format!("home/backups/{name}"));
            if snapshots.len() == count {
                Some(snapshots)
            } else {
                None
            }
        })
    }
}
