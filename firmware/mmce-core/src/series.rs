//! The transfers that follow a command's first. Nothing says when a console has abandoned them, and
//! its boot traffic can look like a path or like data, so everything is done as late as possible.

use crate::backend::entry;
use crate::handles::Open;
use crate::wire::{
    ADDRESS, FILLER_HIGH, FILLER_LOW, NO_HANDLE, SECTOR_SIZE, code, length, reply, status, whence,
};
use crate::{BLOCK, Backend, Device, FileKey, OpenFlags, Request, TRANSFER};

/// The answer to a poll.
const READY: u8 = 1;
/// The result of reading an entry. Programs take 0 for the end of the folder.
const MORE_ENTRIES: u8 = 1;

/// The role of a transfer in its command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Command,
    /// The path with this index: 0, or 1 for the new name in a rename.
    Path(usize),
    /// The result of a command with paths, with its length. The command is carried out as this
    /// begins.
    Outcome(usize),
    /// This many bytes of a read.
    ReadData(usize),
    /// The console asks whether it may go on writing. A block is stored as this begins.
    Poll,
    /// This many bytes of a write.
    WriteData(usize),
    /// How much was really read or written.
    Count,
    EntryRecord,
    EntryName,
    EndOfEntry,
}

impl Step {
    /// Whether a transfer that starts with this byte shows that the console has abandoned the
    /// command.
    pub fn is_abandoned_by(self, first_byte: u8) -> bool {
        match self {
            Self::Command | Self::WriteData(_) => false,
            Self::Path(_) => matches!(first_byte, ADDRESS | FILLER_HIGH),
            _ => !matches!(first_byte, FILLER_LOW | FILLER_HIGH),
        }
    }
}

/// How far a read or a write has come.
pub struct Progress {
    handle: u8,
    key: FileKey,
    start: u64,
    /// Bytes that have yet to be fetched or received.
    remaining: u64,
    /// Bytes that have really been read or stored.
    count: u64,
    /// After the end of the file or a failure, the rest only passes over the bus.
    has_stopped: bool,
}

impl Progress {
    pub const NONE: Self = Self::new(0, 0, 0, 0);

    pub const fn new(handle: u8, key: FileKey, start: u64, size: u64) -> Self {
        Self {
            handle,
            key,
            start,
            remaining: size,
            count: 0,
            has_stopped: false,
        }
    }

    fn position(&self) -> u64 {
        self.start.saturating_add(self.count)
    }

    fn next_length(&self) -> usize {
        self.remaining.min(TRANSFER as u64) as usize
    }
}

/// A transfer that should hold a path.
#[derive(Clone, Copy)]
pub struct Path {
    bytes: [u8; TRANSFER],
    length: usize,
}

impl Path {
    pub const EMPTY: Self = Self {
        bytes: [0; TRANSFER],
        length: 0,
    };

    /// `None` unless it ends in its only NUL: the driver cuts a long path short, to one that may
    /// name another file.
    fn text(&self) -> Option<&[u8]> {
        let text = self.bytes.get(..self.length)?.strip_suffix(&[0])?;
        if text.contains(&0) {
            return None;
        }
        Some(text)
    }
}

impl<B: Backend> Device<B> {
    /// The length of a step's transfer. For a command or a path it is the maximum.
    pub(crate) fn length_of(&self, step: Step) -> usize {
        match step {
            Step::Command | Step::Path(_) => TRANSFER,
            Step::Outcome(length) | Step::ReadData(length) | Step::WriteData(length) => length,
            Step::Poll => length::POLL,
            Step::Count if self.command == code::READ_SECTORS => length::SECTOR_COUNT,
            Step::Count => length::BYTE_COUNT,
            Step::EntryRecord => length::ENTRY_RECORD,
            Step::EntryName => self.entry_name_size(),
            Step::EndOfEntry => length::END_OF_ENTRY,
        }
    }

    /// The length of the name of the entry in the buffer, with its NUL.
    fn entry_name_size(&self) -> usize {
        self.buffered - entry::NAME + 1
    }

    /// Keeps what a step's transfer of `length` bytes has brought, and returns the step that
    /// follows.
    pub(crate) fn end_step(&mut self, step: Step, length: usize) -> Step {
        match step {
            Step::Path(index) => {
                self.paths[index] = Path {
                    bytes: self.input,
                    length,
                };
                match self.command {
                    code::RENAME if index == 0 => Step::Path(1),
                    code::STAT => Step::Outcome(length::STAT_RESULT),
                    _ => Step::Outcome(length::RESULT),
                }
            }
            _ if length != self.length_of(step) => Step::Command,
            // A single byte ends a read, and its transfer is too short for a fetch to have set
            // `next`.
            Step::ReadData(1) => Step::Count,
            Step::ReadData(_) => self.next,
            Step::Poll if self.progress.remaining == 0 => Step::Count,
            Step::Poll => Step::WriteData(self.progress.next_length()),
            Step::WriteData(_) => {
                self.buffer[self.buffered..][..length].copy_from_slice(&self.input[..length]);
                self.buffered += length;
                self.progress.remaining -= length as u64;
                if self.buffered == BLOCK || self.progress.remaining == 0 {
                    Step::Poll
                } else {
                    Step::WriteData(self.progress.next_length())
                }
            }
            Step::EntryRecord => Step::EntryName,
            Step::EntryName => Step::EndOfEntry,
            _ => Step::Command,
        }
    }

    /// Prepares the reply of `step` from what is at hand.
    pub(crate) fn begin_step(&mut self, step: Step) {
        self.step = step;
        match step {
            // Where a path was cut to nothing, the driver takes this reply for the outcome.
            Step::Command | Step::Path(_) => {}
            Step::Outcome(length) => self.set_reply(length, 0, &[]),
            Step::ReadData(length) => self.reply[..length].copy_from_slice(&self.buffer[..length]),
            // Its last byte is the answer, so the terminator lies beyond the transfer.
            Step::Poll => self.set_reply(length::POLL + 1, 0, &[0, READY]),
            Step::WriteData(_) => self.reply.fill(0),
            Step::Count => self.finish_read_or_write(),
            Step::EntryRecord => {
                self.reply[0] = 0;
                self.reply[reply::RECORD].copy_from_slice(&self.buffer[entry::RECORD]);
                self.reply[reply::NAME_SIZE] = self.entry_name_size() as u8;
            }
            Step::EntryName => {
                let name = &self.buffer[entry::NAME..self.buffered];
                self.reply[..name.len()].copy_from_slice(name);
                self.reply[name.len()] = 0;
            }
            Step::EndOfEntry => self.set_reply(length::END_OF_ENTRY, 0, &[0, MORE_ENTRIES]),
        }
    }

    /// Moves the handle's position, and prepares the reply with the count.
    fn finish_read_or_write(&mut self) {
        if let Some(open) = self.handles.get(self.progress.handle) {
            open.position = self.progress.position();
            if self.command == code::WRITE && !self.progress.has_stopped {
                open.unfinished_writes = open.unfinished_writes.saturating_sub(1);
            }
        }
        // The count fills all but the last byte. Its top byte, which is always 0, serves as the
        // padding.
        if self.command == code::READ_SECTORS {
            let sectors = (self.progress.count / SECTOR_SIZE) as u32;
            self.set_reply(length::SECTOR_COUNT, 0, &sectors.to_be_bytes());
        } else {
            let bytes = self.progress.count.to_be_bytes();
            let low_bytes = &bytes[bytes.len() - (length::BYTE_COUNT - 1)..];
            self.set_reply(length::BYTE_COUNT, 0, low_bytes);
        }
    }

    /// Gets the next piece of a read into the buffer, padded with zeros.
    pub(crate) async fn fetch(&mut self) {
        let progress = &mut self.progress;
        let length = progress.next_length();
        let piece = &mut self.buffer[..length];
        let mut count = 0;
        if length > 0 && !progress.has_stopped {
            let request = Request::Read(progress.key, progress.position(), progress.remaining);
            count = self.backend.serve(request, piece).await.unwrap_or(0);
        }
        piece[count..].fill(0);
        progress.remaining -= length as u64;
        progress.count += count as u64;
        progress.has_stopped = count < length;
        self.next = if length > 0 {
            Step::ReadData(length)
        } else {
            Step::Count
        };
    }

    /// Does the work that was put off until the present transfer, a poll or an outcome, began.
    pub(crate) async fn run_deferred(&mut self) {
        if self.step == Step::Poll {
            let length = core::mem::take(&mut self.buffered);
            if length > 0 && !self.progress.has_stopped {
                self.progress.has_stopped = self.store(length).await.is_none();
            }
        } else if matches!(self.command, code::OPEN | code::OPEN_FOLDER) {
            self.reply[reply::RESULT] = self.open().await.unwrap_or(NO_HANDLE);
        } else {
            let has_succeeded = self.run_path_command().await.is_some();
            let offset = match self.command {
                code::STAT => reply::STAT_STATUS,
                _ => reply::RESULT,
            };
            self.reply[offset] = status(has_succeeded);
        }
    }

    /// Writes the first `length` bytes of the buffer. Returns `None` after a failure.
    async fn store(&mut self, length: usize) -> Option<()> {
        let handle = self.progress.handle;
        if self.handles.file(handle, OpenFlags::appends).is_some() {
            // Move the start, so that the position of this block is the end of the file.
            let end = self.seek(handle, 0, whence::END).await?;
            self.progress.start = end.checked_sub(self.progress.count)?;
        }
        let data = &self.buffer[..length];
        let request = Request::Write(self.progress.key, self.progress.position(), data);
        self.backend.serve(request, &mut []).await.ok()?;
        self.progress.count += length as u64;
        Some(())
    }

    /// Opens a file or a folder, and returns its handle.
    async fn open(&mut self) -> Option<u8> {
        let path = self.paths[0].text()?;
        let key = self.handles.new_key();
        let handle = self.handles.first_free()?;
        let flags = match self.command {
            code::OPEN => Some(OpenFlags(self.open_flags)),
            _ => None,
        };
        let request = match flags {
            None => Request::OpenFolder(key, path),
            Some(flags) if flags.reads() || flags.writes() => Request::Open(key, flags, path),
            // A program that gives no access mode sets every bit, even the one for truncating.
            Some(_) => return None,
        };
        self.backend.serve(request, &mut []).await.ok()?;
        *self.handles.slot(handle)? = Some(Open {
            key,
            flags,
            position: 0,
            unfinished_writes: 0,
        });
        Some(handle)
    }

    /// Carries out any other command with paths. A stat's record goes straight into the reply.
    async fn run_path_command(&mut self) -> Option<usize> {
        let path = self.paths[0].text()?;
        let request = match self.command {
            code::REMOVE => Request::Remove(path),
            code::MAKE_FOLDER => Request::MakeFolder(path),
            code::REMOVE_FOLDER => Request::RemoveFolder(path),
            code::RENAME => Request::Rename(path, self.paths[1].text()?),
            _ => Request::Stat(path),
        };
        let answer = &mut self.reply[reply::RECORD];
        self.backend.serve(request, answer).await.ok()
    }
}
