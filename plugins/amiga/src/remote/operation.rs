//! Single operations, each from its request to its CLOSE, in both dialects. Paths are in the
//! server's own form. Those that move data are in [`transfer`](super::transfer).

use super::Amiga;
use crate::wire::entry::{self, Dialect};
use crate::wire::frame::{MAX_PAYLOAD_SIZE, Message, kind};
use crate::wire::payload::{self, status};
use crate::wire::{read_u32, text_fields};
use retrohost_amigados::attributes::{Attributes, Flags};
use retrohost_plugin_api::{Error, ErrorKind, Result};

const MAX_FORMAT_STEPS: u32 = 1 << 20;

impl Amiga<'_> {
    /// Runs `body` as one operation, and closes that whether or not it succeeded.
    pub(super) fn operation<T>(&mut self, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outcome = body(self);
        if self.channel.is_broken() {
            return outcome;
        }
        let was_abandoned = std::mem::take(&mut self.is_mid_operation);
        if was_abandoned && self.dialect == Dialect::Cloanto {
            self.channel.send(kind::CANCEL, &[])?;
        }
        let closed = self.send_and_receive(kind::CLOSE, &[])?;
        self.channel.flush_ack()?;

        // Our reason for abandoning the operation says more than the status that resulted.
        if was_abandoned && outcome.is_err() {
            return outcome;
        }
        match read_u32(&closed.payload, 0).unwrap_or(status::OK) {
            status::OK => outcome,
            status::NOT_FOUND => Err(Error::new(ErrorKind::NotFound, "the Amiga cannot find it")),
            status::TIMED_OUT => Err(Error::other("the Amiga timed out; try again")),
            other => Err(refused().about(format_args!("error {other}"))),
        }
    }

    pub(super) fn send_and_receive(&mut self, kind: u16, payload: &[u8]) -> Result<Message> {
        // A longer payload would make FTS4 exit.
        if payload.len() > MAX_PAYLOAD_SIZE {
            return Err(Error::other("the path is too long; shorten a name in it"));
        }
        self.channel.send(kind, payload)?;
        self.channel.receive()
    }

    /// Returns the payload of `reply`, which must be of the `expected` kind.
    pub(super) fn check_reply(&mut self, reply: Message, expected: u16) -> Result<Vec<u8>> {
        if reply.kind == expected {
            return Ok(reply.payload);
        }
        match reply.kind {
            kind::CANCEL | kind::END | kind::EXISTS | kind::INIT => {
                // From Cloanto's server, EXISTS is a question that waits for an answer.
                self.is_mid_operation =
                    reply.kind == kind::EXISTS && self.dialect == Dialect::Cloanto;
                Err(refused())
            }
            _ => Err(unexpected_reply()),
        }
    }

    /// Sends a frame and returns the payload of the reply, which must be of the `expected` kind.
    pub(super) fn exchange(&mut self, kind: u16, payload: &[u8], expected: u16) -> Result<Vec<u8>> {
        let reply = self.send_and_receive(kind, payload)?;
        self.check_reply(reply, expected)
    }

    fn receive_expected(&mut self, expected: u16) -> Result<Vec<u8>> {
        let reply = self.channel.receive()?;
        self.check_reply(reply, expected)
    }

    /// Runs an operation that consists of one request.
    pub(super) fn command(&mut self, kind: u16, payload: &[u8]) -> Result<()> {
        self.operation(|amiga| {
            amiga.exchange(kind, payload, kind::NEXT)?;
            Ok(())
        })
    }

    pub fn set_attributes(&mut self, path: &str, flags: Flags, comment: &str) -> Result<()> {
        self.command(kind::ATTR, &payload::attr(path, flags, comment)?)
    }

    pub fn request_rename(&mut self, path: &str, new_name: &str) -> Result<()> {
        self.command(kind::RENAME, &text_fields(&[path, new_name])?)
    }

    /// Cloanto's server may not answer, so only a listing shows whether this worked.
    pub(super) fn request_directory(&mut self, path: &str) -> Result<()> {
        let request = entry::write_request(path, None, &Attributes::default())?;
        if self.dialect == Dialect::Fts4 {
            return self.command(kind::WRITE, &request);
        }
        self.operation(|amiga| {
            amiga.channel.send(kind::WRITE, &request)?;
            if let Some(reply) = amiga.channel.receive_optional()? {
                amiga.check_reply(reply, kind::NEXT)?;
            }
            Ok(())
        })
    }

    /// Calls `on_progress` with the number of steps done, and the number of steps in all.
    pub(super) fn request_format(
        &mut self,
        device: &str,
        label: &str,
        on_progress: &mut dyn FnMut(u32, u32),
    ) -> Result<()> {
        let request = payload::format(device, label)?;
        self.operation(|amiga| {
            let reply = amiga.send_and_receive(kind::FORMAT, &request)?;
            if reply.kind == kind::EXISTS {
                // The Amiga asks whether to erase the disk, and this says yes.
                amiga.channel.send(kind::NEXT, &[])?;
            } else {
                amiga.check_reply(reply, kind::NEXT)?;
            }
            amiga.is_mid_operation = true;
            let steps_payload = amiga.receive_expected(kind::STEPS)?;
            let steps = read_u32(&steps_payload, 0).ok_or_else(unexpected_reply)?;
            if steps > MAX_FORMAT_STEPS {
                return Err(unexpected_reply());
            }
            for step in 1..=steps {
                amiga.receive_expected(kind::NEXT)?;
                amiga.check_cancel()?;
                amiga.channel.send(kind::NEXT, &[])?;
                on_progress(step, steps);
            }
            amiga.is_mid_operation = false;
            Ok(())
        })
    }
}

fn refused() -> Error {
    Error::other(
        "the Amiga refused; it may be missing, protected or in use, or the disk full or unreadable",
    )
}

pub(super) fn unexpected_reply() -> Error {
    Error::other("unexpected reply from the Amiga, since a frame was lost or repeated; try again")
}
