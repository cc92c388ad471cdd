//! The firmware's cores, with nonsense from both sides. An input's first byte chooses the core.

use crate::steps::{join, steps};
use crate::wires::{adapter_frame, fitted, transfers};
use retrohost_mmce_bridge::{Relay, Transport};
use retrohost_mmce_core::{Device, at_once};
use retrohost_virtdisk_bridge::settings::{RECORD, WifiSettings};
use retrohost_virtdisk_bridge::setup::Setup;
use retrohost_virtdisk_bridge::{Bridge, Down, Line, Network, Serial};
use retrohost_virtdisk_master::{Master, Port};
use retrohost_virtdisk_wire::serial::{Content, FRAMING, MAX_FRAME, Start};
use std::collections::VecDeque;
use std::io::Read;
use std::time::Duration;

/// Answers each request by the next of its steps: as it is, or in a sound frame.
#[derive(Default)]
struct Peer<'a> {
    steps: VecDeque<(u8, &'a [u8])>,
    pending: VecDeque<u8>,
    clock: Duration,
}

impl Peer<'_> {
    fn answer(&mut self, frame: impl FnOnce(&[u8]) -> Vec<u8>) {
        let (kind, bytes) = self.steps.pop_front().unwrap_or((1, &[]));
        self.pending.extend(if kind == 0 {
            bytes.to_vec()
        } else {
            frame(bytes)
        });
    }
}

impl Transport for Peer<'_> {
    async fn send(&mut self, request: &[u8]) {
        self.answer(|bytes| {
            adapter_frame(
                0x80,
                u32::from_le_bytes(request[4..8].try_into().unwrap()),
                bytes,
            )
        });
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
            reply
                .0
                .iter_mut()
                .rev()
                .zip(bytes)
                .for_each(|(place, byte)| *place = *byte);
            Content::Reply(id, reply)
                .encode(&mut [0; MAX_FRAME])
                .to_vec()
        });
        Ok(())
    }

    async fn receive(&mut self, buffer: &mut [u8], deadline: Duration) -> Result<usize, Down> {
        Some(self.pending.read(buffer).unwrap())
            .filter(|&count| count > 0)
            .ok_or(Down)
            .inspect_err(|_| self.clock = deadline)
    }
}

impl Port for Peer<'_> {
    fn frame(&mut self, bytes: &mut [u8]) {
        bytes.copy_from_slice(&fitted(
            self.steps.pop_front().unwrap_or_default().1,
            bytes.len(),
        ));
    }

    fn pause(&mut self, _: u16) {}
}

pub fn run(input: &[u8]) {
    let Some((core, input)) = input.split_first() else {
        return;
    };
    let (from_bus, steps): (VecDeque<_>, _) = steps(input).partition(|(kind, _)| *kind >= 3);
    let peer = Peer {
        steps,
        ..Peer::default()
    };
    match core % 4 {
        0 => {
            let mut device = Box::new(Device::new(Relay::new(peer, 0), 0));
            from_bus
                .iter()
                .for_each(|(_, bytes)| at_once(device.transfer(&mut bytes.to_vec())).unwrap());
        }
        1 => {
            let mut bridge = Bridge::new(Serial::new(peer, 0));
            for (kind, bytes) in from_bus {
                let sum = bytes.iter().fold(0_u8, |sum, &byte| sum.wrapping_sub(byte));
                let frame = if kind == 3 {
                    [&[2, 0], bytes, &[sum]].concat()
                } else {
                    bytes.to_vec()
                };
                at_once(bridge.serve(&frame, Network::CABLE)).unwrap();
            }
        }
        2 => {
            let mut master = Master::new(peer);
            let _ = (
                master.status(),
                master.select(b"A"),
                master.read(&mut [0; 32]),
                master.write(&[0; 32]),
            );
        }
        _ => {
            let mut setup = Setup::new(
                WifiSettings::decode(&fitted(input, RECORD).try_into().unwrap())
                    .unwrap_or_default(),
            );
            input
                .iter()
                .for_each(|&byte| _ = setup.take(byte, "", &mut String::new()));
            assert!(
                !setup.settings.is_complete()
                    || WifiSettings::decode(&setup.settings.encode()) == Some(setup.settings)
            );
        }
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let half = |half| [&[5, half, 16][..], &[7; 16]].concat();
    vec![
        join(0, &[transfers(), vec![(1, &[0; 8]); 6]].concat()),
        join(
            1,
            &[
                (3, b"\x02A\0"),
                (3, b"\x03\0\x10"),
                (3, b"\x03\x01\x10"),
                (3, b"\x04\x20"),
                (3, b"\x07\0\0\0\0"),
                (3, &half(0)),
                (3, &half(1)),
                (3, b"\x06\x20"),
            ],
        ),
        join(2, &[(1, &[0; 34][..]); 20]),
        b"\x03network a\rpassword 12345678\rserver b:1\rshow\rsave\r".to_vec(),
    ]
}
