//! The connection to the Amiga for one call: the greeting, cancellation, and closing the link.

use super::channel::{self, Channel};
use crate::wire::entry::{Dialect, RemoteEntry};
use crate::wire::frame::{MAX_PAYLOAD_SIZE, Message, kind};
use crate::wire::payload::{self, SERVER_GREETING_PREFIX};
use retrohost_plugin_api::{Error, ErrorKind, Host, LinkKind, Result, json};
use std::cell::Cell;
use std::time::Duration;

/// As many as fit in a serial port's buffer.
const MAX_OLD_GREETINGS: usize = 160;

pub struct ConnectionOptions<'a> {
    pub password: String,
    pub timeout: Duration,
    pub retries: u32,
    /// Whether the link failed in the latest call. A serial port then still holds that call's
    /// greetings, and sends them as soon as CTS allows.
    pub link_failed: &'a Cell<bool>,
}

pub struct Amiga<'a> {
    pub(super) channel: Channel<'a>,
    pub dialect: Dialect,
    /// The volumes and images, as the server lists them.
    pub(super) volumes: Vec<RemoteEntry>,
    /// The largest payload to upload.
    pub(super) packet_size: usize,
    /// The server is waiting for the rest of an operation.
    pub(super) is_mid_operation: bool,
    /// A cancellation fails only one operation, so that later ones can clean up.
    is_cancel_reported: bool,
}

impl<'a> Amiga<'a> {
    /// Greets the Amiga and runs `work`. Nothing is remembered from the last call, because the
    /// Amiga may have been restarted since.
    pub fn with_connection<T>(
        host: &'a mut Host,
        options: &ConnectionOptions,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let greeting = payload::init(&options.password)?;
        let mut amiga = Self {
            channel: Channel::new(host, options.timeout, options.retries),
            // Until the first listing shows the dialect, send nothing that would make FTS4 exit.
            dialect: Dialect::Fts4,
            volumes: Vec::new(),
            packet_size: MAX_PAYLOAD_SIZE,
            is_mid_operation: false,
            is_cancel_reported: false,
        };
        let outcome = match amiga.open(&greeting, options.link_failed.get()) {
            Ok(()) => work(&mut amiga),
            Err(error) => Err(error),
        };
        options.link_failed.set(amiga.channel.is_broken());
        // The work is done whether or not this succeeds.
        let _ = amiga.close();
        outcome
    }

    pub fn host(&self) -> &Host {
        self.channel.host
    }

    /// Whether work on other files can go on after `error`.
    pub fn can_continue_after(&self, error: &Error) -> bool {
        let is_fatal = matches!(
            error.kind(),
            ErrorKind::Cancelled | ErrorKind::Stopped | ErrorKind::Full
        );
        !is_fatal && !self.channel.is_broken()
    }

    pub fn warn(&self, message: &str) -> Result<()> {
        self.host()
            .events
            .emit("warning", json!({ "message": message }))
    }

    /// Fails, once, if the call has been cancelled.
    pub fn check_cancel(&mut self) -> Result<()> {
        if !self.is_cancel_reported && self.host().call_cancelled() {
            self.is_cancel_reported = true;
            return Err(channel::cancelled());
        }
        Ok(())
    }

    fn open(&mut self, greeting: &[u8], expects_old_greetings: bool) -> Result<()> {
        self.greet(greeting)?;
        if expects_old_greetings {
            self.skip_replies_to_old_greetings()?;
        }
        self.list_volumes()
    }

    fn close(&mut self) -> Result<()> {
        if self.channel.is_broken() {
            return self.channel.host.link.disconnect();
        }
        // Closing a serial port too soon would lose the last acknowledgement.
        self.channel.host.link.drain()
    }

    fn greet(&mut self, greeting: &[u8]) -> Result<()> {
        let link = &self.channel.host.link;
        let things_to_check = match link.kind() {
            LinkKind::Udp => {
                return Err(Error::other(
                    "an Amiga is reached by a serial port or `tcp:HOST:356`; change the link",
                ));
            }
            LinkKind::Tcp => "the address, the `password`,".into(),
            _ => format!(
                "the cable (null modem, with RTS and CTS), the baud rate ({} here),",
                link.baud().unwrap_or(0)
            ),
        };
        match self.connect_and_send_greeting(greeting) {
            Ok(reply) if reply.payload.starts_with(SERVER_GREETING_PREFIX) => Ok(()),
            Ok(_) => Err(Error::other(
                "the reply is from neither AExplorer nor FTS4; check the link",
            )),
            Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Stopped) => {
                Err(error)
            }
            Err(error) => {
                let message = format!(
                    "the Amiga does not answer ({error}); check {things_to_check} and that its \
                     server, AExplorer or FTS4, is running"
                );
                Err(Error::new(error.kind(), message))
            }
        }
    }

    fn connect_and_send_greeting(&mut self, greeting: &[u8]) -> Result<Message> {
        self.channel.connect()?;
        match self.send_and_receive(kind::INIT, greeting) {
            // A connection from before a restart of the Amiga breaks when it is first used.
            Err(error) if error.is(ErrorKind::Disconnected) => {
                self.channel.connect()?;
                self.send_and_receive(kind::INIT, greeting)
            }
            other => other,
        }
    }

    fn skip_replies_to_old_greetings(&mut self) -> Result<()> {
        for _ in 0..MAX_OLD_GREETINGS {
            if self.channel.receive_optional()?.is_none() {
                break;
            }
        }
        Ok(())
    }
}
