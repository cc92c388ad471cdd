//! Transfers, byte by byte: which step of a command each one is, and when the console has abandoned
//! a command.

use crate::backend::entry;
use crate::handles::Handles;
use crate::series::{Path, Progress, Step};
use crate::settings::CardSettings;
use crate::wire::{self, ADDRESS, PRESENT, SILENT, argument, reply};
use crate::{BLOCK, Backend, FileKey, Request, TRANSFER};

/// An MMCE device. For each transfer, send [`first_byte`](Self::first_byte), pass each byte that
/// comes in to [`exchange`](Self::exchange), and call [`end`](Self::end) when chip select rises.
pub struct Device<B> {
    /// Where the files are.
    pub backend: B,
    pub(crate) handles: Handles,
    pub(crate) settings: CardSettings,
    /// What the present transfer is.
    pub(crate) step: Step,
    /// What it has set up to follow, if its length turns out right.
    pub(crate) next: Step,
    pub(crate) command: u8,
    pub(crate) open_flags: u8,
    pub(crate) progress: Progress,
    pub(crate) paths: [Path; 2],
    pub(crate) input: [u8; TRANSFER],
    /// The bytes so far in this transfer, or `TRANSFER + 1` once there are too many.
    pub(crate) received: usize,
    pub(crate) reply: [u8; TRANSFER],
    /// A block that is being written, the next piece of a read, or an entry of a folder.
    pub(crate) buffer: [u8; BLOCK],
    pub(crate) buffered: usize,
}

impl<B: Backend> Device<B> {
    /// `seed` should differ from one power-up to the next, so that no key from before it is reused.
    pub const fn new(backend: B, seed: FileKey) -> Self {
        Self {
            backend,
            handles: Handles::new(seed),
            settings: CardSettings::new(),
            step: Step::Command,
            next: Step::Command,
            command: 0,
            open_flags: 0,
            progress: Progress::NONE,
            paths: [Path::EMPTY; 2],
            input: [0; TRANSFER],
            received: 0,
            reply: [SILENT; TRANSFER],
            buffer: [0; BLOCK],
            buffered: 0,
        }
    }

    /// The console clocks this byte with no wait, so it is fetched before the last byte of the
    /// transfer before.
    pub fn first_byte(&self) -> u8 {
        self.reply[0]
    }

    /// The first byte of the transfer after this one, where the console takes that for data. It is
    /// known by the time that [`exchange`](Self::exchange) gives this transfer's last.
    pub fn next_first_byte(&self) -> Option<u8> {
        match (self.step, self.next) {
            (Step::EntryRecord, _) => Some(self.buffer[entry::NAME]),
            (_, Step::ReadData(_)) => Some(self.buffer[0]),
            _ => None,
        }
    }

    /// Whether to send what [`exchange`](Self::exchange) gave. Not if the transfer is complete, or
    /// someone else's.
    pub fn acknowledges(&self) -> bool {
        let length = match self.step {
            Step::Command if !self.is_addressed() => 0,
            Step::Command => wire::expected_length(&self.input[..self.received.min(TRANSFER)]),
            // A path is complete with its NUL.
            Step::Path(_) if self.received > 0 && self.input.get(self.received - 1) == Some(&0) => {
                0
            }
            step => self.length_of(step),
        };
        // A size byte can promise more than a transfer holds, and `received` stops one past that.
        self.received < length.min(TRANSFER + 1)
    }

    /// The replies after the one just given, as far as they are the same whatever the console
    /// sends. A bus may send them unattended. It then calls [`skip`](Self::skip), and passes on
    /// only the last byte that came in.
    pub fn fixed_replies(&self) -> &[u8] {
        match self.step {
            Step::ReadData(length) if self.received > 0 => self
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
        self.step != Step::Command || self.input[argument::ADDRESS] == ADDRESS
    }

    /// Takes a byte from the console and gives the next to send. The console waits for as long as
    /// this does.
    pub async fn exchange(&mut self, byte: u8) -> u8 {
        let Some(place) = self.input.get_mut(self.received) else {
            self.received = TRANSFER + 1;
            return SILENT;
        };
        *place = byte;
        self.received += 1;
        if self.received == 1 && self.step.is_abandoned_by(byte) {
            self.expect_command();
        }
        match self.step {
            Step::Command if !self.is_addressed() => {}
            Step::Command if self.received == 1 => self.reply[reply::PRESENT] = PRESENT,
            Step::Command => self.continue_command().await,
            // The last chance to make the console wait for the next piece.
            Step::ReadData(length) if self.received + 1 == length => self.fetch().await,
            Step::Poll | Step::Outcome(_) if self.received == 1 => self.run_deferred().await,
            _ => {}
        }
        self.reply.get(self.received).copied().unwrap_or(SILENT)
    }

    /// Call this when chip select has risen.
    pub async fn end(&mut self) {
        let length = core::mem::take(&mut self.received);
        if length == 0 {
            return;
        }
        let next = match self.step {
            Step::Command if self.is_addressed() => self.end_command(length).await,
            step => self.end_step(step, length),
        };
        self.expect_command();
        self.begin_step(next);
    }

    /// Closes every handle, as when the console has been switched off.
    pub async fn reset(&mut self) {
        self.expect_command();
        self.received = 0;
        self.handles.clear();
        let _ = self.backend.serve(Request::Reset, &mut []).await;
    }

    /// A whole transfer, for where there is no bus. `bytes` are replaced by the reply.
    pub async fn transfer(&mut self, bytes: &mut [u8]) {
        let mut reply = self.first_byte();
        for byte in bytes {
            let from_console = core::mem::replace(byte, reply);
            reply = self.exchange(from_console).await;
        }
        self.end().await;
    }

    /// Goes back to waiting for a command, with nothing to send.
    fn expect_command(&mut self) {
        self.step = Step::Command;
        self.next = Step::Command;
        self.reply = [SILENT; TRANSFER];
    }

    /// Sets up a reply of `length` bytes: from `offset` on it has `fields` and then zeros. The last
    /// byte stays FF.
    pub(crate) fn set_reply(&mut self, length: usize, offset: usize, fields: &[u8]) {
        self.reply[offset..length - 1].fill(0);
        self.reply[offset..offset + fields.len()].copy_from_slice(fields);
    }
}
