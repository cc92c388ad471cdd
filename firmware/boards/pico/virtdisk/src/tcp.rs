//! The two connections to the server.

use crate::radio::{State, set_state};
use crate::{KEY, now, with_deadline};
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
const CONTROL_TIMEOUT: embassy_time::Duration = embassy_time::Duration::from_secs(15);
/// The pause after a failure to send, before the next try.
const RETRY_DELAY_MS: u64 = 20;

/// The main port, once [`control`] has looked the server up.
pub type Endpoint = Cell<Option<IpEndpoint>>;

/// The main connection. It is made when a request needs it.
pub struct Connection<'a> {
    socket: TcpSocket<'a>,
    server: &'a Endpoint,
}

impl<'a> Connection<'a> {
    /// Each buffer should hold two messages.
    pub fn new(
        stack: Stack<'a>,
        input: &'a mut [u8],
        output: &'a mut [u8],
        server: &'a Endpoint,
    ) -> Self {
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
            let count = self.socket.write(bytes).await.ok()?;
            bytes = &bytes[count..];
        }
        Some(())
    }
}

impl Line for Connection<'_> {
    fn now(&self) -> Duration {
        now()
    }

    async fn send(&mut self, bytes: &[u8], deadline: Duration) -> Result<(), Down> {
        if with_deadline(deadline, self.try_send(bytes))
            .await?
            .is_some()
        {
            return Ok(());
        }
        Timer::after_millis(RETRY_DELAY_MS).await;
        Err(Down)
    }

    async fn receive(&mut self, buffer: &mut [u8], deadline: Duration) -> Result<usize, Down> {
        match with_deadline(deadline, self.socket.read(buffer)).await? {
            Ok(0) | Err(_) => Err(Down),
            Ok(count) => Ok(count),
        }
    }

    fn hang_up(&mut self) {
        self.socket.abort();
    }
}

/// Keeps the control port connected, and passes its keys on. Unlike on the stock bridge, sectors
/// never wait for it.
pub async fn control(stack: Stack<'_>, settings: &WifiSettings, server: &Endpoint) -> ! {
    loop {
        stack.wait_link_up().await;
        stack.wait_config_up().await;
        let session = async {
            set_state(receive_keys(stack, settings, server).await);
            Timer::after_secs(1).await;
        };
        select(session, stack.wait_link_down()).await;
    }
}

/// Looks the server up, and reads keys from its control port. Returns why that ended.
async fn receive_keys(stack: Stack<'_>, settings: &WifiSettings, server: &Endpoint) -> State {
    let address: Option<IpAddress> = match stack.dns_query(&settings.server, DnsQueryType::A).await
    {
        Ok(addresses) => addresses.first().copied(),
        Err(_) => None,
    };
    let Some(address) = address else {
        return State::NoSuchServer;
    };
    server.set(Some((address, settings.port).into()));
    set_state(State::NoServer);
    let mut input = [0; 64];
    let mut output = [0; 16];
    let mut message = [0; 10];
    let mut socket = TcpSocket::new(stack, &mut input, &mut output);
    socket.set_keep_alive(Some(KEEP_ALIVE));
    socket.set_timeout(Some(CONTROL_TIMEOUT));
    let control_port = settings.port + CONTROL_PORT_OFFSET;
    if socket.connect((address, control_port)).await.is_ok() {
        set_state(State::Connected);
        while let Ok(count @ 1..) = socket.read(&mut message).await {
            for &letter in &message[..count] {
                if let Some(key) = Key::from_letter(letter) {
                    KEY.signal(key);
                }
            }
        }
    }
    State::NoServer
}
