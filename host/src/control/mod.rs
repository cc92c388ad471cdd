//! The control socket: one line of JSON asks, and lines of JSON answer until `Done` or `Failed`.
//! A client cancels by closing its side. It is private to this program, and may change in any
//! release.

pub mod client;
pub mod server;

use crate::backup::Keep;
use crate::base::home::Home;
use crate::base::task::Report;
use crate::operations::UserPath;
use retrohost_plugin_api::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::ffi::OsString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

const GO_AHEAD: u8 = b'y';

#[derive(Serialize, Deserialize)]
pub enum Request {
    Status,
    Health,
    Plugins,
    Reload,
    Events,
    Trace {
        session: String,
    },
    Mount {
        session: String,
        drive: u8,
        image: UserPath,
        read_only: bool,
    },
    Eject {
        session: String,
        drive: u8,
    },
    Call {
        session: String,
        method: String,
        arguments: Vec<Value>,
        options: Map<String, Value>,
    },
    Backup {
        name: String,
        /// As scripts name them, so that a client gets no further than a script does.
        paths: Vec<OsString>,
        keep: Keep,
    },
    BackupHome {
        keep: Keep,
    },
    /// `source` is in hex.
    Lua {
        name: String,
        source: String,
        arguments: Vec<String>,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Event(Value),
    /// The client agrees to a question by sending [`GO_AHEAD`].
    Report(Report),
    /// A line for standard output.
    Output(String),
    /// A line for standard error.
    Log(String),
    Done(Value),
    Failed {
        /// The name of an `ErrorKind`. A daemon of 0.1.0 sends none with its advice to restart it.
        #[serde(default)]
        kind: String,
        message: String,
    },
}

/// The daemon's socket.
pub fn daemon_socket(home: &Home) -> PathBuf {
    home.state().join("control.sock")
}

/// Any number of `serve` processes can share a home, so each has a socket of its own here.
pub fn serve_sockets(home: &Home) -> PathBuf {
    home.state().join("serving")
}

/// Runs `use_path` on a short name for `socket`, since a socket's address holds only 107 bytes.
fn with_short_path<T>(
    socket: &Path,
    use_path: impl FnOnce(&Path) -> std::io::Result<T>,
) -> std::io::Result<T> {
    let folder = File::open(socket.parent().unwrap_or(socket))?;
    let short_folder = PathBuf::from(format!("/proc/self/fd/{}", folder.as_raw_fd()));
    use_path(&short_folder.join(socket.file_name().unwrap_or_default()))
}

fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message).about("cannot encode a message")?;
    line.push(b'\n');
    Ok(line)
}
