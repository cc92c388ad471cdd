//! The byte stream or datagrams to a machine, kept open through unplugging and redialling.
//!
//! A [`Link`] lives on its session's thread and has none of its own: it opens, accepts and redials
//! while the plugin waits on it.

mod accepting;
mod channel;
mod dial;
mod driver;
mod monitor;
mod network;
mod ports;
mod pty;
mod serial;
mod spec;
mod traffic;
mod waker;

pub use channel::Line;
pub use monitor::{Monitor, Traced};
pub use ports::{PortInfo, ports};
pub use spec::{Allow, LinkSpec};
pub use waker::{Deadline, MAX_SIDE_LINKS, Waker, deadline_in, earliest, has_passed};

use accepting::NextClient;
use channel::Channel;
use dial::{Dial, Progress};
use retrohost_plugin_api::{Error, ErrorKind, Flow, LinkKind, Result};
use rustix::event::PollFlags;
use std::net::{SocketAddr, TcpListener};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};
use waker::Sources;

const RETRY_DELAY: Duration = Duration::from_millis(500);

/// A change of connection that the plugin has yet to be told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    Connected,
    Disconnected,
}

/// How a blocked link is interrupted: `waker` ends the wait, and an error from `check` ends the
/// operation.
pub struct Interrupt<'a> {
    pub waker: &'a Waker,
    pub check: &'a dyn Fn() -> Result<()>,
}

/// Told when the link comes (`true`, and the other end) or goes (`false`, and why).
pub type OnChange = Box<dyn Fn(bool, &str) + Send>;

pub struct Link {
    spec: LinkSpec,
    allow: Allow,
    line: Line,
    /// A new client replaces the present one, instead of waiting for it.
    newest_wins: bool,
    monitor: Arc<Monitor>,
    on_change: OnChange,

    listener: Option<TcpListener>,
    next_client: Option<NextClient>,
    /// When the present client got its turn, if it had to wait for that.
    turn_began: Option<Instant>,
    dial: Option<Dial>,
    channel: Option<Box<dyn Channel>>,
    retry_at: Instant,
    last_read: Instant,
    /// The plugin may use a channel only once it knows of it, so that an answer meant for one
    /// client never reaches the next.
    announced: bool,
    loss_unannounced: bool,
}

impl Link {
    pub fn new(spec: LinkSpec, allow: Allow, monitor: Arc<Monitor>, on_change: OnChange) -> Self {
        Self {
            spec,
            allow,
            line: Line {
                baud: 9600,
                flow: Flow::None,
            },
            newest_wins: true,
            monitor,
            on_change,
            listener: None,
            next_client: None,
            turn_began: None,
            dial: None,
            channel: None,
            retry_at: Instant::now(),
            last_read: Instant::now(),
            announced: false,
            loss_unannounced: false,
        }
    }

    /// Readies the link for a new run of a plugin. An open connection stays open.
    pub fn reset_for_plugin(&mut self, line: Line, newest_wins: bool) {
        self.newest_wins = newest_wins;
        self.announced = false;
        self.loss_unannounced = false;
        if let Err(error) = self.set_line(line) {
            self.disconnect(&error.to_string());
        }
    }

    /// A second listener, `port_offset` above this one.
    pub fn open_side_link(&self, port_offset: u16) -> Result<Self> {
        let Some(address) = self.side_address(port_offset) else {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "only a tcp-listen link below port 65535 can have a second port",
            ));
        };
        let mut side = Self::new(
            LinkSpec::TcpListen(address),
            self.allow.clone(),
            Arc::default(),
            Box::new(|_, _| ()),
        );
        side.open()?;
        Ok(side)
    }

    fn side_address(&self, port_offset: u16) -> Option<SocketAddr> {
        let own = if let Some(listener) = &self.listener
            && let Ok(bound) = listener.local_addr()
        {
            bound
        } else if let LinkSpec::TcpListen(address) = self.spec {
            address
        } else {
            return None;
        };
        let port = own.port().checked_add(port_offset)?;
        Some(SocketAddr::new(own.ip(), port))
    }

    pub fn kind(&self) -> LinkKind {
        self.spec.kind()
    }

    pub fn line(&self) -> Line {
        self.line
    }

    pub fn set_line(&mut self, line: Line) -> Result<()> {
        if let Some(channel) = &mut self.channel {
            let warning = channel.set_line(line)?;
            if let Some(warning) = &warning {
                tracing::warn!("{warning}");
            }
            self.monitor.update(|state| state.warning = warning);
        }
        self.line = line;
        Ok(())
    }

    pub fn noise(&self, count: usize) {
        self.monitor.noise(count as u64, self.kind());
    }

    /// Opens the port, binds the address or begins to dial, unless that is done. After a failure
    /// the link goes on trying by itself.
    pub fn open(&mut self) -> Result<()> {
        if self.is_open() {
            return Ok(());
        }
        let opened = self.try_open();
        if let Err(error) = &opened {
            self.note_failure(error);
        }
        opened
    }

    fn is_open(&self) -> bool {
        self.channel.is_some() || self.listener.is_some() || self.dial.is_some()
    }

    fn try_open(&mut self) -> Result<()> {
        match self.spec.clone() {
            LinkSpec::Serial(path) => self.adopt(serial::Port::open(&path, self.line)?)?,
            LinkSpec::Pty(path) => self.adopt(pty::Pty::open(&path)?)?,
            LinkSpec::Tcp { host, port } => self.dial = Some(Dial::start(&host, port)?),
            LinkSpec::TcpListen(address) => {
                let listener = network::listen(address)?;
                self.note_listening(&LinkSpec::TcpListen(listener.local_addr()?));
                self.listener = Some(listener);
            }
            LinkSpec::UdpListen(address) => {
                let (socket, address) = network::Udp::open(address, self.allow.clone())?;
                self.note_listening(&LinkSpec::UdpListen(address));
                self.adopt(socket)?;
            }
        }
        Ok(())
    }

    fn note_listening(&self, address: &LinkSpec) {
        self.monitor.update(|state| {
            state.address = Some(address.to_string());
            state.listening = true;
            state.problem = None;
        });
    }

    /// Puts the next try off. Returns whether the failure differs from the one before.
    fn note_failure(&mut self, error: &Error) -> bool {
        self.retry_at = Instant::now() + RETRY_DELAY;
        let problem = error.to_string();
        let previous = self
            .monitor
            .update(|state| state.problem.replace(problem.clone()));
        previous != Some(problem)
    }

    fn adopt(&mut self, channel: impl Channel + 'static) -> Result<()> {
        self.disconnect("a new connection replaced it");
        let peer = channel.peer();
        self.channel = Some(Box::new(channel));
        if let Err(error) = self.set_line(self.line) {
            self.channel = None;
            return Err(error);
        }
        // Datagrams have no connection to show.
        let shown = if self.kind() == LinkKind::Udp {
            None
        } else {
            Some(peer.clone())
        };
        self.monitor.update(|state| {
            state.peer = shown;
            state.problem = None;
        });
        (self.on_change)(true, &peer);
        Ok(())
    }

    /// Closes the present connection, if there is one, and gives the error for whoever was using
    /// it.
    pub fn disconnect(&mut self, reason: &str) -> Error {
        if self.channel.take().is_some() {
            // The plugin is told of the loss only if it knew of the connection.
            if self.announced {
                self.announced = false;
                self.loss_unannounced = true;
            }
            // An emulator that is restarted at once must find its pseudo-terminal.
            if self.listener.is_none() && !matches!(self.spec, LinkSpec::Pty(_)) {
                self.retry_at = Instant::now() + RETRY_DELAY;
            }
            self.monitor.update(|state| state.peer = None);
            (self.on_change)(false, reason);
        }
        Error::new(
            ErrorKind::Disconnected,
            format!("the link went down: {reason}"),
        )
    }

    pub fn take_notice(&mut self) -> Option<Notice> {
        if self.loss_unannounced {
            self.loss_unannounced = false;
            Some(Notice::Disconnected)
        } else if self.channel.is_some() && !self.announced {
            self.announced = true;
            Some(Notice::Connected)
        } else {
            None
        }
    }

    /// Blocks once, until there is input, `waker` wakes or `deadline` passes, and looks after the
    /// connections of this link and of `sides` meanwhile. True if there is input.
    pub fn await_input(&mut self, sides: &mut [Self], waker: &Waker, deadline: Deadline) -> bool {
        self.block(PollFlags::IN, sides, waker, deadline)
    }

    fn block(
        &mut self,
        wanted: PollFlags,
        sides: &mut [Self],
        waker: &Waker,
        deadline: Deadline,
    ) -> bool {
        let now = Instant::now();
        // The first source is this link's channel. Then comes one for each link, on which its next
        // connection shows.
        let mut sources = Sources::default();
        if let Some(channel) = &self.channel {
            sources[0] = Some((channel.as_fd(), wanted));
        }
        let links = || std::iter::once(&*self).chain(sides.iter());
        for (source, link) in sources[1..].iter_mut().zip(links()) {
            *source = link.connection_source(now);
        }
        let mut wake_at = deadline;
        for link in links() {
            wake_at = earliest(wake_at, link.next_timer(now));
        }
        let [has_input, ready @ ..] = waker.poll(&sources, wake_at);

        for (link, is_ready) in std::iter::once(&mut *self).chain(sides).zip(ready) {
            if let Err(error) = link.advance_connection(is_ready)
                && link.note_failure(&error)
            {
                tracing::warn!("{error}");
            }
        }
        has_input && self.announced
    }

    /// The descriptor on which the next connection will show.
    fn connection_source(&self, now: Instant) -> Option<(BorrowedFd<'_>, PollFlags)> {
        if let Some(next_client) = &self.next_client {
            return Some(next_client.source());
        }
        match &self.listener {
            Some(listener) if now >= self.retry_at => Some((listener.as_fd(), PollFlags::IN)),
            _ => self.dial.as_ref().map(Dial::source),
        }
    }

    /// When [`advance_connection`](Self::advance_connection) has something to do, even if no
    /// descriptor is ready.
    fn next_timer(&self, now: Instant) -> Deadline {
        if let Some(dial) = &self.dial {
            dial.deadline()
        } else if self.next_client.is_some() && self.channel.is_some() {
            Some(now + accepting::CHECK_INTERVAL)
        } else if self.next_client.is_some() {
            Some(now)
        } else if !self.is_open() || now < self.retry_at {
            Some(self.retry_at)
        } else {
            None
        }
    }

    /// Goes on with dialling, accepting or reopening. `is_ready` is about the
    /// [`connection_source`](Self::connection_source).
    fn advance_connection(&mut self, is_ready: bool) -> Result<()> {
        if let Some(dial) = self
            .dial
            .take_if(|dial| is_ready || has_passed(dial.deadline()))
        {
            match dial.advance()? {
                Progress::Connected(connection) => self.adopt(connection)?,
                Progress::Pending(next) => self.dial = Some(next),
            }
        } else if self.listener.is_some() {
            self.update_clients(is_ready)?;
        } else if !self.is_open() && Instant::now() >= self.retry_at {
            self.try_open()?;
        }
        Ok(())
    }

    /// Waits for a connection and announces it. The error says why there is none.
    pub fn connect(&mut self, deadline: Deadline, interrupt: &Interrupt<'_>) -> Result<()> {
        // Somebody wants it now, so neither an old failure nor the pause after it counts.
        if !self.is_open() {
            self.monitor.update(|state| state.problem = None);
            self.open()?;
        }
        let mut until = Some(Instant::now());
        loop {
            self.block(PollFlags::IN, &mut [], interrupt.waker, until);
            if self.channel.is_some() {
                self.announced = true;
                self.loss_unannounced = false;
                return Ok(());
            }
            (interrupt.check)()?;
            if !self.is_open() || has_passed(deadline) {
                let problem = self.monitor.state().problem;
                let problem =
                    problem.unwrap_or_else(|| format!("nothing is connected to {}", self.spec));
                return Err(Error::new(ErrorKind::Disconnected, problem));
            }
            until = deadline;
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.disconnect("the session ended");
    }
}
