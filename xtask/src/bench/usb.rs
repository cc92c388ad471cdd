//! A console that reads a disc through the adapter's core, on a simulated USB link.

use super::{report, time};
use retrohost_harness::Wire;
use retrohost_harness::ps2::{Console, READ};
use retrohost_mmce_bridge::frame::{self, Start};
use retrohost_mmce_bridge::{Relay, Transport};
use retrohost_mmce_core::{Device, at_once};
use std::collections::VecDeque;
use std::time::Duration;

/// In bytes a millisecond, which is also KB/s. Full-speed USB has 19 packets of 64 bytes in a frame.
const CONSOLE: f64 = 1700.0;
const USB: f64 = 1216.0;
const PACKET: f64 = 64.0;

/// The real daemon behind a simulated USB link. Times are simulated milliseconds.
struct Usb<'a> {
    wire: &'a Wire,
    now: f64,
    /// Both directions share the bus.
    busy_until: f64,
    /// For how long it has carried anything.
    busy_for: f64,
    /// Each reply, with when its last packet arrives.
    replies: VecDeque<(f64, VecDeque<u8>)>,
}

impl Transport for Usb<'_> {
    /// A request leaves in the next frame. Its reply starts in the frame after the daemon's real time and one more.
    async fn send(&mut self, bytes: &[u8]) {
        let mut reply = Vec::new();
        let took = time(|| {
            self.wire.send(bytes);
            while let Start::Incomplete(needed) = frame::FRAMING.parse(&reply) {
                reply.extend(self.wire.read(needed - reply.len()));
            }
        });
        let on_bus = |length: usize| (length as f64 / PACKET).ceil() * PACKET / USB;
        let ready = (self.now.ceil() + 1.0 + took.as_secs_f64() * 1e3).ceil();
        let busy = on_bus(bytes.len()) + on_bus(reply.len());
        (self.busy_until, self.busy_for) =
            (self.busy_until.max(ready) + busy, self.busy_for + busy);
        self.replies.push_back((self.busy_until, reply.into()));
    }

    async fn receive(&mut self, buffer: &mut [u8], _: Duration) -> usize {
        self.replies.retain(|(_, bytes)| !bytes.is_empty());
        let (arrival, bytes) = self.replies.front_mut().unwrap();
        self.now = self.now.max(*arrival);
        std::io::Read::read(bytes, buffer).unwrap()
    }
}

struct Adapter<'a>(Box<Device<Relay<Usb<'a>>>>);

impl Console for Adapter<'_> {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        at_once(self.0.transfer(&mut bytes)).unwrap();
        self.0.backend.transport.now += bytes.len() as f64 / CONSOLE;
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
    for (n, wanted) in (0..).zip(disc.chunks(16 * 2048)) {
        assert!(ps2.read_sectors(handle, n * 16, 16).unwrap() == wanted);
    }
    let Usb { now, busy_for, .. } = ps2.0.backend.transport;
    let (rate, share) = (disc.len() as f64 / now, busy_for / now * 100.0);
    report(
        "a disc read on simulated USB",
        format!("{rate:.0} KB/s, {share:.2} % of the best"),
    );
}
