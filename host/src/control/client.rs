//! Asks a running daemon, or `serve`.

use super::{GO_AHEAD, Reply, Request, daemon_socket, encode, serve_sockets, with_short_path};
use crate::base::cancel::Cancel;
use crate::base::disk;
use crate::base::home::Home;
use crate::base::task::Report;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use serde::de::DeserializeOwned;
use std::io::{self, BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

pub struct Client(UnixStream);

/// A connection, unless nothing listens at `socket`.
fn connect(socket: &Path) -> Result<Option<Client>> {
    match with_short_path(socket, |short| UnixStream::connect(short)) {
        Ok(stream) => Ok(Some(Client(stream))),
        Err(error)
            if matches!(
                error.kind(),
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused
            ) =>
        {
            Ok(None)
        }
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Err(Error::new(
            ErrorKind::Denied,
            format!(
                "permission denied on {}; use sudo, or join the daemon's group (`sudo adduser $USER retrohost`) and log in again",
                socket.display()
            ),
        )),
        Err(error) => Err(error).about(socket.display()),
    }
}

/// Removes the sockets of `serve` processes that were killed.
pub fn clear_stale_sockets(home: &Home) {
    let is_old = |socket: &Path| {
        socket.metadata().is_ok_and(|metadata| {
            !disk::Stamp::of(&metadata).is_younger_than(Duration::from_secs(10))
        })
    };
    for socket in disk::entries(&serve_sockets(home)).unwrap_or_default() {
        if is_old(&socket) && matches!(connect(&socket), Ok(None)) {
            let _ = std::fs::remove_file(socket);
        }
    }
}

impl Client {
    pub fn daemon(home: &Home) -> Result<Option<Self>> {
        connect(&daemon_socket(home))
    }

    /// The home's daemon or, if it has none, its one `serve`.
    pub fn find(home: &Home) -> Result<Option<Self>> {
        if let Some(daemon) = Self::daemon(home)? {
            return Ok(Some(daemon));
        }
        let sockets = disk::entries(&serve_sockets(home))?;
        let mut serving: Vec<_> = sockets
            .iter()
            .filter_map(|socket| connect(socket).transpose())
            .collect::<Result<_>>()?;
        if serving.len() > 1 {
            return Err(Error::other(
                "several `retrohost serve` share this home; give each its own --home, or use the daemon",
            ));
        }
        Ok(serving.pop())
    }

    pub fn require(home: &Home) -> Result<Self> {
        Self::find(home)?.ok_or_else(|| {
            let is_system = Home::of_system().is_some_and(|system| system.path() == home.path());
            let start = if is_system { "sudo systemctl start retrohost" } else { "retrohost run" };
            let home = home.path().display();
            Error::other(format!(
                "retrohost is not running in {home}; start it with `{start}`, or name its home with --home"
            ))
        })
    }

    /// Sends `request` and gives its result. Everything before that goes to `on_reply`.
    pub fn ask<T: DeserializeOwned>(
        self,
        request: &Request,
        cancel: &Cancel,
        on_reply: &mut dyn FnMut(Reply),
    ) -> Result<T> {
        let gone = || Error::other("the daemon stopped before it had answered");
        (&self.0).write_all(&encode(request)?).map_err(|_| gone())?;
        self.0.set_read_timeout(Some(Duration::from_millis(50)))?;
        let mut reader = BufReader::new(&self.0);
        let mut line = Vec::new();
        loop {
            if cancel.is_cancelled() {
                // The answer still comes, once the machine has been left ready for the next call.
                let _ = self.0.shutdown(Shutdown::Write);
            }
            match reader.read_until(b'\n', &mut line) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                Ok(1..) if line.ends_with(b"\n") => {}
                _ => return Err(gone()),
            }
            match serde_json::from_slice(&std::mem::take(&mut line))? {
                Reply::Done(value) => return Ok(serde_json::from_value(value)?),
                Reply::Failed { kind, message } => {
                    return Err(Error::new(ErrorKind::from_name(&kind), message));
                }
                question @ Reply::Report(Report::Question(_)) => {
                    on_reply(question);
                    // If the daemon has given up on us, its reason is still to be read.
                    if !cancel.is_cancelled() {
                        let _ = (&self.0).write_all(&[GO_AHEAD]);
                    }
                }
                other => on_reply(other),
            }
        }
    }
}
