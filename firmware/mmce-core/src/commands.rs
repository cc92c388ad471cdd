//! The first transfer of each command.

use crate::series::{Flow, Step};
use crate::settings::step;
use crate::{Backend, Device, MAX_NAME_LENGTH, OpenFlags, RECORD, Request, TRANSFER};

pub(crate) mod code {
    pub const PING: u8 = 0x01;
    pub const STATUS: u8 = 0x02;
    pub const GET_CARD: u8 = 0x03;
    pub const SET_CARD: u8 = 0x04;
    pub const GET_CHANNEL: u8 = 0x05;
    pub const SET_CHANNEL: u8 = 0x06;
    pub const GET_GAME: u8 = 0x07;
    pub const SET_GAME: u8 = 0x08;
    pub const RESET: u8 = 0x09;
    pub const SET_BOTH: u8 = 0x0a;
    pub const LEAVE_BOOT_CARD: u8 = 0x30;
    pub const OPEN: u8 = 0x40;
    pub const CLOSE: u8 = 0x41;
    pub const READ: u8 = 0x42;
    pub const WRITE: u8 = 0x43;
    pub const SEEK: u8 = 0x44;
    pub const REMOVE: u8 = 0x46;
    pub const MAKE_FOLDER: u8 = 0x47;
    pub const REMOVE_FOLDER: u8 = 0x48;
    pub const OPEN_FOLDER: u8 = 0x49;
    pub const CLOSE_FOLDER: u8 = 0x4a;
    pub const READ_FOLDER: u8 = 0x4b;
    pub const STAT: u8 = 0x4c;
    pub const RENAME: u8 = 0x4e;
    pub const SEEK_64: u8 = 0x53;
    pub const READ_SECTORS: u8 = 0x58;
}
use code::*;

/// The protocol's version, no known product, and its revision.
const IDENTITY: [u8; 3] = [1, 0, 1];
pub(crate) const SECTOR: u64 = 2048;
/// In the answer to [`Request::Entry`].
pub(crate) const NAME_AT: usize = 4 + RECORD;

/// The length of a command's first transfer; none for an unknown command.
fn length_of(command: u8) -> Option<usize> {
    Some(match command {
        LEAVE_BOOT_CARD | REMOVE | MAKE_FOLDER | REMOVE_FOLDER | OPEN_FOLDER | STAT | RENAME => 4,
        RESET | OPEN | READ_FOLDER => 5,
        STATUS | GET_CARD | GET_CHANNEL | CLOSE | CLOSE_FOLDER => 6,
        PING | SET_CHANNEL => 7,
        SET_CARD => 8,
        SET_BOTH => 9,
        READ | WRITE => 10,
        READ_SECTORS => 11,
        SEEK => 14,
        SEEK_64 => 22,
        GET_GAME | SET_GAME => 255,
        _ => return None,
    })
}

/// The length of a first transfer that starts with these bytes, or the most that it can have.
pub(crate) fn length_of_command(start: &[u8]) -> usize {
    match *start {
        [_, SET_GAME, _, count, ..] => usize::from(count) + 5,
        [_, command, ..] => length_of(command).unwrap_or(TRANSFER),
        _ => TRANSFER,
    }
}

fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl<B: Backend> Device<B> {
    /// Does each thing at the moment when its arguments are complete.
    pub(crate) async fn continue_command(&mut self) {
        self.command = self.input[1];
        let (Some(length), handle) = (length_of(self.command), self.input[3]) else {
            return;
        };
        match (self.command, self.received) {
            (_, 2) => self.answer(length, 2, &[]),
            (PING, 3) => self.answer(length, 3, &IDENTITY),
            (GET_CARD, 3) => self.answer(length, 3, &self.settings.card.to_be_bytes()),
            (GET_CHANNEL, 3) => self.answer(length, 3, &self.settings.channel.to_be_bytes()),
            (GET_GAME, 3) => {
                let id = self.settings.game_id();
                self.reply[3] = id.len() as u8 + 1;
                self.reply[4..4 + id.len()].copy_from_slice(id);
            }
            (SET_GAME, 4) => self.reply[(usize::from(self.input[3]) + 4).min(length - 1)] = 0xff,
            (OPEN | REMOVE | MAKE_FOLDER | REMOVE_FOLDER | OPEN_FOLDER | STAT | RENAME, 4) => {
                (self.flags, self.next) = (self.input[3], Step::Path(0));
            }
            (CLOSE | CLOSE_FOLDER, 4) => self.reply[4] = self.close(handle).await.is_none().into(),
            (READ_FOLDER, 4) => self.reply[4] = self.read_folder(handle).await.is_none().into(),
            (READ, 9) => {
                self.reply[9] = self
                    .begin_read(self.input[4], None, number(&self.input[5..9]))
                    .await
                    .is_none()
                    .into()
            }
            (WRITE, 9) => {
                self.reply[9] = self
                    .begin_write(self.input[4], number(&self.input[5..9]))
                    .is_none()
                    .into()
            }
            // The driver looks for a refusal one byte before the published place.
            (READ_SECTORS, 9) => {
                self.reply[9..11].fill(self.handles.file(handle, OpenFlags::reads).is_none().into())
            }
            (READ_SECTORS, 10) => {
                let [first, count] = [4, 7].map(|at| number(&self.input[at..at + 3]) * SECTOR);
                self.begin_read(handle, Some(first), count).await;
            }
            (SEEK, 9) => {
                let position = self
                    .seek(
                        handle,
                        (number(&self.input[4..8]) as i32).into(),
                        self.input[8],
                    )
                    .await;
                self.answer(
                    length,
                    9,
                    &(position.unwrap_or(u64::MAX) as u32).to_be_bytes(),
                );
            }
            (SEEK_64, 13) => {
                let position = self
                    .seek(handle, number(&self.input[4..12]) as i64, self.input[12])
                    .await;
                self.answer(length, 13, &position.unwrap_or(u64::MAX).to_be_bytes());
            }
            _ => {}
        }
    }

    /// Does what needs no answer, and gives the step that follows.
    pub(crate) async fn end_command(&mut self, length: usize) -> Step {
        let settings = &mut self.settings;
        match *self.input.get(1..length).unwrap_or_default() {
            [SET_CARD, _, 0, how, high, low, ..] => {
                (settings.card, settings.channel) = (step(settings.card, how, [high, low]), 1)
            }
            [SET_CHANNEL, _, how, high, low, ..] => {
                settings.channel = step(settings.channel, how, [high, low])
            }
            [SET_BOTH, _, _, a, b, c, d, ..] => {
                [settings.card, settings.channel] = [[a, b], [c, d]].map(u16::from_be_bytes)
            }
            [SET_GAME, _, count @ 1..=250, ref text @ ..] if text.len() >= count.into() => {
                settings.set_game_id(&text[..count.into()]);
                let _ = self
                    .backend
                    .serve(Request::Game(settings.game_id()), &mut [])
                    .await;
            }
            [RESET, _, _, _, ..] => self.reset().await,
            [command, ..] if length_of(command) == Some(length) => return self.next,
            _ => {}
        }
        Step::Command
    }

    async fn close(&mut self, handle: u8) -> Option<usize> {
        let open = self.handles.slot(handle)?.take()?;
        // A failure costs the driver one of its slots for good, so it is told only of one that loses data.
        let is_harmless = !open.flags.is_some_and(OpenFlags::truncates);
        let request = if is_harmless || open.unfinished_writes == 0 {
            Request::Close(open.key)
        } else {
            Request::Discard(open.key)
        };
        self.backend
            .serve(request, &mut [])
            .await
            .ok()
            .or(is_harmless.then_some(0))
    }

    async fn read_folder(&mut self, handle: u8) -> Option<()> {
        let open = self
            .handles
            .get(handle)
            .filter(|open| open.flags.is_none())?;
        let (request, answer) = (
            Request::Entry(open.key, open.position as u32),
            &mut self.buffer[..NAME_AT + MAX_NAME_LENGTH],
        );
        self.buffered = self
            .backend
            .serve(request, answer)
            .await
            .ok()
            .filter(|&length| length > NAME_AT)?;
        (open.position, self.next) = (number(&self.buffer[..4]), Step::Record);
        Some(())
    }

    async fn begin_read(&mut self, handle: u8, start: Option<u64>, size: u64) -> Option<()> {
        let open = self.handles.file(handle, OpenFlags::reads)?;
        self.flow = Flow::new(handle, open.key, start.unwrap_or(open.position), size);
        self.fetch().await;
        Some(())
    }

    fn begin_write(&mut self, handle: u8, size: u64) -> Option<()> {
        let open = self.handles.file(handle, OpenFlags::writes)?;
        open.unfinished_writes = open.unfinished_writes.saturating_add(1);
        (self.flow, self.buffered, self.next) = (
            Flow::new(handle, open.key, open.position, size),
            0,
            Step::Poll,
        );
        Some(())
    }

    pub(crate) async fn seek(&mut self, handle: u8, offset: i64, whence: u8) -> Option<u64> {
        let (open, mut size) = (self.handles.file(handle, |_| true)?, [0; 8]);
        let base = match whence {
            0 => 0,
            1 => open.position,
            2 => self
                .backend
                .serve(Request::Size(open.key), &mut size)
                .await
                .ok()
                .map(|_| u64::from_be_bytes(size))?,
            _ => return None,
        };
        open.position = base
            .checked_add_signed(offset)
            .filter(|&target| i64::try_from(target).is_ok())?;
        Some(open.position)
    }
}
