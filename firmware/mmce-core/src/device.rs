//! Transfers, byte by byte: which step of a command each one is, and when the console has given one up.

use crate::commands::{NAME_AT, length_of_command};
use crate::handles::Handles;
use crate::series::{Flow, Path, Step};
use crate::settings::CardSettings;
use crate::{BLOCK, Backend, FileKey, Request, TRANSFER};

/// The first byte of every command.
const OURS: u8 = 0x8b;
const PRESENT: u8 = 0xaa;
/// What the console reads where nobody answers.
pub(crate) const SILENT: u8 = 0xff;

/// An MMCE device. For each transfer, send [`first_byte`](Self::first_byte), pass each byte that
/// comes in to [`exchange`](Self::exchange), and call [`end`](Self::end) when chip select rises.
pub struct Device<B> {
    /// Where the files are.
    pub backend: B,
    pub(crate) handles: Handles,
    pub(crate) settings: CardSettings,
    /// What the present transfer is, and what it has set up to follow if its length is right.
    pub(crate) step: Step,
    pub(crate) next: Step,
    pub(crate) command: u8,
    pub(crate) flags: u8,
    pub(crate) flow: Flow,
    pub(crate) paths: [Path; 2],
    pub(crate) input: [u8; TRANSFER],
    pub(crate) received: usize,
    pub(crate) reply: [u8; TRANSFER],
    /// A block that is being written, the next piece of a read, or an entry of a folder.
    pub(crate) buffer: [u8; BLOCK],
    pub(crate) buffered: usize,
}

impl<B: Backend> Device<B> {
    /// `seed` should differ from one power-up to the next, so that no key of an earlier life is used again.
    pub const fn new(backend: B, seed: FileKey) -> Self {
        Self {
            backend,
            handles: Handles::new(seed),
            settings: CardSettings::new(),
            step: Step::Command,
            next: Step::Command,
            command: 0,
            flags: 0,
            flow: Flow::NONE,
            paths: [Path::EMPTY; 2],
            input: [0; TRANSFER],
            received: 0,
            reply: [SILENT; TRANSFER],
            buffer: [0; BLOCK],
            buffered: 0,
        }
    }

    /// The console clocks this byte with no wait, so it is fetched before the last byte of the transfer before.
    pub fn first_byte(&self) -> u8 {
        self.reply[0]
    }

    /// The first byte of the transfer after this one, where the console takes that for data. It is known by the
    /// time that [`exchange`](Self::exchange) gives this transfer's last.
    pub fn next_first_byte(&self) -> Option<u8> {
        match (self.step, self.next) {
            (Step::Record, _) => Some(self.buffer[NAME_AT]),
            (_, Step::Data(_)) => Some(self.buffer[0]),
            _ => None,
        }
    }

    /// Whether to send what [`exchange`](Self::exchange) gave. Not if the transfer is complete, or someone else's.
    pub fn acknowledges(&self) -> bool {
        let length = match self.step {
            Step::Command if !self.is_addressed() => 0,
            Step::Command => length_of_command(&self.input[..self.received.min(TRANSFER)]),
            Step::Path(_) if self.received > 0 && self.input.get(self.received - 1) == Some(&0) => {
                0
            }
            step => self.length_of(step),
        };
        self.received < length
    }

    /// The replies after the one just given, as far as they are the same whatever the console sends. A bus may
    /// send them unattended. It then calls [`skip`](Self::skip), and passes on only the last byte that came in.
    pub fn fixed_replies(&self) -> &[u8] {
        match self.step {
            Step::Data(length) if self.received > 0 => self
                .reply
                .get(self.received + 1..length - 1)
                .unwrap_or_default(),
            _ => &[],
        }
    }

    /// Takes the [`fixed_replies`](Self::fixed_replies) as sent.
    pub fn skip(&mut self) {
        self.received += self.fixed_replies().len();
    }

    fn is_addressed(&self) -> bool {
        self.step != Step::Command || self.input[0] == OURS
    }

    /// Takes a byte from the console and gives the next to send. The console waits for as long as this does.
    pub async fn exchange(&mut self, byte: u8) -> u8 {
        let Some(place) = self.input.get_mut(self.received) else {
            self.received = TRANSFER + 1;
            return SILENT;
        };
        *place = byte;
        self.received += 1;
        if self.received == 1 && self.step.is_given_up_by(byte) {
            self.abandon();
        }
        match self.step {
            Step::Command if !self.is_addressed() => {}
            Step::Command if self.received == 1 => self.reply[1] = PRESENT,
            Step::Command => self.continue_command().await,
            Step::Data(length) if self.received + 1 == length => self.fetch().await,
            Step::Poll | Step::Outcome(_) if self.received == 1 => self.act().await,
            _ => {}
        }
        self.reply.get(self.received).copied().unwrap_or(SILENT)
    }

    /// Chip select has risen.
    pub async fn end(&mut self) {
        let length = core::mem::take(&mut self.received);
        let next = match self.step {
            _ if length == 0 => return,
            Step::Command if self.is_addressed() => self.end_command(length).await,
            step => self.after(step, length),
        };
        self.abandon();
        self.enter(next);
    }

    /// Closes every handle, as when the console has been switched off.
    pub async fn reset(&mut self) {
        self.abandon();
        self.received = 0;
        self.handles.clear();
        let _ = self.backend.serve(Request::Reset, &mut []).await;
    }

    /// A whole transfer, for where there is no bus. `bytes` are replaced by the reply.
    pub async fn transfer(&mut self, bytes: &mut [u8]) {
        let mut reply = self.first_byte();
        for byte in bytes {
            reply = self.exchange(core::mem::replace(byte, reply)).await;
        }
        self.end().await;
    }

    fn abandon(&mut self) {
        (self.step, self.next, self.reply) = (Step::Command, Step::Command, [SILENT; TRANSFER]);
    }

    /// Sets up a reply of `length` bytes: zeros, with `fields` from `offset` on, and FF at the end.
    pub(crate) fn answer(&mut self, length: usize, offset: usize, fields: &[u8]) {
        self.reply[offset..length - 1].fill(0);
        self.reply[offset..offset + fields.len()].copy_from_slice(fields);
    }
}
