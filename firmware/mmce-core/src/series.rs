//! The transfers that follow a command's first. Nothing says when a console has given up on them, and its
//! boot traffic can look like a path or like data, so everything is done as late as possible.

use crate::commands::{NAME_AT, SECTOR, code};
use crate::device::SILENT;
use crate::handles::Open;
use crate::{BLOCK, Backend, Device, FileKey, OpenFlags, RECORD, Request, TRANSFER};

const READY: u8 = 1;
/// Programs take 0 for the end of the folder.
const MORE_ENTRIES: u8 = 1;

/// What a transfer is. Most have their length with them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Command,
    /// The first or the second.
    Path(usize),
    /// A command with paths is carried out as this begins.
    Outcome(usize),
    Data(usize),
    /// A block is stored as this begins.
    Poll,
    Written(usize),
    Count,
    Record,
    Name,
    EndOfEntry,
}

impl Step {
    pub fn is_given_up_by(self, first_byte: u8) -> bool {
        match self {
            Self::Command | Self::Written(_) => false,
            Self::Path(_) => matches!(first_byte, 0x8b | 0xff),
            _ => !matches!(first_byte, 0x00 | 0xff),
        }
    }
}

/// A read or a write under way.
pub struct Flow {
    handle: u8,
    key: FileKey,
    start: u64,
    /// Bytes that have yet to be fetched or received.
    left: u64,
    /// Bytes that have really been read or stored.
    count: u64,
    /// After the end of the file or a failure, the rest only passes over the bus.
    has_stopped: bool,
}

impl Flow {
    pub const NONE: Self = Self::new(0, 0, 0, 0);

    pub const fn new(handle: u8, key: FileKey, start: u64, size: u64) -> Self {
        Self {
            handle,
            key,
            start,
            left: size,
            count: 0,
            has_stopped: false,
        }
    }

    fn position(&self) -> u64 {
        self.start.saturating_add(self.count)
    }

    fn next_length(&self) -> usize {
        self.left.min(TRANSFER as u64) as usize
    }
}

#[derive(Clone, Copy)]
pub struct Path([u8; TRANSFER], usize);

impl Path {
    pub const EMPTY: Self = Self([0; TRANSFER], 0);

    /// None unless it ends in its only NUL: the driver cuts a long path short, to one that may name another file.
    fn text(&self) -> Option<&[u8]> {
        self.0
            .get(..self.1)?
            .strip_suffix(&[0])
            .filter(|text| !text.contains(&0))
    }
}

impl<B: Backend> Device<B> {
    /// The bytes in a step; for a command or a path, the most.
    pub(crate) fn length_of(&self, step: Step) -> usize {
        match step {
            Step::Command | Step::Path(_) => TRANSFER,
            Step::Outcome(length) | Step::Data(length) | Step::Written(length) => length,
            Step::Poll => 2,
            Step::Count if self.command == code::READ_SECTORS => 5,
            Step::Count => 6,
            Step::Record => RECORD + 2,
            Step::Name => self.buffered - NAME_AT + 1,
            Step::EndOfEntry => 3,
        }
    }

    /// The step after one that had `length` bytes.
    pub(crate) fn after(&mut self, step: Step, length: usize) -> Step {
        match step {
            Step::Path(which) => {
                self.paths[which] = Path(self.input, length);
                match (self.command, which) {
                    (code::RENAME, 0) => Step::Path(1),
                    (code::STAT, _) => Step::Outcome(RECORD + 3),
                    _ => Step::Outcome(3),
                }
            }
            _ if length != self.length_of(step) => Step::Command,
            Step::Data(1) => Step::Count,
            Step::Data(_) => self.next,
            Step::Poll if self.flow.left == 0 => Step::Count,
            Step::Poll => Step::Written(self.flow.next_length()),
            Step::Written(_) => {
                self.buffer[self.buffered..][..length].copy_from_slice(&self.input[..length]);
                (self.buffered, self.flow.left) =
                    (self.buffered + length, self.flow.left - length as u64);
                if self.buffered == BLOCK || self.flow.left == 0 {
                    Step::Poll
                } else {
                    Step::Written(self.flow.next_length())
                }
            }
            Step::Record => Step::Name,
            Step::Name => Step::EndOfEntry,
            _ => Step::Command,
        }
    }

    /// Prepares the reply of `step` from what is at hand.
    pub(crate) fn enter(&mut self, step: Step) {
        self.step = step;
        match step {
            // Where a path was cut to nothing, the driver takes this reply for the outcome.
            Step::Command | Step::Path(_) => {}
            Step::Outcome(length) => self.answer(length, 0, &[]),
            Step::Data(length) => self.reply[..length].copy_from_slice(&self.buffer[..length]),
            Step::Poll => self.answer(3, 0, &[0, READY]),
            Step::Written(_) => self.reply.fill(0),
            Step::Count => {
                if let Some(open) = self.handles.get(self.flow.handle) {
                    let is_stored = self.command == code::WRITE && !self.flow.has_stopped;
                    open.position = self.flow.position();
                    open.unfinished_writes =
                        open.unfinished_writes.saturating_sub(is_stored.into());
                }
                match self.command {
                    code::READ_SECTORS => {
                        self.answer(5, 0, &((self.flow.count / SECTOR) as u32).to_be_bytes())
                    }
                    _ => self.answer(6, 0, &self.flow.count.to_be_bytes()[3..]),
                }
            }
            Step::Record => {
                self.reply[1..=RECORD].copy_from_slice(&self.buffer[4..NAME_AT]);
                (self.reply[0], self.reply[RECORD + 1]) = (0, (self.buffered - NAME_AT + 1) as u8);
            }
            Step::Name => {
                let name = &self.buffer[NAME_AT..self.buffered];
                self.reply[..name.len()].copy_from_slice(name);
                self.reply[name.len()] = 0;
            }
            Step::EndOfEntry => self.answer(3, 0, &[0, MORE_ENTRIES]),
        }
    }

    /// Gets the next piece of a read.
    pub(crate) async fn fetch(&mut self) {
        let (length, flow) = (self.flow.next_length(), &mut self.flow);
        let (piece, mut count) = (&mut self.buffer[..length], 0);
        if length > 0 && !flow.has_stopped {
            count = self
                .backend
                .serve(Request::Read(flow.key, flow.position(), flow.left), piece)
                .await
                .unwrap_or(0);
        }
        piece[count..].fill(0);
        (flow.left, flow.count, flow.has_stopped) = (
            flow.left - length as u64,
            flow.count + count as u64,
            count < length,
        );
        self.next = if length > 0 {
            Step::Data(length)
        } else {
            Step::Count
        };
    }

    /// Does what has been put off until the present transfer began.
    pub(crate) async fn act(&mut self) {
        let length = if self.step == Step::Poll {
            core::mem::take(&mut self.buffered)
        } else {
            0
        };
        match (self.step, self.command) {
            (Step::Poll, _) if length == 0 || self.flow.has_stopped => {}
            (Step::Poll, _) => self.flow.has_stopped = self.store(length).await.is_none(),
            (_, code::OPEN | code::OPEN_FOLDER) => {
                self.reply[1] = self.open().await.unwrap_or(SILENT)
            }
            (_, code::STAT) => self.reply[RECORD + 1] = self.act_on_paths().await.is_none().into(),
            _ => self.reply[1] = self.act_on_paths().await.is_none().into(),
        }
    }

    async fn store(&mut self, length: usize) -> Option<()> {
        if self
            .handles
            .file(self.flow.handle, OpenFlags::appends)
            .is_some()
        {
            self.flow.start = self
                .seek(self.flow.handle, 0, 2)
                .await?
                .checked_sub(self.flow.count)?;
        }
        self.backend
            .serve(
                Request::Write(self.flow.key, self.flow.position(), &self.buffer[..length]),
                &mut [],
            )
            .await
            .ok()?;
        self.flow.count += length as u64;
        Some(())
    }

    async fn open(&mut self) -> Option<u8> {
        let (flags, path) = (
            (self.command == code::OPEN).then_some(OpenFlags(self.flags)),
            self.paths[0].text()?,
        );
        // A program that gives no access mode makes every bit a one, that for truncating too.
        let (handle, key) = self
            .handles
            .propose()
            .filter(|_| flags.is_none_or(|flags| flags.reads() || flags.writes()))?;
        let request = flags.map_or(Request::OpenFolder(key, path), |flags| {
            Request::Open(key, flags, path)
        });
        self.backend.serve(request, &mut []).await.ok()?;
        *self.handles.slot(handle)? = Some(Open {
            key,
            flags,
            position: 0,
            unfinished_writes: 0,
        });
        Some(handle)
    }

    async fn act_on_paths(&mut self) -> Option<usize> {
        let path = self.paths[0].text()?;
        let request = match self.command {
            code::REMOVE => Request::Remove(path),
            code::MAKE_FOLDER => Request::MakeFolder(path),
            code::REMOVE_FOLDER => Request::RemoveFolder(path),
            code::RENAME => Request::Rename(path, self.paths[1].text()?),
            _ => Request::Stat(path),
        };
        self.backend
            .serve(request, &mut self.reply[1..=RECORD])
            .await
            .ok()
    }
}
