//! Single operations, each from its request to its CLOSE, in both dialects. Paths are as the server wants them.

use super::channel::{self, Channel};
use crate::wire::entry::{self, Dialect, RemoteEntry};
use crate::wire::frame::{Message, PACKET, kind, word};
use retrohost_amigados::attributes::{Attributes, Flags};
use retrohost_amigados::text;
use retrohost_plugin_api::{Error, ErrorKind, Host, LinkKind, Result, json};
use std::cell::Cell;
use std::time::Duration;

/// About 70,000 entries.
const MAX_LISTING_SIZE: usize = 4 << 20;
/// FTS4 cuts a listing at 16384 bytes without a word, so one that has no room for another entry may be cut.
pub const FTS4_SURELY_WHOLE: usize = 16_243;
const MAX_FORMAT_STEPS: u32 = 1 << 20;
/// As many as a port's buffer holds.
const MAX_OLD_GREETINGS: usize = 160;
const STATUS_NOT_FOUND: u32 = 0x06;
const STATUS_TIRED: u32 = 0x1c;

pub struct ConversationOptions<'a> {
    pub password: String,
    pub timeout: Duration,
    pub retries: u32,
    /// Whether the line failed in the latest call. A port then still holds greetings, until CTS lets them go.
    pub has_failed: &'a Cell<bool>,
}

/// What to answer if the Amiga says that the target exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    Keep,
    Destroy,
}

pub struct Amiga<'a> {
    channel: Channel<'a>,
    pub dialect: Dialect,
    /// With the images, as listed.
    pub volumes: Vec<RemoteEntry>,
    packet: usize,
    /// The server is waiting for more of an operation.
    is_midway: bool,
    /// A cancellation fails one operation, so that others can tidy up.
    has_told_of_cancel: bool,
}

impl<'a> Amiga<'a> {
    /// Greets the Amiga and runs `work`. It may have been restarted since the last call, so nothing is remembered.
    pub fn visit<T>(
        host: &'a mut Host,
        settings: &ConversationOptions,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let greeting = [b"Cloanto(r)".as_slice(), &password_crc(&settings.password)?].concat();
        let channel = Channel::new(host, settings.timeout, settings.retries);
        // Until the first listing tells, nothing is sent that would end FTS4.
        let (dialect, volumes) = (Dialect::Fts4, Vec::new());
        let mut amiga = Self {
            channel,
            dialect,
            volumes,
            packet: PACKET,
            is_midway: false,
            has_told_of_cancel: false,
        };
        let outcome = amiga
            .greet(&greeting)
            .and_then(|()| amiga.skip_greetings(settings.has_failed.get()))
            .and_then(|()| amiga.list_volumes())
            .and_then(|()| work(&mut amiga));
        let (is_broken, link) = (amiga.channel.is_broken(), &mut amiga.channel.host.link);
        settings.has_failed.set(is_broken);
        // Closing a port too soon would lose the last acknowledgement. The work is done either way.
        let _ = if is_broken {
            link.disconnect()
        } else {
            link.drain()
        };
        outcome
    }

    pub fn host(&self) -> &Host {
        self.channel.host
    }

    /// Whether work on other files can go on after `error`.
    pub fn survives(&self, error: &Error) -> bool {
        !self.channel.is_broken()
            && !matches!(
                error.kind(),
                ErrorKind::Cancelled | ErrorKind::Stopped | ErrorKind::Full
            )
    }

    pub fn warn(&self, message: &str) -> Result<()> {
        self.host()
            .events
            .emit("warning", json!({ "message": message }))
    }

    pub fn check_cancel(&mut self) -> Result<()> {
        if !self.has_told_of_cancel && self.host().call_cancelled() {
            self.has_told_of_cancel = true;
            return Err(channel::cancelled());
        }
        Ok(())
    }

    fn greet(&mut self, greeting: &[u8]) -> Result<()> {
        let link = &self.channel.host.link;
        let checks = match link.kind() {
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
        let mut attempt = || {
            self.channel.connect()?;
            Ok(self
                .channel
                .send(kind::INIT, greeting)
                .and_then(|()| self.channel.receive()))
        };
        // A connection that has outlived a restart of the Amiga breaks at its first use.
        let reply = attempt().and_then(|first: Result<Message>| match first {
            Err(error) if error.is(ErrorKind::Disconnected) => attempt()?,
            other => other,
        });
        match reply {
            Ok(reply) if reply.payload.starts_with(b"Cloanto") => Ok(()),
            Ok(_) => Err(Error::other(
                "what answers is neither AExplorer nor FTS4; check the link",
            )),
            Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Stopped) => {
                Err(error)
            }
            Err(error) => Err(Error::new(
                error.kind(),
                format!(
                    "the Amiga does not answer ({error}); check {checks} and that its server, AExplorer or FTS4, is running"
                ),
            )),
        }
    }

    fn skip_greetings(&mut self, are_likely: bool) -> Result<()> {
        let mut left = if are_likely { MAX_OLD_GREETINGS } else { 0 };
        while left > 0 && self.channel.receive_optional()?.is_some() {
            left -= 1;
        }
        Ok(())
    }

    /// Runs an operation and closes it, however it went.
    fn converse<T>(&mut self, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outcome = body(self);
        if self.channel.is_broken() {
            return outcome;
        }
        let gave_up = std::mem::take(&mut self.is_midway);
        if gave_up && self.dialect == Dialect::Cloanto {
            self.channel.send(kind::CANCEL, &[])?;
        }
        self.channel.send(kind::CLOSE, &[])?;
        let status = word(&self.channel.receive()?.payload, 0).unwrap_or(0);
        self.channel.settle()?;
        match (status, outcome) {
            (_, Err(own)) if gave_up => Err(own),
            (0, outcome) => outcome,
            (STATUS_NOT_FOUND, _) => {
                Err(Error::new(ErrorKind::NotFound, "the Amiga cannot find it"))
            }
            (STATUS_TIRED, _) => Err(Error::other("the Amiga tired of waiting; try again")),
            _ => Err(refused().about(format_args!("error {status}"))),
        }
    }

    fn ask(&mut self, kind: u16, payload: &[u8]) -> Result<Message> {
        // A longer one would end FTS4.
        if payload.len() > PACKET {
            return Err(Error::other("the path is too long; shorten a name in it"));
        }
        self.channel
            .send(kind, payload)
            .and_then(|()| self.channel.receive())
    }

    fn expect(&mut self, wanted: u16, reply: Message) -> Result<Vec<u8>> {
        match reply.kind {
            found if found == wanted => Ok(reply.payload),
            kind::CANCEL | kind::END | kind::EXISTS | kind::INIT => {
                self.is_midway = reply.kind == kind::EXISTS && self.dialect == Dialect::Cloanto;
                Err(refused())
            }
            _ => Err(out_of_step()),
        }
    }

    fn exchange(&mut self, kind: u16, payload: &[u8], wanted: u16) -> Result<Vec<u8>> {
        self.ask(kind, payload)
            .and_then(|reply| self.expect(wanted, reply))
    }

    /// An operation that is only a request.
    pub(super) fn command(&mut self, kind: u16, payload: &[u8]) -> Result<()> {
        self.converse(|amiga| amiga.exchange(kind, payload, kind::NEXT).map(drop))
    }

    pub fn set_attributes(&mut self, path: &str, flags: Flags, comment: &str) -> Result<()> {
        self.command(
            kind::ATTR,
            &[
                &u32::from(flags.0).to_be_bytes()[..],
                &crate::wire::text_fields(&[path, comment])?,
                &[0; 4],
            ]
            .concat(),
        )
    }

    pub fn rename(&mut self, path: &str, name: &str) -> Result<()> {
        self.command(kind::RENAME, &crate::wire::text_fields(&[path, name])?)
    }

    fn download(
        &mut self,
        kind: u16,
        request: &[u8],
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let start = self.exchange(kind, request, kind::START)?;
        self.is_midway = true;
        let (total, packet) = (word(&start, 0).ok_or_else(out_of_step)?, word(&start, 4));
        self.dialect = if packet.is_some() {
            Dialect::Cloanto
        } else {
            Dialect::Fts4
        };
        self.packet = packet.map_or(PACKET, |packet| (packet as usize).clamp(8, PACKET));
        let mut done = 0;
        while done < total {
            self.check_cancel()?;
            let block = self.exchange(kind::NEXT, &[], kind::BLOCK)?;
            // FTS4 adds the result of its failed read, which is -1, to the length of the offset.
            if self.dialect == Dialect::Fts4 && block.len() == 3 {
                return Err(Error::other(format!(
                    "the Amiga cannot read it from byte {done} on; its disk may be damaged, so try a \
                     repair tool there, such as DiskSalv"
                )));
            }
            let fits = |data: &&[u8]| {
                word(&block, 0) == Some(done) && (1..=(total - done) as usize).contains(&data.len())
            };
            let data = block.get(4..).filter(fits).ok_or_else(out_of_step)?;
            sink(data)?;
            done += data.len() as u32;
        }
        // FTS4 would never answer after an empty file.
        if total > 0 || self.dialect == Dialect::Cloanto {
            self.exchange(kind::NEXT, &[], kind::END)?;
        }
        self.is_midway = false;
        Ok(())
    }

    /// At CLOSE, FTS4 stamps the file that it has open with the date and flags of the last upload.
    /// A READ of a `path` that cannot exist makes it let go.
    fn release_file(&mut self, path: &str) -> Result<()> {
        if self.dialect == Dialect::Fts4 && !self.channel.is_broken() {
            self.ask(kind::READ, &crate::wire::text_fields(&[path])?)?;
        }
        Ok(())
    }

    pub fn read(&mut self, path: &str, sink: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let request = crate::wire::text_fields(&[path])?;
        self.converse(|amiga| {
            let outcome = amiga.download(kind::READ, &request, sink);
            amiga.release_file(&format!("{path}/x")).and(outcome)
        })
    }

    /// The size of a file that may be read. Unlike a listing, this costs the same in any directory.
    pub fn size_of(&mut self, path: &str) -> Result<u32> {
        let request = crate::wire::text_fields(&[path])?;
        let mut size = None;
        let outcome = self.converse(|amiga| {
            let start = amiga.exchange(kind::READ, &request, kind::START)?;
            amiga.is_midway = true;
            size = word(&start, 0);
            amiga.release_file(&format!("{path}/x"))
        });
        match (size, outcome) {
            // A server may well call a read that was broken off a failure.
            (Some(size), _) if !self.channel.is_broken() => Ok(size),
            (_, outcome) => outcome.and(Err(out_of_step())),
        }
    }

    fn download_listing(&mut self, path: &str) -> Result<(Vec<RemoteEntry>, bool)> {
        let mut bytes = Vec::new();
        self.download(
            kind::LIST,
            &[crate::wire::text_fields(&[path])?, vec![1]].concat(),
            &mut |data| {
                bytes.extend(data);
                if bytes.len() > MAX_LISTING_SIZE {
                    Err(Error::other("its listing is over 4 MiB; split it"))
                } else {
                    Ok(())
                }
            },
        )?;
        let entries = entry::parse_listing(&bytes, self.dialect)
            .ok_or_else(|| Error::other("its listing is corrupt; check the disk"))?;
        Ok((
            entries,
            self.dialect == Dialect::Fts4 && bytes.len() > FTS4_SURELY_WHOLE,
        ))
    }

    /// The entries, and whether some may be missing.
    pub(super) fn list_path(&mut self, path: &str) -> Result<(Vec<RemoteEntry>, bool)> {
        self.converse(|amiga| amiga.download_listing(path))
    }

    /// It shows the dialect too.
    pub fn list_volumes(&mut self) -> Result<()> {
        self.converse(|amiga| {
            (amiga.volumes, _) = amiga.download_listing("")?;
            // A client that was killed in a download has left its file open.
            let volume = amiga.volumes.first().map_or("RAM:", |volume| &volume.name);
            amiga.release_file(&format!("{volume}retrohost.none/x"))
        })
    }

    /// Uploads `size` bytes, which `source` gives piece by piece. An error of kind `Exists` means that nothing was made.
    pub fn write(
        &mut self,
        path: &str,
        size: u32,
        attributes: &Attributes,
        existing: Existing,
        source: &mut dyn FnMut(u32, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let (request, mut is_taken) = (entry::write_request(path, Some(size), attributes)?, false);
        let outcome = self.converse(|amiga| {
            match amiga.ask(kind::WRITE, &request)? {
                reply if reply.kind == kind::EXISTS && existing == Existing::Destroy => {
                    amiga.channel.send(kind::NEXT, &[])?
                }
                reply => {
                    is_taken = reply.kind == kind::EXISTS;
                    amiga.expect(kind::NEXT, reply)?;
                }
            }
            amiga.is_midway = true;
            amiga.exchange(
                kind::START,
                [size, amiga.packet as u32]
                    .map(u32::to_be_bytes)
                    .as_flattened(),
                kind::NEXT,
            )?;
            let (mut block, step) = ([0; PACKET], amiga.packet - 4);
            for offset in (0..size).step_by(step) {
                let block = &mut block[..4 + step.min((size - offset) as usize)];
                block[..4].copy_from_slice(&offset.to_be_bytes());
                amiga
                    .check_cancel()
                    .and_then(|()| source(offset, &mut block[4..]))?;
                amiga.exchange(kind::BLOCK, block, kind::NEXT)?;
            }
            amiga.is_midway = false;
            amiga.channel.send(kind::END, &[])
        });
        outcome.map_err(|error| {
            if is_taken {
                Error::new(ErrorKind::Exists, error.to_string())
            } else {
                error
            }
        })
    }

    /// Cloanto's server may not answer, so only a listing shows whether it worked.
    pub(super) fn request_directory(&mut self, path: &str) -> Result<()> {
        let request = entry::write_request(path, None, &Attributes::default())?;
        self.converse(|amiga| match amiga.dialect {
            Dialect::Fts4 => amiga.exchange(kind::WRITE, &request, kind::NEXT).map(drop),
            Dialect::Cloanto => {
                amiga.channel.send(kind::WRITE, &request)?;
                amiga
                    .channel
                    .receive_optional()?
                    .map_or(Ok(()), |reply| amiga.expect(kind::NEXT, reply).map(drop))
            }
        })
    }

    /// `progress` gets the steps that are done, and their number.
    pub(super) fn request_format(
        &mut self,
        device: &str,
        label: &str,
        progress: &mut dyn FnMut(u32, u32),
    ) -> Result<()> {
        let request = [
            b"DOS\x01\0\0\0\0",
            &crate::wire::text_fields(&[device, label])?[..],
            b"EXE",
        ]
        .concat();
        self.converse(|amiga| {
            match amiga.ask(kind::FORMAT, &request)? {
                reply if reply.kind == kind::EXISTS => amiga.channel.send(kind::NEXT, &[])?,
                reply => drop(amiga.expect(kind::NEXT, reply)?),
            }
            amiga.is_midway = true;
            let steps = amiga
                .channel
                .receive()
                .and_then(|reply| amiga.expect(kind::STEPS, reply))?;
            let steps = word(&steps, 0)
                .filter(|&steps| steps <= MAX_FORMAT_STEPS)
                .ok_or_else(out_of_step)?;
            for step in 1..=steps {
                amiga
                    .channel
                    .receive()
                    .and_then(|reply| amiga.expect(kind::NEXT, reply))?;
                amiga
                    .check_cancel()
                    .and_then(|()| amiga.channel.send(kind::NEXT, &[]))?;
                progress(step, steps);
            }
            amiga.is_midway = false;
            Ok(())
        })
    }
}

fn password_crc(password: &str) -> Result<[u8; 4]> {
    // The error of `encode` would show a letter of it.
    let bytes = text::encode(password)
        .map_err(|_| Error::other("the `password` has letters outside ISO 8859-1; correct it"))?;
    Ok(crc32fast::hash(&bytes).to_be_bytes())
}

fn refused() -> Error {
    Error::other(
        "the Amiga refused; it may be missing, protected or in use, or the disk full or unreadable",
    )
}

fn out_of_step() -> Error {
    Error::other("the Amiga's reply does not fit, since a frame was lost or doubled; try again")
}
