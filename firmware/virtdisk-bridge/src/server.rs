//! One request and its own reply, never that to another.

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
    /// Sends all of `bytes`, having connected if need be. It waits a little before it reports a failure.
    fn send(&mut self, bytes: &[u8], deadline: Duration) -> impl Future<Output = Result<(), Down>>;
    /// Takes at least one byte. Dropping the future loses none.
    fn receive(
        &mut self,
        buffer: &mut [u8],
        deadline: Duration,
    ) -> impl Future<Output = Result<usize, Down>>;
    /// Ends the connection, where there is such a thing, with all that is under way in it.
    fn hang_up(&mut self) {}
}

/// Whatever has the files.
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
        let reply = async {
            let (mut reply, mut length) = (Message([0; MESSAGE]), 0);
            self.0.send(&request.0, deadline).await?;
            while length < MESSAGE {
                length += self.0.receive(&mut reply.0[length..], deadline).await?;
            }
            if reply.answers(request) {
                Ok(reply)
            } else {
                Err(Down)
            }
        };
        reply.await.inspect_err(|_| self.0.hang_up())
    }
}

/// Messages in numbered frames, with keys among them.
pub struct Serial<L> {
    /// The line.
    pub line: L,
    id: u32,
    input: [u8; MAX_FRAME],
    received: usize,
    key: Option<Key>,
}

impl<L: Line> Serial<L> {
    /// `seed` should differ from one power-up to the next, so that the server takes no request for a repeat.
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
            let _ = self.take_frame(self.line.now() + REPEAT_AFTER).await;
        }
    }

    async fn take_frame(&mut self, deadline: Duration) -> Result<Option<(u32, Message)>, Down> {
        let (spent, content) = match FRAMING.parse(&self.input[..self.received]) {
            Start::Junk(count) => (count, None),
            Start::Frame(frame) => (frame.size(), Content::decode(frame)),
            Start::Incomplete(needed) => {
                let count = self
                    .line
                    .receive(&mut self.input[self.received..needed], deadline)
                    .await;
                // A frame that stopped short would swallow the next.
                self.received = count.map_or(0, |count| self.received + count);
                (count.map(|_| 0)?, None)
            }
        };
        self.input.copy_within(spent..self.received, 0);
        self.received -= spent;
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
                && let Ok(received) = self.take_frame(until).await
            {
                if let Some((_, reply)) =
                    received.filter(|(id, reply)| *id == self.id && reply.answers(request))
                {
                    return Ok(reply);
                }
            }
        }
        Err(Down)
    }
}
