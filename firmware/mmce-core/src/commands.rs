//! The first transfer of each command.

use crate::backend::entry;
use crate::series::{Progress, Step};
use crate::settings::choose;
use crate::wire::code::{
    CLOSE, CLOSE_FOLDER, GET_CARD, GET_CHANNEL, GET_GAME, MAKE_FOLDER, OPEN, OPEN_FOLDER, PING,
    READ, READ_FOLDER, READ_SECTORS, REMOVE, REMOVE_FOLDER, RENAME, RESET, SEEK, SEEK_64, SET_CARD,
    SET_CARD_AND_CHANNEL, SET_CHANNEL, SET_GAME, STAT, WRITE,
};
use crate::wire::{
    self, IDENTITY, MAX_GAME_ID_SIZE, NO_POSITION, NORMAL_CARD, SECTOR_SIZE, TERMINATOR, argument,
    number, reply, status, whence,
};
use crate::{Backend, Device, MAX_NAME_LENGTH, OpenFlags, Request};

impl<B: Backend> Device<B> {
    /// Prepares each part of the reply just before it is sent, when the arguments that it needs
    /// have come.
    pub(crate) async fn continue_command(&mut self) {
        self.command = self.input[argument::COMMAND];
        let Some(length) = wire::command_length(self.command) else {
            return;
        };
        let handle = self.input[argument::HANDLE];
        // The number of bytes received is also the offset of the next byte to send.
        match (self.command, self.received) {
            (_, reply::BODY) => self.set_reply(length, reply::BODY, &[]),
            (
                OPEN | REMOVE | MAKE_FOLDER | REMOVE_FOLDER | OPEN_FOLDER | STAT | RENAME,
                argument::BEFORE_PATHS_END,
            ) => {
                self.open_flags = self.input[argument::OPEN_FLAGS];
                self.next = Step::Path(0);
            }
            (CLOSE | CLOSE_FOLDER, reply::CLOSE_STATUS) => {
                self.reply[reply::CLOSE_STATUS] = status(self.close(handle).await);
            }
            (READ_FOLDER, reply::READ_FOLDER_STATUS) => {
                self.reply[reply::READ_FOLDER_STATUS] = status(self.read_folder(handle).await);
            }
            (READ, reply::READ_WRITE_STATUS) => {
                let handle = self.input[argument::READ_WRITE_HANDLE];
                let size = number(&self.input[argument::READ_WRITE_SIZE]);
                let has_begun = self.begin_read(handle, None, size).await;
                self.reply[reply::READ_WRITE_STATUS] = status(has_begun);
            }
            (WRITE, reply::READ_WRITE_STATUS) => {
                let handle = self.input[argument::READ_WRITE_HANDLE];
                let size = number(&self.input[argument::READ_WRITE_SIZE]);
                self.reply[reply::READ_WRITE_STATUS] = status(self.begin_write(handle, size));
            }
            (READ_SECTORS, reply::SECTORS_EARLY_STATUS) => {
                let is_readable = self.handles.file(handle, OpenFlags::reads).is_some();
                self.reply[reply::SECTORS_EARLY_STATUS] = status(is_readable);
                self.reply[reply::SECTORS_STATUS] = status(is_readable);
            }
            (READ_SECTORS, reply::SECTORS_STATUS) => {
                let start = number(&self.input[argument::FIRST_SECTOR]) * SECTOR_SIZE;
                let size = number(&self.input[argument::SECTOR_COUNT]) * SECTOR_SIZE;
                self.begin_read(handle, Some(start), size).await;
            }
            (SEEK, reply::SEEK_POSITION) => {
                let offset = number(&self.input[argument::SEEK_OFFSET]) as i32;
                let whence = self.input[argument::SEEK_WHENCE];
                let position = self.seek(handle, offset.into(), whence).await;
                let low_half = position.unwrap_or(NO_POSITION) as u32;
                self.set_reply(length, reply::SEEK_POSITION, &low_half.to_be_bytes());
            }
            (SEEK_64, reply::SEEK_64_POSITION) => {
                let offset = number(&self.input[argument::SEEK_64_OFFSET]) as i64;
                let whence = self.input[argument::SEEK_64_WHENCE];
                let position = self
                    .seek(handle, offset, whence)
                    .await
                    .unwrap_or(NO_POSITION);
                self.set_reply(length, reply::SEEK_64_POSITION, &position.to_be_bytes());
            }
            _ => self.continue_card_command(length),
        }
    }

    /// The same for the commands outside the file system, whose replies never wait for the backend.
    fn continue_card_command(&mut self, length: usize) {
        match (self.command, self.received) {
            (PING, reply::VALUE) => self.set_reply(length, reply::VALUE, &IDENTITY),
            (GET_CARD, reply::VALUE) => {
                self.set_reply(length, reply::VALUE, &self.settings.card.to_be_bytes());
            }
            (GET_CHANNEL, reply::VALUE) => {
                self.set_reply(length, reply::VALUE, &self.settings.channel.to_be_bytes());
            }
            (GET_GAME, reply::GAME_ID_SIZE) => {
                let id = self.settings.game_id();
                self.reply[reply::GAME_ID_SIZE] = id.len() as u8 + 1;
                self.reply[reply::GAME_ID..reply::GAME_ID + id.len()].copy_from_slice(id);
            }
            (SET_GAME, argument::GAME_ID) => {
                let stated_length = wire::set_game_length(self.input[argument::GAME_ID_SIZE]);
                self.reply[stated_length.min(length) - 1] = TERMINATOR;
            }
            _ => {}
        }
    }

    /// Carries out the commands that need no answer, and returns the step that follows.
    pub(crate) async fn end_command(&mut self, length: usize) -> Step {
        let settings = &mut self.settings;
        // Each command's code is followed by a byte of padding.
        match *self
            .input
            .get(argument::COMMAND..length)
            .unwrap_or_default()
        {
            [SET_CARD, _, NORMAL_CARD, how, high, low, ..] => {
                settings.card = choose(settings.card, how, u16::from_be_bytes([high, low]));
                settings.channel = 1;
            }
            [SET_CHANNEL, _, how, high, low, ..] => {
                settings.channel = choose(settings.channel, how, u16::from_be_bytes([high, low]));
            }
            [
                SET_CARD_AND_CHANNEL,
                _,
                _card_type,
                card_high,
                card_low,
                channel_high,
                channel_low,
                ..,
            ] => {
                settings.card = u16::from_be_bytes([card_high, card_low]);
                settings.channel = u16::from_be_bytes([channel_high, channel_low]);
            }
            [SET_GAME, _, size @ 1..=MAX_GAME_ID_SIZE, ref text @ ..]
                if text.len() >= size.into() =>
            {
                settings.set_game_id(&text[..size.into()]);
                let request = Request::Game(settings.game_id());
                let _ = self.backend.serve(request, &mut []).await;
            }
            [RESET, _, _, _, ..] => self.reset().await,
            [command, ..] if wire::command_length(command) == Some(length) => return self.next,
            _ => {}
        }
        Step::Command
    }

    /// Returns whether to report success.
    async fn close(&mut self, handle: u8) -> bool {
        let Some(open) = self.handles.remove(handle) else {
            return false;
        };
        let is_replacement = open.flags.is_some_and(OpenFlags::truncates);
        let request = if is_replacement && open.unfinished_writes > 0 {
            Request::Discard(open.key)
        } else {
            Request::Close(open.key)
        };
        let is_closed = self.backend.serve(request, &mut []).await.is_ok();
        // A failure costs the driver one of its slots for good, so it is told only of one that
        // loses data.
        is_closed || !is_replacement
    }

    /// Fetches the folder's next entry into the buffer. Returns whether there is one.
    async fn read_folder(&mut self, handle: u8) -> bool {
        let Some(folder) = self.handles.folder(handle) else {
            return false;
        };
        let request = Request::Entry(folder.key, folder.position as u32);
        let answer = &mut self.buffer[..entry::NAME + MAX_NAME_LENGTH];
        match self.backend.serve(request, answer).await {
            Ok(length) if length > entry::NAME => {
                self.buffered = length;
                folder.position = number(&self.buffer[entry::NEXT_INDEX]);
                self.next = Step::EntryRecord;
                true
            }
            _ => false,
        }
    }

    /// Reads from `start`, or else from the handle's position. Returns whether the handle allows
    /// it.
    async fn begin_read(&mut self, handle: u8, start: Option<u64>, size: u64) -> bool {
        let Some(file) = self.handles.file(handle, OpenFlags::reads) else {
            return false;
        };
        self.progress = Progress::new(handle, file.key, start.unwrap_or(file.position), size);
        self.fetch().await;
        true
    }

    /// Returns whether the handle allows it.
    fn begin_write(&mut self, handle: u8, size: u64) -> bool {
        let Some(file) = self.handles.file(handle, OpenFlags::writes) else {
            return false;
        };
        file.unfinished_writes = file.unfinished_writes.saturating_add(1);
        self.progress = Progress::new(handle, file.key, file.position, size);
        self.buffered = 0;
        self.next = Step::Poll;
        true
    }

    /// Returns the new position. After a failure the old one stays.
    pub(crate) async fn seek(&mut self, handle: u8, offset: i64, whence: u8) -> Option<u64> {
        let file = self.handles.file(handle, |_| true)?;
        let base = match whence {
            whence::START => 0,
            whence::CURRENT => file.position,
            whence::END => {
                let mut size = [0; size_of::<u64>()];
                self.backend
                    .serve(Request::Size(file.key), &mut size)
                    .await
                    .ok()?;
                u64::from_be_bytes(size)
            }
            _ => return None,
        };
        let target = base.checked_add_signed(offset)?;
        // The console would take it for a negative number.
        if target > i64::MAX as u64 {
            return None;
        }
        file.position = target;
        Some(target)
    }
}
