//! The two connections to the server.

use crate::radio::{State, set_state};
use crate::{KEY, now, until};
use core::cell::Cell;
use core::time::Duration;
use embassy_futures::select::select;
use embassy_net::dns::DnsQueryType;
use embassy_net::tcp::{self, TcpSocket};
use embassy_net::{IpAddress, IpEndpoint, Stack};
use embassy_time::Timer;
use retrohost_virtdisk_bridge::settings::WifiSettings;
use retrohost_virtdisk_bridge::{Down, Line};
use retrohost_virtdisk_wire::{CONTROL_PORT_OFFSET, Key};

const KEEP_ALIVE: embassy_time::Duration = embassy_time::Duration::from_secs(5);
const SILENCE: embassy_time::Duration = embassy_time::Duration::from_secs(15);
const PAUSE_MS: u64 = 20;

/// The main port, once [`control`] has looked the server up.
pub type Endpoint = Cell<Option<IpEndpoint>>;

/// The main connection. It is made when a request needs it.
pub struct Connection<'a> {
    socket: TcpSocket<'a>,
    server: &'a Endpoint,
}

impl<'a> Connection<'a> {
    /// Each buffer should hold two messages.
    pub fn new(stack: Stack<'a>, [input, output]: [&'a mut [u8]; 2], server: &'a Endpoint) -> Self {
        let mut socket = TcpSocket::new(stack, input, output);
        socket.set_nagle_enabled(false);
        Self { socket, server }
    }

    async fn try_send(&mut self, mut bytes: &[u8]) -> Option<()> {
        if self.socket.state() != tcp::State::Established {
            self.socket.abort();
            self.socket.connect(self.server.get()?).await.ok()?;
        }
        while !bytes.is_empty() {
            bytes = &bytes[self.socket.write(bytes).await.ok()?..];
        }
        Some(())
    }
}

impl Line for Connection<'_> {
    fn now(&self) -> Duration {
        now()
    }

    async fn send(&mut self, bytes: &[u8], deadline: Duration) -> Result<(), Down> {
        if until(deadline, self.try_send(bytes)).await?.is_some() {
            return Ok(());
        }
        Timer::after_millis(PAUSE_MS).await;
        Err(Down)
    }

    async fn receive(&mut self, buffer: &mut [u8], deadline: Duration) -> Result<usize, Down> {
        until(deadline, self.socket.read(buffer))
            .await?
            .ok()
            .filter(|&count| count > 0)
            .ok_or(Down)
    }

    fn hang_up(&mut self) {
        self.socket.abort();
    }
}

/// Keeps the control port connected, and passes its keys on. Unlike on the stock bridge, sectors never wait for it.
pub async fn control(stack: Stack<'_>, settings: &WifiSettings, server: &Endpoint) -> ! {
    loop {
        stack.wait_link_up().await;
        stack.wait_config_up().await;
        let session = async {
            set_state(listen(stack, settings, server).await);
            Timer::after_secs(1).await;
        };
        select(session, stack.wait_link_down()).await;
    }
}

/// Says why it ended.
async fn listen(stack: Stack<'_>, settings: &WifiSettings, server: &Endpoint) -> State {
    let address: Option<IpAddress> = stack
        .dns_query(&settings.server, DnsQueryType::A)
        .await
        .ok()
        .and_then(|found| found.first().copied());
    let Some(address) = address else {
        return State::NoSuchServer;
    };
    server.set(Some((address, settings.port).into()));
    set_state(State::NoServer);
    let (mut input, mut output, mut message) = ([0; 64], [0; 16], [0; 10]);
    let mut socket = TcpSocket::new(stack, &mut input, &mut output);
    socket.set_keep_alive(Some(KEEP_ALIVE));
    socket.set_timeout(Some(SILENCE));
    if socket
        .connect((address, settings.port + CONTROL_PORT_OFFSET))
        .await
        .is_ok()
    {
        set_state(State::Connected);
        while let Ok(count @ 1..) = socket.read(&mut message).await {
            message[..count]
                .iter()
                .filter_map(|&letter| Key::from_letter(letter))
                .for_each(|key| KEY.signal(key));
        }
    }
    State::NoServer
}
