//! Takes requests. Each runs on a thread of its own, so that none can hold up another.

use super::{GO_AHEAD, Reply, Request, encode, with_short_path};
use crate::base::cancel::Cancel;
use crate::base::task::Report;
use crate::base::{self, disk};
use retrohost_plugin_api::boundary::contain;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use serde_json::Value;
use socket2::{Domain, SockAddr, Socket, Type};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Semaphore, mpsc};

/// Room for the largest script, in hex.
const MAX_REQUEST_SIZE: u64 = 4 << 20;
const MAX_CLIENTS: usize = 128;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const REPLY_QUEUE: usize = 1024;
/// A script's lines can be long, so only a few may wait.
const MAX_QUEUED_LINES: usize = 16;

pub type Handler = Arc<dyn Fn(Request, &Responder) -> Result<Value> + Send + Sync>;

/// The way back to one client.
#[derive(Clone)]
pub struct Responder {
    replies: mpsc::Sender<Reply>,
    /// Raised when the client gives up or goes away.
    pub cancel: Cancel,
    has_agreed: Arc<AtomicBool>,
}

impl Responder {
    /// Sends without ever blocking; false if the client is too far behind.
    pub fn try_send(&self, reply: Reply) -> bool {
        self.replies.try_send(reply).is_ok()
    }

    /// Passes a report on. A client that is behind misses it, unless it is a question: then this
    /// waits until the client has agreed or cancelled.
    pub fn report(&self, report: Report) {
        if !matches!(report, Report::Question(_)) {
            self.try_send(Reply::Report(report));
            return;
        }
        self.send(Reply::Report(report));
        while !self.has_agreed.swap(false, Ordering::AcqRel) {
            if self.cancel.sleep(Duration::from_millis(10)).is_err() {
                break;
            }
        }
    }

    /// Sends, at the client's pace.
    pub fn send(&self, reply: Reply) {
        let is_line = matches!(reply, Reply::Output(_) | Reply::Log(_));
        while is_line && REPLY_QUEUE - self.replies.capacity() > MAX_QUEUED_LINES {
            if self.cancel.sleep(Duration::from_millis(1)).is_err() {
                break;
            }
        }
        // A client that has gone needs no answer.
        let _ = self.replies.blocking_send(reply);
    }
}

/// The socket's file goes when this does.
pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

impl Server {
    /// Listens at `path`, for this user and this group only. The caller knows that no other process
    /// does.
    pub fn bind(path: PathBuf) -> Result<Self> {
        let listener = listen(&path).about(format_args!(
            "cannot make the control socket {}",
            path.display()
        ))?;
        Ok(Self { listener, path })
    }

    pub async fn serve(&self, handler: Handler) {
        let permits = Arc::new(Semaphore::new(MAX_CLIENTS));
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) => {
                    let permit = permits.clone().try_acquire_owned();
                    let handler = permit.is_ok().then(|| handler.clone());
                    tokio::spawn(async move {
                        // A client that has gone cannot be told of anything.
                        let _ = serve_client(stream, handler).await;
                        drop(permit);
                    });
                }
                Err(error) => {
                    tracing::warn!("cannot take a command: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn listen(path: &Path) -> Result<UnixListener> {
    if let Some(folder) = path.parent() {
        disk::create_folders(folder)?;
    }
    disk::if_present(fs::remove_file(path))?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    with_short_path(path, |short| socket.bind(&SockAddr::unix(short)?))?;
    // Nobody can connect before `listen`, so there is no moment at which the mode is wrong.
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    socket.listen(MAX_CLIENTS as i32)?;
    Ok(UnixListener::from_std(socket.into())?)
}

fn final_reply(outcome: Result<Value>) -> Reply {
    match outcome {
        Ok(value) => Reply::Done(value),
        Err(error) => Reply::Failed {
            kind: error.kind().name().into(),
            message: error.to_string(),
        },
    }
}

/// Starts the thread that carries out the request in `line`.
fn spawn_command(line: &[u8], handler: Option<Handler>, responder: Responder) -> Result<()> {
    let Some(handler) = handler else {
        let message = format!("{MAX_CLIENTS} commands are running already; try again later");
        return Err(Error::new(ErrorKind::Busy, message));
    };
    let Ok(request) = serde_json::from_slice(line) else {
        return Err(Error::other(
            "the daemon does not understand this command; if you have upgraded retrohost, restart it",
        ));
    };
    let runtime = tokio::runtime::Handle::current();
    base::spawn("command", move || {
        // A command may start sessions, whose supervisors are tasks.
        let _runtime = runtime.enter();
        responder.send(final_reply(contain(|| handler(request, &responder))));
    })?;
    Ok(())
}

/// Serves one client; with no `handler`, tells it that there are too many.
async fn serve_client(stream: UnixStream, handler: Option<Handler>) -> Result<()> {
    let (reader, mut writer) = stream.into_split();
    let mut reader = BufReader::new(reader).take(MAX_REQUEST_SIZE);
    let mut line = Vec::new();
    tokio::time::timeout(REQUEST_TIMEOUT, reader.read_until(b'\n', &mut line))
        .await
        .map_err(|_| Error::other("no request came"))??;

    let (replies, mut queue) = mpsc::channel(REPLY_QUEUE);
    let cancel = Cancel::default();
    let has_agreed = Arc::<AtomicBool>::default();
    let responder = Responder {
        replies,
        cancel: cancel.clone(),
        has_agreed: has_agreed.clone(),
    };
    if let Err(error) = spawn_command(&line, handler, responder) {
        return Ok(writer.write_all(&encode(&final_reply(Err(error)))?).await?);
    }
    let answer = async {
        while let Some(reply) = queue.recv().await {
            writer.write_all(&encode(&reply)?).await?;
            if matches!(reply, Reply::Done(_) | Reply::Failed { .. }) {
                break;
            }
        }
        Ok(())
    };
    let hang_up = async {
        while let Ok(GO_AHEAD) = reader.read_u8().await {
            has_agreed.store(true, Ordering::Release);
        }
        cancel.cancel();
        std::future::pending().await
    };
    let outcome = tokio::select! { outcome = answer => outcome, never = hang_up => never };
    cancel.cancel();
    outcome
}
