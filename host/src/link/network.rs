//! TCP and UDP.

use super::channel::Channel;
use super::spec::Allow;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use socket2::{Socket, TcpKeepalive};
use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

/// A machine that is switched off does not close its connection. Probing after this long notices
/// within a minute.
const IDLE_BEFORE_PROBE: Duration = Duration::from_secs(30);
const PROBE_INTERVAL: Duration = Duration::from_secs(10);
/// The kernel's shortest interval.
const URGENT_PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// The kernel closes a connection that answers neither probes nor data for this long.
const DEAD_PEER_TIMEOUT: Duration = Duration::from_secs(60);

fn explain_bind(address: SocketAddr, error: &io::Error) -> Error {
    let (kind, advice) = match error.kind() {
        io::ErrorKind::AddrInUse => (
            ErrorKind::Busy,
            "the port is taken; stop the program that has it, or choose another",
        ),
        io::ErrorKind::AddrNotAvailable => (
            ErrorKind::NotFound,
            "this computer has no such address; 0.0.0.0 means all of them",
        ),
        io::ErrorKind::PermissionDenied => (
            ErrorKind::Denied,
            "ports below 1024 need privileges; choose a higher one",
        ),
        _ => return Error::other(format!("cannot listen on {address}: {error}")),
    };
    Error::new(kind, format!("cannot listen on {address}: {advice}"))
}

pub fn listen(address: SocketAddr) -> Result<TcpListener> {
    let explained = |error| explain_bind(address, &error);
    let listener = TcpListener::bind(address).map_err(explained)?;
    listener.set_nonblocking(true).map_err(explained)?;
    Ok(listener)
}

/// The next waiting connection, if there is one and it is allowed.
pub fn accept(listener: &TcpListener, allow: &Allow) -> io::Result<Option<Tcp>> {
    let (stream, peer) = match listener.accept() {
        Ok(accepted) => accepted,
        Err(error) => match error.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::ConnectionAborted => return Ok(None),
            _ => return Err(error),
        },
    };
    if !allow.admits(peer) {
        return Ok(None);
    }
    Ok(Some(Tcp::new(stream.into(), peer)?))
}

pub struct Tcp {
    pub(super) socket: Socket,
    peer: SocketAddr,
}

impl Tcp {
    pub(super) fn new(socket: Socket, peer: SocketAddr) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true)?;
        socket.set_tcp_user_timeout(Some(DEAD_PEER_TIMEOUT))?;
        let mut connection = Self { socket, peer };
        connection.set_urgent_probing(false)?;
        Ok(connection)
    }

    #[allow(unsafe_code)]
    fn info(&self) -> Option<libc::tcp_info> {
        let mut length = size_of::<libc::tcp_info>() as libc::socklen_t;
        // SAFETY: the struct is plain integers, and the kernel fills in at most `length` bytes of
        // it.
        unsafe {
            let mut info: libc::tcp_info = std::mem::zeroed();
            let socket = self.socket.as_raw_fd();
            let status = libc::getsockopt(
                socket,
                libc::IPPROTO_TCP,
                libc::TCP_INFO,
                (&raw mut info).cast(),
                &raw mut length,
            );
            (status == 0).then_some(info)
        }
    }
}

impl AsFd for Tcp {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Channel for Tcp {
    fn peer(&self) -> String {
        self.peer.to_string()
    }

    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.socket.send_with_flags(data, libc::MSG_NOSIGNAL)
    }

    fn input_age(&self) -> Option<Duration> {
        Some(Duration::from_millis(
            self.info()?.tcpi_last_data_recv.into(),
        ))
    }

    fn silence(&self) -> Option<Duration> {
        let info = self.info()?;
        Some(Duration::from_millis(
            info.tcpi_last_data_recv.min(info.tcpi_last_ack_recv).into(),
        ))
    }

    fn set_urgent_probing(&mut self, is_urgent: bool) -> io::Result<()> {
        let probes = if is_urgent {
            TcpKeepalive::new()
                .with_time(URGENT_PROBE_INTERVAL)
                .with_interval(URGENT_PROBE_INTERVAL)
        } else {
            TcpKeepalive::new()
                .with_time(IDLE_BEFORE_PROBE)
                .with_interval(PROBE_INTERVAL)
        };
        self.socket.set_tcp_keepalive(&probes)
    }
}

pub struct Udp {
    socket: UdpSocket,
    allow: Allow,
    latest_sender: Option<SocketAddr>,
}

impl Udp {
    /// Also returns the address that was really bound.
    pub fn open(address: SocketAddr, allow: Allow) -> Result<(Self, SocketAddr)> {
        let explained = |error| explain_bind(address, &error);
        let socket = UdpSocket::bind(address).map_err(explained)?;
        socket.set_nonblocking(true).map_err(explained)?;
        let bound = socket.local_addr().map_err(explained)?;
        let udp = Self {
            socket,
            allow,
            latest_sender: None,
        };
        Ok((udp, bound))
    }
}

impl AsFd for Udp {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Channel for Udp {
    fn peer(&self) -> String {
        "whoever sends".into()
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (count, sender) = self.socket.recv_from(buffer)?;
        if count == 0 || !self.allow.admits(sender) {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        self.latest_sender = Some(sender);
        Ok(count)
    }

    /// A datagram that cannot be sent counts as lost on the way, which is no reason to close the
    /// port.
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        if let Some(sender) = self.latest_sender
            && let Err(error) = self.socket.send_to(data, sender)
        {
            tracing::warn!("a reply was not sent: {error}");
        }
        Ok(data.len())
    }
}
