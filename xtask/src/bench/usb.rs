//! A console that reads a disc through the adapter's core, on a simulated USB link.

use super::{report, time};
use retrohost_harness::Wire;
use retrohost_harness::ps2::{Console, READ};
use retrohost_mmce_bridge::frame::{self, Start};
use retrohost_mmce_bridge::{Relay, Transport};
use retrohost_mmce_core::{Device, poll_once};
use std::collections::VecDeque;
use std::io::Read;
use std::time::Duration;

/// In bytes a millisecond, which is also KB/s. Full-speed USB has 19 packets of 64 bytes in a
/// frame.
const CONSOLE_RATE: f64 = 1700.0;
const USB_RATE: f64 = 1216.0;
const PACKET_SIZE: f64 = 64.0;
const SECTOR_SIZE: usize = 2048;
const SECTORS_PER_READ: u32 = 16;

struct Reply {
    /// When its last packet arrives.
    arrival: f64,
    unread: VecDeque<u8>,
}

/// In milliseconds, for whole packets.
fn time_on_bus(length: usize) -> f64 {
    (length as f64 / PACKET_SIZE).ceil() * PACKET_SIZE / USB_RATE
}

/// The real daemon behind a simulated USB link. Times are simulated milliseconds.
struct Usb<'a> {
    wire: &'a Wire,
    now: f64,
    /// Both directions share the bus.
    busy_until: f64,
    /// For how long it has carried anything.
    busy_for: f64,
    replies: VecDeque<Reply>,
}

impl Transport for Usb<'_> {
    /// A request leaves in the next frame. Its reply starts in the frame after the daemon's real
    /// time and one more.
    async fn send(&mut self, bytes: &[u8]) {
        let mut reply = Vec::new();
        let took = time(|| {
            self.wire.send(bytes);
            while let Start::Incomplete(needed) = frame::FRAMING.parse(&reply) {
                reply.extend(self.wire.read(needed - reply.len()));
            }
        });
        let ready = (self.now.ceil() + 1.0 + took.as_secs_f64() * 1e3).ceil();
        let busy = time_on_bus(bytes.len()) + time_on_bus(reply.len());
        self.busy_until = self.busy_until.max(ready) + busy;
        self.busy_for += busy;
        self.replies.push_back(Reply {
            arrival: self.busy_until,
            unread: reply.into(),
        });
    }

    async fn receive(&mut self, buffer: &mut [u8], _: Duration) -> usize {
        self.replies.retain(|reply| !reply.unread.is_empty());
        let reply = self.replies.front_mut().unwrap();
        self.now = self.now.max(reply.arrival);
        reply.unread.read(buffer).unwrap()
    }
}

struct Adapter<'a>(Box<Device<Relay<Usb<'a>>>>);

impl Console for Adapter<'_> {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        poll_once(self.0.transfer(&mut bytes)).unwrap();
        self.0.backend.transport.now += bytes.len() as f64 / CONSOLE_RATE;
        bytes
    }
}

pub fn read_disc(wire: &Wire, name: &str, disc: &[u8]) {
    let usb = Usb {
        wire,
        now: 0.0,
        busy_until: 0.0,
        busy_for: 0.0,
        replies: VecDeque::new(),
    };
    let mut ps2 = Adapter(Box::new(Device::new(Relay::new(usb, 1 << 30), 0)));
    let handle = ps2.open(name, READ).unwrap();
    for (n, wanted) in (0..).zip(disc.chunks(SECTORS_PER_READ as usize * SECTOR_SIZE)) {
        let data = ps2.read_sectors(handle, n * SECTORS_PER_READ, SECTORS_PER_READ);
        assert!(data.unwrap() == wanted);
    }
    let Usb { now, busy_for, .. } = ps2.0.backend.transport;
    let rate = disc.len() as f64 / now;
    let share = busy_for / now * 100.0;
    report(
        "a disc read on simulated USB",
        format!("{rate:.0} KB/s, {share:.2} % of the best"),
    );
}
