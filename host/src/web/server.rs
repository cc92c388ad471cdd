//! Takes connections, within limits that no client can stretch.

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use retrohost_plugin_api::{Error, Result};
use std::net::SocketAddr;
use std::sync::mpsc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};

const MAX_CONNECTIONS: usize = 64;
const BUFFER: usize = 64 << 10;
/// For a request's head, which also ends an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// For a client that takes no more of a reply.
const SEND_TIMEOUT: Duration = Duration::from_secs(60);

/// Dropping it closes the port and every connection.
pub struct Server {
    pub asked: SocketAddr,
    pub address: SocketAddr,
    task: AbortHandle,
    closed: mpsc::Receiver<()>,
}

impl Server {
    pub fn start(asked: SocketAddr, router: Router) -> Result<Self> {
        let listener = std::net::TcpListener::bind(asked).map_err(|error| {
            Error::other(format!(
                "cannot listen on {asked} ({error}); set another `listen` in [web]"
            ))
        })?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let (alive, closed) = mpsc::channel();
        let task =
            tokio::spawn(accept(alive, TcpListener::from_std(listener)?, router)).abort_handle();
        Ok(Self {
            asked,
            address,
            task,
            closed,
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        // So that the next one can have the same port.
        let _ = self.closed.recv_timeout(Duration::from_millis(200));
    }
}

async fn accept(_alive: mpsc::Sender<()>, listener: TcpListener, router: Router) {
    let mut connections = JoinSet::new();
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(BUFFER);
    loop {
        tokio::select! {
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, _)) => {
                    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(SEND_TIMEOUT));
                    let _ = stream.set_nodelay(true);
                    let service = TowerToHyperService::new(router.clone());
                    connections.spawn(http.serve_connection(TokioIo::new(stream), service));
                }
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            },
        }
    }
}
