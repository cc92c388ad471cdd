//! The adapter's end: it repeats what gets no reply, and keeps the line full during a long read.

use crate::frame::{self, HEADER, MAX_FRAME, Start};
use crate::message::{self, DONE};
use core::time::Duration;
use retrohost_mmce_core::{BLOCK, Backend, Failed, FileKey, Request, TRANSFER};

/// Blocks that are asked for at once. Four take 14 ms on full-speed USB, which hides the round trip.
const WINDOW: u32 = 4;
/// What a [`Transport`] must be able to take in while the console is being served.
pub const RECEIVE_BUFFER: usize = WINDOW as usize * MAX_FRAME;
const SILENCE: Duration = Duration::from_millis(100);
/// Ten seconds: long enough for the daemon to restart.
const TRIES: usize = 100;

/// The line to the host. It may lose and damage bytes.
pub trait Transport {
    /// Sends the bytes, or drops them if nobody is there.
    fn send(&mut self, bytes: &[u8]) -> impl Future<Output = ()>;
    /// Takes up to a buffer of what has arrived; 0 after `patience` without any.
    fn receive(&mut self, buffer: &mut [u8], patience: Duration) -> impl Future<Output = usize>;
}

/// Consecutive blocks that have been asked for, with consecutive ids.
#[derive(Clone, Copy)]
struct Stream {
    key: FileKey,
    offset: u64,
    asked: u32,
}

enum Missing {
    /// After silence, or more bytes than could be ahead of it. It may yet come.
    Late,
    /// A later reply has come.
    Lost,
}

/// A [`Backend`] whose files are on the host.
pub struct Relay<T> {
    /// The line.
    pub transport: T,
    next_id: u32,
    output: [u8; MAX_FRAME],
    input: [u8; MAX_FRAME],
    received: usize,
    /// The size of the frame at the start of `input` that has been dealt with.
    spent: usize,
    /// The key, offset and length of the block in that frame.
    held: Option<(FileKey, u64, usize)>,
    stream: Option<Stream>,
    /// Where the console's latest read ends, and whether it began where the one before ended.
    latest_read: (FileKey, u64, bool),
    owes_reset: bool,
    owed_game: Option<([u8; TRANSFER], usize)>,
}

impl<T: Transport> Relay<T> {
    /// `seed` should differ from one power-up to the next, so that the host takes no request for a repeat.
    pub const fn new(transport: T, seed: u32) -> Self {
        Self {
            transport,
            next_id: seed,
            output: [0; MAX_FRAME],
            input: [0; MAX_FRAME],
            received: 0,
            spent: 0,
            held: None,
            stream: None,
            latest_read: (0, 0, false),
            owes_reset: true,
            owed_game: None,
        }
    }

    /// Call this once the bus has been idle for a while. It tells the host of a reset or a game, and drops what was read ahead.
    pub async fn idle(&mut self) {
        (self.held, self.stream) = (None, None);
        let _ = self.pay_debts(1).await;
    }

    async fn pay_debts(&mut self, tries: usize) -> Result<(), Failed> {
        if self.owes_reset {
            self.ask(Request::Reset, tries).await?;
            self.owes_reset = false;
        }
        if let Some((text, length)) = self.owed_game {
            self.ask(Request::Game(&text[..length]), tries).await?;
            self.owed_game = None;
        }
        Ok(())
    }

    async fn send(&mut self, request: Request<'_>, id: u32) -> Result<(), Failed> {
        self.transport
            .send(message::encode(request, id, &mut self.output).ok_or(Failed)?)
            .await;
        Ok(())
    }

    /// The length of the answer, which stays in `input` from [`HEADER`] on.
    async fn ask(&mut self, request: Request<'_>, tries: usize) -> Result<usize, Failed> {
        let id = self.next_id;
        (self.next_id, self.stream) = (id.wrapping_add(1), None);
        for _ in 0..tries {
            self.send(request, id).await?;
            if let Ok(outcome) = self.await_reply(id).await {
                return outcome;
            }
        }
        Err(Failed)
    }

    async fn await_reply(&mut self, id: u32) -> Result<Result<usize, Failed>, Missing> {
        let mut budget = 4 * RECEIVE_BUFFER;
        self.held = None;
        loop {
            self.input.copy_within(self.spent..self.received, 0);
            self.received -= core::mem::take(&mut self.spent);
            match frame::FRAMING.parse(&self.input[..self.received]) {
                Start::Junk(count) => self.spent = count,
                Start::Frame(reply) => {
                    self.spent = reply.size();
                    match reply.id.wrapping_sub(id) {
                        0 if (reply.version, reply.kind) == (frame::FRAMING.version, DONE) => {
                            return Ok(Ok(reply.payload.len()));
                        }
                        // A terminal that has not been set up yet echoes our own requests.
                        0 if reply.kind >= DONE => return Ok(Err(Failed)),
                        1..WINDOW if reply.kind >= DONE => return Err(Missing::Lost),
                        _ => {}
                    }
                }
                Start::Incomplete(needed) => {
                    let count = self
                        .transport
                        .receive(&mut self.input[self.received..needed], SILENCE)
                        .await;
                    self.received = if count == 0 { 0 } else { self.received + count };
                    budget = budget
                        .checked_sub(count)
                        .filter(|_| count > 0)
                        .ok_or(Missing::Late)?;
                }
            }
        }
    }

    /// Brings in the block at `offset`, having asked for those after it up to `until`.
    async fn fetch(&mut self, key: FileKey, offset: u64, until: u64) -> Result<usize, Failed> {
        for _ in 0..TRIES {
            let mut asked = self
                .stream
                .take()
                .filter(|stream| (stream.key, stream.offset) == (key, offset))
                .map_or(0, |stream| stream.asked);
            let start_of = |block: u32| offset.saturating_add(u64::from(block) * BLOCK as u64);
            while asked == 0 || (asked < WINDOW && start_of(asked) < until) {
                let id = self.next_id;
                (self.next_id, asked) = (id.wrapping_add(1), asked + 1);
                self.send(Request::Read(key, start_of(asked - 1), BLOCK as u64), id)
                    .await?;
            }
            let id = self.next_id.wrapping_sub(asked);
            match self.await_reply(id).await {
                Ok(outcome) => {
                    self.stream = (outcome == Ok(BLOCK)).then_some(Stream {
                        key,
                        offset: start_of(1),
                        asked: asked - 1,
                    });
                    return outcome;
                }
                // Under the same id, so that the reply of a disk that is spinning up still counts.
                Err(Missing::Late) => {
                    self.stream = Some(Stream { key, offset, asked });
                    self.send(Request::Read(key, offset, BLOCK as u64), id)
                        .await?;
                }
                Err(Missing::Lost) => {}
            }
        }
        Err(Failed)
    }

    async fn read(
        &mut self,
        key: FileKey,
        offset: u64,
        wanted: u64,
        answer: &mut [u8],
    ) -> Result<usize, Failed> {
        let (end, (latest_key, latest_end, _)) = (offset.saturating_add(wanted), self.latest_read);
        if (key, end) != (latest_key, latest_end) {
            self.latest_read = (key, end, (key, offset) == (latest_key, latest_end));
        }
        // Reading ahead delays a read somewhere else, so it waits for a sign that the console is streaming.
        let (until, mut done) = (if self.latest_read.2 { u64::MAX } else { end }, 0);
        while done < answer.len() {
            let at = offset.saturating_add(done as u64);
            let (skip, length) = match self.held {
                Some((held, start, length))
                    if held == key && at >= start && at - start < length as u64 =>
                {
                    ((at - start) as usize, length)
                }
                _ => (0, self.fetch(key, at, until).await?),
            };
            let count = (length - skip).min(answer.len() - done);
            answer[done..done + count].copy_from_slice(&self.input[HEADER + skip..][..count]);
            (self.held, done) = (Some((key, at - skip as u64, length)), done + count);
            if length < BLOCK && skip == 0 {
                break;
            }
        }
        Ok(done)
    }
}

impl<T: Transport> Backend for Relay<T> {
    async fn serve(&mut self, request: Request<'_>, answer: &mut [u8]) -> Result<usize, Failed> {
        match request {
            Request::Reset => (self.owes_reset, self.owed_game) = (true, None),
            Request::Game(id) => {
                let mut text = [0; TRANSFER];
                text.get_mut(..id.len()).ok_or(Failed)?.copy_from_slice(id);
                self.owed_game = Some((text, id.len()));
            }
            Request::Read(key, offset, wanted) => {
                self.pay_debts(TRIES).await?;
                return self.read(key, offset, wanted, answer).await;
            }
            _ => {
                self.pay_debts(TRIES).await?;
                let length = self.ask(request, TRIES).await?;
                answer
                    .get_mut(..length)
                    .ok_or(Failed)?
                    .copy_from_slice(&self.input[HEADER..][..length]);
                return Ok(length);
            }
        }
        Ok(0)
    }
}
