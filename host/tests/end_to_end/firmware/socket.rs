//! The bridge core in the SD socket, on a line that can be made bad. Its clock runs only while
//! nothing is to come.

use retrohost_harness::{TIMEOUT, Wire};
use retrohost_virtdisk_bridge::{Bridge, Down, Line, Network, Reply, Server};
use retrohost_virtdisk_master::Port;
use retrohost_virtdisk_wire::spi::{self, Report};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// Flips bits at random.
pub struct Noise {
    pub random: fastrand::Rng,
    /// One in so many; 0 for none.
    pub rarity: u32,
    pub count: u32,
}

impl Noise {
    pub fn new(seed: u64, rarity: u32) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            rarity,
            count: 0,
        }
    }

    fn strikes(&mut self) -> bool {
        let strikes = self.rarity > 0 && self.random.u32(..self.rarity) == 0;
        self.count += u32::from(strikes);
        strikes
    }

    fn pass(&mut self, byte: u8) -> u8 {
        let mut flips = 0;
        for bit in 0..8 {
            if self.strikes() {
                flips |= 1 << bit;
            }
        }
        byte ^ flips
    }
}

/// TCP, which the noise cuts, or a serial line, on which it flips bits.
pub struct Cable {
    address: Option<String>,
    wire: Option<Wire>,
    pub noise: Noise,
    /// While this is set, requests arrive and their replies are held up.
    pub is_stalled: bool,
    has_hit: bool,
    clock: Duration,
}

impl Cable {
    pub fn tcp(link: String, noise: Noise) -> Self {
        Self {
            address: Some(link),
            wire: None,
            noise,
            is_stalled: false,
            has_hit: false,
            clock: Duration::ZERO,
        }
    }

    pub fn serial(wire: Wire, noise: Noise) -> Self {
        Self {
            address: None,
            wire: Some(wire),
            ..Self::tcp(String::new(), noise)
        }
    }

    /// How many of the bytes get through.
    fn disturb(&mut self, bytes: &mut [u8]) -> usize {
        if self.address.is_some() {
            return if self.noise.strikes() {
                self.noise.random.usize(..bytes.len())
            } else {
                bytes.len()
            };
        }
        let before = self.noise.count;
        for byte in &mut *bytes {
            *byte = self.noise.pass(*byte);
        }
        self.has_hit |= self.noise.count > before;
        bytes.len()
    }
}

impl Line for Cable {
    fn now(&self) -> Duration {
        self.clock
    }

    async fn send(&mut self, bytes: &[u8], _: Duration) -> Result<(), Down> {
        self.clock += Duration::from_millis(20);
        self.has_hit = false;
        let mut bytes = bytes.to_vec();
        let count = self.disturb(&mut bytes);
        let wire = self
            .wire
            .get_or_insert_with(|| Wire::tcp(self.address.as_ref().unwrap()));
        if wire.try_send(&bytes[..count]).is_err() || count < bytes.len() {
            return Err(Down);
        }
        Ok(())
    }

    async fn receive(&mut self, buffer: &mut [u8], deadline: Duration) -> Result<usize, Down> {
        let wire = self.wire.as_ref().unwrap();
        // After a bit has been flipped, there may be no reply to wait for.
        let timeout = if self.has_hit {
            Duration::ZERO
        } else {
            TIMEOUT
        };
        let received = if self.is_stalled {
            None
        } else {
            wire.try_read_some(buffer.len(), timeout).ok()
        };
        let Some(mut bytes) = received else {
            self.clock = deadline;
            return Err(Down);
        };
        let count = self.disturb(&mut bytes);
        buffer[..bytes.len()].copy_from_slice(&bytes);
        if count == bytes.len() {
            Ok(count)
        } else {
            Err(Down)
        }
    }

    fn hang_up(&mut self) {
        self.wire = None;
    }
}

pub struct Socket<S> {
    pub bridge: Bridge<S>,
    pub noise: Noise,
    /// As the stock bridge, it looks no further than a packet's checksum.
    pub ignores_seals: bool,
    frame: Vec<u8>,
    reply: Reply,
}

impl<S: Server> Socket<S> {
    pub fn new(server: S, noise: Noise) -> Self {
        Self {
            bridge: Bridge::new(server),
            noise,
            ignores_seals: false,
            frame: Vec::new(),
            reply: Report::BUSY.into(),
        }
    }

    pub fn byte(&mut self, mosi: u8) -> u8 {
        let miso = match self.frame[..] {
            [spi::READ_STATUS, ref rest @ ..] => {
                self.reply.report.encode().get(rest.len()).copied()
            }
            [0x03, _, ref rest @ ..] => self.reply.register.get(rest.len()).copied(),
            _ => None,
        };
        self.frame.push(self.noise.pass(mosi));
        self.noise.pass(miso.unwrap_or(0xff))
    }

    pub fn deselect(&mut self) {
        let mut frame = std::mem::take(&mut self.frame);
        frame.truncate(if self.ignores_seals {
            22
        } else {
            spi::MAX_FRAME_LENGTH
        });
        if spi::is_packet(&frame) {
            let serving = std::pin::pin!(self.bridge.serve(&frame, Network::CABLE));
            let Poll::Ready(reply) = serving.poll(&mut Context::from_waker(Waker::noop())) else {
                unreachable!()
            };
            self.reply = reply;
        }
    }
}

impl<S: Server> Port for Socket<S> {
    fn frame(&mut self, bytes: &mut [u8]) {
        for byte in bytes {
            *byte = self.byte(*byte);
        }
        self.deselect();
    }

    fn pause(&mut self, _: u16) {}
}
