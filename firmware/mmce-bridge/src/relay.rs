//! The adapter's end: it repeats requests that get no reply, and keeps the line full during a long
//! read.

use crate::frame::{FRAMING, HEADER, MAX_FRAME, Start};
use crate::message::{self, DONE};
use core::time::Duration;
use retrohost_mmce_core::{BLOCK, Backend, Failed, FileKey, Request, TRANSFER};

/// How many blocks are requested at once. Four take 14 ms on full-speed USB, which hides the round
/// trip.
const WINDOW: u32 = 4;
/// How many bytes a [`Transport`] must be able to buffer while the console is being served.
pub const RECEIVE_BUFFER: usize = WINDOW as usize * MAX_FRAME;
/// More bytes than can be ahead of a reply.
const MAX_BYTES_BEFORE_REPLY: usize = 4 * RECEIVE_BUFFER;
const RECEIVE_TIMEOUT: Duration = Duration::from_millis(100);
/// This many timeouts make ten seconds: long enough for the daemon to restart.
const MAX_TRIES: usize = 100;

/// The line to the host. It may lose and damage bytes.
pub trait Transport {
    /// Sends the bytes, or drops them if nobody is there.
    fn send(&mut self, bytes: &[u8]) -> impl Future<Output = ()>;
    /// Reads what has arrived into `buffer`, and returns the count: 0 after `timeout` without any
    /// bytes.
    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> impl Future<Output = usize>;
}

/// Consecutive blocks that have been requested, with consecutive ids, and not yet received.
#[derive(Clone, Copy)]
struct InFlight {
    key: FileKey,
    offset: u64,
    blocks: u32,
}

/// Which part of a file the frame at the start of the input holds.
#[derive(Clone, Copy)]
struct CachedBlock {
    key: FileKey,
    offset: u64,
    length: usize,
}

impl CachedBlock {
    fn contains(&self, key: FileKey, offset: u64) -> bool {
        self.key == key && offset >= self.offset && offset - self.offset < self.length as u64
    }
}

/// The console's latest read command.
struct LatestRead {
    key: FileKey,
    end: u64,
    /// Whether it began where the one before ended.
    is_sequential: bool,
}

#[derive(Clone, Copy)]
struct GameId {
    text: [u8; TRANSFER],
    length: usize,
}

/// How the wait for a reply ended.
enum Wait {
    /// The reply came, with the length of its answer or a failure.
    Replied(Result<usize, Failed>),
    /// The line was silent, or brought too many other bytes. The reply may yet come.
    TimedOut,
    /// The reply to a later request came instead.
    Lost,
}

/// A [`Backend`] whose files are on the host.
pub struct Relay<T> {
    /// The line to the host.
    pub transport: T,
    next_id: u32,
    output: [u8; MAX_FRAME],
    input: [u8; MAX_FRAME],
    received: usize,
    /// How many bytes at the start of `input` have been dealt with.
    consumed: usize,
    cached: Option<CachedBlock>,
    in_flight: Option<InFlight>,
    latest_read: LatestRead,
    /// The console must not wait for a reset or a game id, so these two reach the host later.
    has_pending_reset: bool,
    pending_game: Option<GameId>,
}

impl<T: Transport> Relay<T> {
    /// `seed` should differ from one power-up to the next, so that the host mistakes no request for
    /// a repeat.
    pub const fn new(transport: T, seed: u32) -> Self {
        Self {
            transport,
            next_id: seed,
            output: [0; MAX_FRAME],
            input: [0; MAX_FRAME],
            received: 0,
            consumed: 0,
            cached: None,
            in_flight: None,
            latest_read: LatestRead {
                key: 0,
                end: 0,
                is_sequential: false,
            },
            has_pending_reset: true,
            pending_game: None,
        }
    }

    /// Call this once the bus has been idle for a while. It notifies the host of a reset or a game,
    /// and drops what was read ahead.
    pub async fn idle(&mut self) {
        self.cached = None;
        self.in_flight = None;
        // What fails stays pending for the next call.
        let _ = self.send_pending(1).await;
    }

    async fn send_pending(&mut self, tries: usize) -> Result<(), Failed> {
        if self.has_pending_reset {
            self.call(Request::Reset, tries).await?;
            self.has_pending_reset = false;
        }
        if let Some(GameId { text, length }) = self.pending_game {
            self.call(Request::Game(&text[..length]), tries).await?;
            self.pending_game = None;
        }
        Ok(())
    }

    fn take_id(&mut self) -> u32 {
        let id = self.next_id;
        self.next_id = id.wrapping_add(1);
        id
    }

    async fn send(&mut self, request: Request<'_>, id: u32) -> Result<(), Failed> {
        let frame = message::encode(request, id, &mut self.output).ok_or(Failed)?;
        self.transport.send(frame).await;
        Ok(())
    }

    /// Sends a request until it gets a reply. Returns the length of the answer, which stays in
    /// `input` from [`HEADER`] on.
    async fn call(&mut self, request: Request<'_>, tries: usize) -> Result<usize, Failed> {
        let id = self.take_id();
        self.in_flight = None;
        for _ in 0..tries {
            self.send(request, id).await?;
            if let Wait::Replied(outcome) = self.await_reply(id).await {
                return outcome;
            }
        }
        Err(Failed)
    }

    async fn await_reply(&mut self, id: u32) -> Wait {
        let mut budget = MAX_BYTES_BEFORE_REPLY;
        self.cached = None;
        loop {
            self.input.copy_within(self.consumed..self.received, 0);
            self.received -= self.consumed;
            self.consumed = 0;
            match FRAMING.parse(&self.input[..self.received]) {
                Start::Junk(count) => self.consumed = count,
                Start::Frame(frame) => {
                    self.consumed = frame.size();
                    // A terminal that has not been set up yet echoes our own requests.
                    if frame.kind < DONE {
                        continue;
                    }
                    match frame.id.wrapping_sub(id) {
                        0 if frame.version == FRAMING.version && frame.kind == DONE => {
                            return Wait::Replied(Ok(frame.payload.len()));
                        }
                        0 => return Wait::Replied(Err(Failed)),
                        1..WINDOW => return Wait::Lost,
                        _ => {}
                    }
                }
                Start::Incomplete(needed) => {
                    let missing = &mut self.input[self.received..needed];
                    let count = self.transport.receive(missing, RECEIVE_TIMEOUT).await;
                    if count == 0 {
                        self.received = 0;
                        return Wait::TimedOut;
                    }
                    self.received += count;
                    if count > budget {
                        return Wait::TimedOut;
                    }
                    budget -= count;
                }
            }
        }
    }

    /// Receives the block at `offset`, having also requested those after it up to `until`. Returns
    /// its length.
    async fn fetch(&mut self, key: FileKey, offset: u64, until: u64) -> Result<usize, Failed> {
        for _ in 0..MAX_TRIES {
            let mut blocks = match self.in_flight.take() {
                Some(in_flight) if in_flight.key == key && in_flight.offset == offset => {
                    in_flight.blocks
                }
                _ => 0,
            };
            let start_of = |block: u32| offset.saturating_add(u64::from(block) * BLOCK as u64);
            while blocks == 0 || (blocks < WINDOW && start_of(blocks) < until) {
                let id = self.take_id();
                self.send(Request::Read(key, start_of(blocks), BLOCK as u64), id)
                    .await?;
                blocks += 1;
            }
            let first_id = self.next_id.wrapping_sub(blocks);
            match self.await_reply(first_id).await {
                Wait::Replied(outcome) => {
                    if outcome == Ok(BLOCK) {
                        self.in_flight = Some(InFlight {
                            key,
                            offset: start_of(1),
                            blocks: blocks - 1,
                        });
                    }
                    return outcome;
                }
                // Repeat it under the same id, so that the late reply of a disk that is spinning up
                // still counts.
                Wait::TimedOut => {
                    self.in_flight = Some(InFlight {
                        key,
                        offset,
                        blocks,
                    });
                    self.send(Request::Read(key, offset, BLOCK as u64), first_id)
                        .await?;
                }
                // Nothing counts as in flight now, so the next try requests all blocks under new
                // ids.
                Wait::Lost => {}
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
        // A read command comes here in pieces, which all have the same end.
        let end = offset.saturating_add(wanted);
        let latest = &self.latest_read;
        if key != latest.key || end != latest.end {
            let is_sequential = key == latest.key && offset == latest.end;
            self.latest_read = LatestRead {
                key,
                end,
                is_sequential,
            };
        }
        // Reading ahead delays a read somewhere else, so it waits for a sign that the console is
        // streaming.
        let until = if self.latest_read.is_sequential {
            u64::MAX
        } else {
            end
        };
        let mut done = 0;
        while done < answer.len() {
            let position = offset.saturating_add(done as u64);
            let block = match self.cached {
                Some(block) if block.contains(key, position) => block,
                _ => {
                    let length = self.fetch(key, position, until).await?;
                    CachedBlock {
                        key,
                        offset: position,
                        length,
                    }
                }
            };
            let skip = (position - block.offset) as usize;
            let count = (block.length - skip).min(answer.len() - done);
            answer[done..done + count].copy_from_slice(&self.input[HEADER + skip..][..count]);
            self.cached = Some(block);
            done += count;
            let is_end_of_file = block.length < BLOCK && skip == 0;
            if is_end_of_file {
                break;
            }
        }
        Ok(done)
    }
}

impl<T: Transport> Backend for Relay<T> {
    async fn serve(&mut self, request: Request<'_>, answer: &mut [u8]) -> Result<usize, Failed> {
        match request {
            Request::Reset => {
                self.has_pending_reset = true;
                self.pending_game = None;
                Ok(0)
            }
            Request::Game(id) => {
                let length = id.len();
                let mut text = [0; TRANSFER];
                text.get_mut(..length).ok_or(Failed)?.copy_from_slice(id);
                self.pending_game = Some(GameId { text, length });
                Ok(0)
            }
            Request::Read(key, offset, wanted) => {
                self.send_pending(MAX_TRIES).await?;
                self.read(key, offset, wanted, answer).await
            }
            _ => {
                self.send_pending(MAX_TRIES).await?;
                let length = self.call(request, MAX_TRIES).await?;
                let answer = answer.get_mut(..length).ok_or(Failed)?;
                answer.copy_from_slice(&self.input[HEADER..][..length]);
                Ok(length)
            }
        }
    }
}
