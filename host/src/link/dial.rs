//! Outgoing TCP connections, made without blocking the session's thread.

use super::network::Tcp;
use super::waker::Deadline;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use rustix::event::PollFlags;
use socket2::{Domain, Socket, Type};
use std::io::{self, PipeReader};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// An outgoing connection that is not made yet.
pub struct Dial {
    /// As `HOST:PORT`.
    name: String,
    stage: Stage,
}

enum Stage {
    /// A thread is looking the name up, and closes the pipe when it is done. The resolver has
    /// timeouts of its own, so a link never has two such threads.
    Resolving {
        done: PipeReader,
        addresses: Receiver<io::Result<Vec<SocketAddr>>>,
    },
    /// `untried` holds the host's other addresses, the next one last.
    Connecting {
        pending: Tcp,
        deadline: Instant,
        untried: Vec<SocketAddr>,
    },
}

pub enum Progress {
    Connected(Tcp),
    Pending(Dial),
}

impl Dial {
    pub fn start(host: &str, port: u16) -> Result<Self> {
        let name = format!("{host}:{port}");
        if let Ok(address) = host.parse::<IpAddr>() {
            return Self::connect(
                name,
                vec![(address, port).into()],
                io::ErrorKind::NotFound.into(),
            );
        }
        let host = host.to_owned();
        Self::resolve(name, move || Ok((host, port).to_socket_addrs()?.collect()))
    }

    fn resolve(
        name: String,
        look_up: impl FnOnce() -> io::Result<Vec<SocketAddr>> + Send + 'static,
    ) -> Result<Self> {
        let (done, busy) = io::pipe()?;
        let (sender, addresses) = mpsc::channel();
        crate::base::spawn("resolver", move || {
            // The session may have ended meanwhile.
            let _ = sender.send(look_up());
            drop(busy);
        })?;
        Ok(Self {
            name,
            stage: Stage::Resolving { done, addresses },
        })
    }

    /// Begins to connect to the next of `untried` that allows it. `failure` is reported if none is
    /// left to try.
    fn connect(name: String, mut untried: Vec<SocketAddr>, mut failure: io::Error) -> Result<Self> {
        while let Some(address) = untried.pop() {
            match begin_connecting(address) {
                Ok(pending) => {
                    let deadline = Instant::now() + CONNECT_TIMEOUT;
                    return Ok(Self {
                        name,
                        stage: Stage::Connecting {
                            pending,
                            deadline,
                            untried,
                        },
                    });
                }
                Err(error) => failure = error,
            }
        }
        let advice = "check that the machine is on and its server is running";
        Err(Error::new(
            ErrorKind::Disconnected,
            format!("cannot connect to {name} ({}); {advice}", failure.kind()),
        ))
    }

    /// What to wait for before [`advance`](Self::advance).
    pub fn source(&self) -> (BorrowedFd<'_>, PollFlags) {
        match &self.stage {
            Stage::Resolving { done, .. } => (done.as_fd(), PollFlags::IN),
            Stage::Connecting { pending, .. } => (pending.as_fd(), PollFlags::OUT),
        }
    }

    pub fn deadline(&self) -> Deadline {
        match self.stage {
            Stage::Resolving { .. } => None,
            Stage::Connecting { deadline, .. } => Some(deadline),
        }
    }

    /// Call when the source is ready or the deadline has passed.
    pub fn advance(self) -> Result<Progress> {
        let Self { name, stage } = self;
        let next = match stage {
            Stage::Resolving { addresses, .. } => {
                let found = addresses
                    .try_recv()
                    .unwrap_or_else(|error| Err(io::Error::other(error)));
                let mut found = found.map_err(|error| {
                    let host = name.rsplit_once(':').map_or(&*name, |(host, _)| host);
                    Error::new(
                        ErrorKind::NotFound,
                        format!("cannot find the host {host} ({error}); check its name"),
                    )
                })?;
                found.reverse();
                Self::connect(name, found, io::ErrorKind::NotFound.into())
            }
            Stage::Connecting {
                pending, untried, ..
            } => match check_connected(&pending.socket) {
                Ok(()) => return Ok(Progress::Connected(pending)),
                Err(failure) => Self::connect(name, untried, failure),
            },
        };
        next.map(Progress::Pending)
    }
}

fn begin_connecting(address: SocketAddr) -> io::Result<Tcp> {
    let pending = Tcp::new(
        Socket::new(Domain::for_address(address), Type::STREAM, None)?,
        address,
    )?;
    match pending.socket.connect(&address.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(pending),
    }
}

fn check_connected(socket: &Socket) -> io::Result<()> {
    if let Some(error) = socket.take_error()? {
        return Err(error);
    }
    match (socket.peer_addr(), socket.local_addr()) {
        // Dialling a closed local port often enough ends in a socket that is connected to itself.
        (Ok(peer), Ok(local)) if peer != local => Ok(()),
        _ => Err(io::ErrorKind::TimedOut.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rustix::event::{PollFd, Timespec, poll};
    use std::net::TcpListener;

    fn is_ready(dial: &Dial, seconds: i64) -> bool {
        let (descriptor, flags) = dial.source();
        let timeout = Timespec {
            tv_sec: seconds,
            tv_nsec: 0,
        };
        poll(&mut [PollFd::new(&descriptor, flags)], Some(&timeout)).unwrap() == 1
    }

    #[test]
    fn a_slow_name_server_does_not_block_the_caller() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (answer, question) = mpsc::channel();
        let dial = Dial::resolve("amiga:356".into(), move || {
            Ok(vec![question.recv().unwrap()])
        })
        .unwrap();
        assert!(!is_ready(&dial, 0));

        answer.send(listener.local_addr().unwrap()).unwrap();
        assert!(is_ready(&dial, 30));
        let Progress::Pending(dial) = dial.advance().unwrap() else {
            panic!("connected too soon")
        };
        assert!(is_ready(&dial, 30));
        assert!(matches!(dial.advance(), Ok(Progress::Connected(_))));
    }

    #[test]
    fn an_unknown_name_is_reported() {
        let dial =
            Dial::resolve("amiga:356".into(), || Err(io::Error::other("no such name"))).unwrap();
        assert!(is_ready(&dial, 30));
        let error = dial.advance().err().unwrap();
        assert_eq!(
            error.to_string(),
            "cannot find the host amiga (no such name); check its name"
        );
    }
}
