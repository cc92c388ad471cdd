//! Exchanges with the server, over TCP or a serial line. A request never gets the reply to another.

use core::time::Duration;
use retrohost_virtdisk_wire::serial::{Content, FRAMING, MAX_FRAME, Start};
use retrohost_virtdisk_wire::{Key, MESSAGE, Message};

const REPEAT_AFTER: Duration = Duration::from_millis(150);

/// The line failed, or the time was up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Down;

/// A stream of bytes to the server. Deadlines are on the clock of [`now`](Self::now).
pub trait Line {
    /// The time since some fixed moment.
    fn now(&self) -> Duration;
    /// Sends all of `bytes`, having connected if need be. It waits a little before it reports a
    /// failure.
    fn send(&mut self, bytes: &[u8], deadline: Duration) -> impl Future<Output = Result<(), Down>>;
    /// Reads at least one byte. Dropping the future loses none.
    fn receive(
        &mut self,
        buffer: &mut [u8],
        deadline: Duration,
    ) -> impl Future<Output = Result<usize, Down>>;
    /// Ends the connection, where there is such a thing, with all that is under way in it.
    fn hang_up(&mut self) {}
}

/// The server that has the files.
pub trait Server {
    /// As [`Line::now`].
    fn now(&self) -> Duration;
    /// After a failure the request may have been carried out or not.
    fn exchange(
        &mut self,
        request: &Message,
        deadline: Duration,
    ) -> impl Future<Output = Result<Message, Down>>;
}

/// Bare messages. Nothing numbers them, so whatever goes wrong ends the connection.
pub struct Tcp<L>(pub L);

impl<L: Line> Server for Tcp<L> {
    fn now(&self) -> Duration {
        self.0.now()
    }

    async fn exchange(&mut self, request: &Message, deadline: Duration) -> Result<Message, Down> {
        let outcome = self.try_exchange(request, deadline).await;
        if outcome.is_err() {
            self.0.hang_up();
        }
        outcome
    }
}

impl<L: Line> Tcp<L> {
    async fn try_exchange(
        &mut self,
        request: &Message,
        deadline: Duration,
    ) -> Result<Message, Down> {
        let line = &mut self.0;
        let mut reply = Message([0; MESSAGE]);
        let mut length = 0;
        line.send(&request.0, deadline).await?;
        while length < MESSAGE {
            length += line.receive(&mut reply.0[length..], deadline).await?;
        }
        if !reply.answers(request) {
            return Err(Down);
        }
        Ok(reply)
    }
}

/// Messages in numbered frames, with keys among them.
pub struct Serial<L> {
    /// The line.
    pub line: L,
    id: u32,
    input: [u8; MAX_FRAME],
    received: usize,
    /// A key that has come, and has not been passed on yet.
    key: Option<Key>,
}

impl<L: Line> Serial<L> {
    /// `seed` should differ from one power-up to the next, so that the server mistakes no request
    /// for a repeat.
    pub const fn new(line: L, seed: u32) -> Self {
        Self {
            line,
            id: seed,
            input: [0; MAX_FRAME],
            received: 0,
            key: None,
        }
    }

    /// Waits for the server to send a key. Drop the future to make a request.
    pub async fn next_key(&mut self) -> Key {
        loop {
            if let Some(key) = self.key.take() {
                return key;
            }
            let _ = self.advance_input(self.line.now() + REPEAT_AFTER).await;
        }
    }

    /// Skips some junk, receives more bytes, or consumes a frame. If that is a reply, returns it
    /// with its id.
    async fn advance_input(&mut self, deadline: Duration) -> Result<Option<(u32, Message)>, Down> {
        let (consumed, content) = match FRAMING.parse(&self.input[..self.received]) {
            Start::Junk(count) => (count, None),
            Start::Frame(frame) => (frame.size(), Content::decode(frame)),
            Start::Incomplete(needed) => {
                let missing = &mut self.input[self.received..needed];
                let Ok(count) = self.line.receive(missing, deadline).await else {
                    // A frame that stopped short would swallow the next.
                    self.received = 0;
                    return Err(Down);
                };
                self.received += count;
                return Ok(None);
            }
        };
        self.input.copy_within(consumed..self.received, 0);
        self.received -= consumed;
        match content {
            Some(Content::Reply(id, reply)) => return Ok(Some((id, reply))),
            Some(Content::Key(key)) => self.key = Some(key),
            // A terminal that has not been set up yet echoes our own requests.
            Some(Content::Request(..)) | None => {}
        }
        Ok(None)
    }
}

impl<L: Line> Server for Serial<L> {
    fn now(&self) -> Duration {
        self.line.now()
    }

    async fn exchange(&mut self, request: &Message, deadline: Duration) -> Result<Message, Down> {
        self.id = self.id.wrapping_add(1);
        let mut buffer = [0; MAX_FRAME];
        let frame = Content::Request(self.id, request.clone()).encode(&mut buffer);
        while self.now() < deadline {
            self.line.send(frame, deadline).await?;
            let until = deadline.min(self.now() + REPEAT_AFTER);
            while self.now() < until
                && let Ok(received) = self.advance_input(until).await
            {
                if let Some((id, reply)) = received
                    && id == self.id
                    && reply.answers(request)
                {
                    return Ok(reply);
                }
            }
        }
        Err(Down)
    }
}
