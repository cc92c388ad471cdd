//! The firmware's cores, with nonsense from both sides. An input's first byte chooses the core.

use crate::steps::{FRAMED, RAW, join, steps};
use crate::wires::{adapter_frame, fitted, transfers};
use retrohost_mmce_bridge::message::DONE;
use retrohost_mmce_bridge::{Relay, Transport};
use retrohost_mmce_core::{Device, poll_once};
use retrohost_virtdisk_bridge::settings::{RECORD, WifiSettings};
use retrohost_virtdisk_bridge::setup::Setup;
use retrohost_virtdisk_bridge::{Bridge, Down, Line, Network, Serial};
use retrohost_virtdisk_master::{Master, Port};
use retrohost_virtdisk_wire::serial::{Content, FRAMING, MAX_FRAME, Start};
use std::collections::VecDeque;
use std::io::Read;
use std::time::Duration;

// The cores, by an input's first byte.
const MMCE_ADAPTER: u8 = 0;
const VIRTDISK_BRIDGE: u8 = 1;
const VIRTDISK_MASTER: u8 = 2;
const WIFI_SETUP: u8 = 3;
const CORES: u8 = 4;

/// A step that the peer sends in a valid frame. Steps from [`FRAMED`] on come from the machine's
/// bus instead.
const PEER_FRAMED: u8 = 1;
/// Where an adapter's frame has its id.
const FRAME_ID: std::ops::Range<usize> = 4..8;
/// What a Z80's SPI packet begins with.
const PACKET_PREFIX: [u8; 2] = [2, 0];

type Step<'a> = (u8, &'a [u8]);

/// Answers each request with the next of its steps: as it is, or in a valid frame.
#[derive(Default)]
struct Peer<'a> {
    steps: VecDeque<Step<'a>>,
    pending: VecDeque<u8>,
    clock: Duration,
}

impl Peer<'_> {
    fn answer(&mut self, frame: impl FnOnce(&[u8]) -> Vec<u8>) {
        let (kind, bytes) = self.steps.pop_front().unwrap_or((PEER_FRAMED, &[]));
        if kind == RAW {
            self.pending.extend(bytes);
        } else {
            self.pending.extend(frame(bytes));
        }
    }
}

impl Transport for Peer<'_> {
    async fn send(&mut self, request: &[u8]) {
        let id = u32::from_le_bytes(request[FRAME_ID].try_into().unwrap());
        self.answer(|bytes| adapter_frame(DONE, id, bytes));
    }

    async fn receive(&mut self, buffer: &mut [u8], _: Duration) -> usize {
        self.pending.read(buffer).unwrap()
    }
}

impl Line for Peer<'_> {
    fn now(&self) -> Duration {
        self.clock
    }

    async fn send(&mut self, request: &[u8], _: Duration) -> Result<(), Down> {
        let Start::Frame(frame) = FRAMING.parse(request) else {
            panic!("a bad frame")
        };
        let Some(Content::Request(id, mut reply)) = Content::decode(frame) else {
            panic!("no request")
        };
        self.answer(|bytes| {
            reply.set_data(&[1; 512]);
            // From the end, so that a short step can change the length.
            for (place, byte) in reply.0.iter_mut().rev().zip(bytes) {
                *place = *byte;
            }
            Content::Reply(id, reply)
                .encode(&mut [0; MAX_FRAME])
                .to_vec()
        });
        Ok(())
    }

    async fn receive(&mut self, buffer: &mut [u8], deadline: Duration) -> Result<usize, Down> {
        let count = self.pending.read(buffer).unwrap();
        if count == 0 {
            self.clock = deadline;
            return Err(Down);
        }
        Ok(count)
    }
}

impl Port for Peer<'_> {
    fn frame(&mut self, bytes: &mut [u8]) {
        let (_, reply) = self.steps.pop_front().unwrap_or_default();
        bytes.copy_from_slice(&fitted(reply, bytes.len()));
    }

    fn pause(&mut self, _: u16) {}
}

pub fn run(input: &[u8]) {
    let Some((core, input)) = input.split_first() else {
        return;
    };
    let (from_bus, steps) = steps(input).partition(|(kind, _)| *kind >= FRAMED);
    let peer = Peer {
        steps,
        ..Peer::default()
    };
    match core % CORES {
        MMCE_ADAPTER => run_adapter(peer, from_bus),
        VIRTDISK_BRIDGE => run_bridge(peer, from_bus),
        VIRTDISK_MASTER => run_master(peer),
        _ => run_setup(input),
    }
}

fn run_adapter(peer: Peer<'_>, from_bus: VecDeque<Step<'_>>) {
    let mut device = Box::new(Device::new(Relay::new(peer, 0), 0));
    for (_, bytes) in from_bus {
        poll_once(device.transfer(&mut bytes.to_vec())).unwrap();
    }
}

fn run_bridge(peer: Peer<'_>, from_bus: VecDeque<Step<'_>>) {
    let mut bridge = Bridge::new(Serial::new(peer, 0));
    for (kind, bytes) in from_bus {
        let frame = if kind == FRAMED {
            let checksum = bytes.iter().fold(0_u8, |sum, &byte| sum.wrapping_sub(byte));
            [&PACKET_PREFIX, bytes, &[checksum]].concat()
        } else {
            bytes.to_vec()
        };
        poll_once(bridge.serve(&frame, Network::CABLE)).unwrap();
    }
}

/// Any of these may fail, but none may panic.
fn run_master(peer: Peer<'_>) {
    let mut master = Master::new(peer);
    let _ = master.status();
    let _ = master.select(b"A");
    let _ = master.read(&mut [0; 32]);
    let _ = master.write(&[0; 32]);
}

/// The input is both the stored settings and what is typed.
fn run_setup(input: &[u8]) {
    let record = fitted(input, RECORD).try_into().unwrap();
    let mut setup = Setup::new(WifiSettings::decode(&record).unwrap_or_default());
    for &byte in input {
        let _ = setup.take(byte, "", &mut String::new());
    }
    if setup.settings.is_complete() {
        assert!(WifiSettings::decode(&setup.settings.encode()) == Some(setup.settings));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let half = |half| [&[5, half, 16][..], &[7; 16]].concat();
    vec![
        join(
            MMCE_ADAPTER,
            &[transfers(), vec![(PEER_FRAMED, &[0; 8]); 6]].concat(),
        ),
        join(
            VIRTDISK_BRIDGE,
            &[
                (FRAMED, b"\x02A\0"),
                (FRAMED, b"\x03\0\x10"),
                (FRAMED, b"\x03\x01\x10"),
                (FRAMED, b"\x04\x20"),
                (FRAMED, b"\x07\0\0\0\0"),
                (FRAMED, &half(0)),
                (FRAMED, &half(1)),
                (FRAMED, b"\x06\x20"),
            ],
        ),
        join(VIRTDISK_MASTER, &[(PEER_FRAMED, &[0; 34][..]); 20]),
        [
            &[WIFI_SETUP][..],
            b"network a\rpassword 12345678\rserver b:1\rshow\rsave\r",
        ]
        .concat(),
    ]
}
