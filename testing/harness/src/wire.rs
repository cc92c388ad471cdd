//! A machine's end of a link.

use crate::TIMEOUT;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::{pty, termios};
use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub struct Wire {
    pub file: File,
    /// A pseudo-terminal's other end, held so that ours outlives the program that opens it.
    _far_end: Option<File>,
    timing: Mutex<Timing>,
}

#[derive(Default)]
struct Timing {
    /// When the latest request went, unless it has been answered.
    asked: Option<Instant>,
    slowest_reply: Duration,
}

fn port_of(link: &str) -> u16 {
    link.rsplit(':').next().unwrap().parse().unwrap()
}

impl From<TcpStream> for Wire {
    fn from(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        Self::new(stream)
    }
}

impl From<UnixStream> for Wire {
    fn from(stream: UnixStream) -> Self {
        Self::new(stream)
    }
}

impl Wire {
    fn new(file: impl Into<OwnedFd>) -> Self {
        Self {
            file: file.into().into(),
            _far_end: None,
            timing: Mutex::default(),
        }
    }

    /// The longest time from a request to the first byte of its reply, since the last call.
    pub fn take_slowest_reply(&self) -> Duration {
        std::mem::take(&mut self.timing.lock().unwrap().slowest_reply)
    }

    /// A new serial line, and the device at its other end.
    pub fn pty() -> (Self, PathBuf) {
        let flags = pty::OpenptFlags::RDWR | pty::OpenptFlags::NOCTTY | pty::OpenptFlags::CLOEXEC;
        let ours = pty::openpt(flags).unwrap();
        pty::unlockpt(&ours).unwrap();
        let name = pty::ptsname(&ours, Vec::new()).unwrap();
        let device = PathBuf::from(name.into_string().unwrap());
        let wire = Self {
            _far_end: Some(Self::open(&device).file),
            ..Self::new(ours)
        };
        (wire, device)
    }

    /// Opens a terminal device, raw.
    pub fn open(device: &Path) -> Self {
        let file = rustix::fs::open(
            device,
            OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
            Mode::empty(),
        )
        .unwrap();
        let mut settings = termios::tcgetattr(&file).unwrap();
        settings.make_raw();
        termios::tcsetattr(&file, termios::OptionalActions::Now, &settings).unwrap();
        Self::new(file)
    }

    /// Connects on loopback to the port that `link` ends in.
    pub fn tcp(link: &str) -> Self {
        TcpStream::connect(("127.0.0.1", port_of(link)))
            .unwrap()
            .into()
    }

    /// As [`tcp`](Self::tcp), for datagrams from the loopback address `from`.
    pub fn udp(link: &str, from: &str) -> Self {
        let socket = UdpSocket::bind((from, 0)).unwrap();
        socket.connect(("127.0.0.1", port_of(link))).unwrap();
        Self::new(socket)
    }

    pub fn settings(&self) -> termios::Termios {
        termios::tcgetattr(&self.file).unwrap()
    }

    pub fn send(&self, bytes: &[u8]) {
        self.try_send(bytes).unwrap();
    }

    pub fn try_send(&self, bytes: &[u8]) -> io::Result<()> {
        self.timing.lock().unwrap().asked = Some(Instant::now());
        (&self.file).write_all(bytes)
    }

    /// The first bytes to arrive, up to `max` of them.
    pub fn try_read_some(&self, max: usize, timeout: Duration) -> io::Result<Vec<u8>> {
        let timeout = Timespec::try_from(timeout).unwrap();
        let ready = poll(
            &mut [PollFd::new(&self.file, PollFlags::IN)],
            Some(&timeout),
        )?;
        if ready == 0 {
            return Err(io::ErrorKind::TimedOut.into());
        }
        let mut timing = self.timing.lock().unwrap();
        if let Some(asked) = timing.asked.take() {
            timing.slowest_reply = timing.slowest_reply.max(asked.elapsed());
        }
        drop(timing);
        let mut bytes = vec![0; max];
        match (&self.file).read(&mut bytes)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            count => Ok(bytes[..count].to_vec()),
        }
    }

    pub fn try_read(&self, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while bytes.len() < count {
            bytes.extend(self.try_read_some(count - bytes.len(), TIMEOUT)?);
        }
        Ok(bytes)
    }

    #[track_caller]
    pub fn read(&self, count: usize) -> Vec<u8> {
        self.try_read(count).unwrap()
    }

    /// Waits until the other end has closed the connection, having sent nothing.
    #[track_caller]
    pub fn expect_closed(&self) {
        assert_ne!(
            self.try_read(1).unwrap_err().kind(),
            io::ErrorKind::TimedOut
        );
    }
}
