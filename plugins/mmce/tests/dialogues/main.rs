//! A scripted console against the plugin: on raw transfers, and through the core and the bridge
//! protocol.

mod adapter;
mod files;

use retrohost_harness::noise;
use retrohost_harness::ps2::*;
use retrohost_mmce::PLUGIN;
use retrohost_mmce_bridge::{Relay, Transport};
use retrohost_mmce_core::{Device, poll_once};
use retrohost_plugin_api::testkit::{Noise, Rig};
use retrohost_plugin_api::{ErrorKind, LinkKind, json};
use std::collections::VecDeque;
use std::time::Duration;

/// The commands that the tests send by their code.
mod code {
    pub const PING: u8 = 0x01;
    pub const RESET: u8 = 0x09;
    pub const READ: u8 = 0x42;
    pub const WRITE: u8 = 0x43;
    pub const REMOVE: u8 = 0x46;
    pub const MAKE_FOLDER: u8 = 0x47;
    pub const REMOVE_FOLDER: u8 = 0x48;
    pub const RENAME: u8 = 0x4e;
}

struct Usb {
    rig: Option<Rig>,
    input: VecDeque<u8>,
    requests_to_lose: usize,
    replies_to_lose: usize,
    requests: usize,
}

impl Transport for Usb {
    async fn send(&mut self, bytes: &[u8]) {
        let rig = self.rig.as_mut().unwrap();
        self.requests += 1;
        match self.requests_to_lose.checked_sub(1) {
            Some(left) => self.requests_to_lose = left,
            None => rig.send(bytes),
        }
        if let Some(left) = self.replies_to_lose.checked_sub(1) {
            rig.take();
            self.replies_to_lose = left;
        }
    }

    async fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> usize {
        if self.input.is_empty() {
            self.input
                .extend(self.rig.as_mut().unwrap().receive(1, timeout));
        }
        std::io::Read::read(&mut self.input, buffer).unwrap()
    }
}

enum Ps2 {
    Raw(Box<Rig>),
    Adapter(Box<Device<Relay<Usb>>>),
}

impl Console for Ps2 {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        match self {
            Self::Raw(rig) => {
                rig.send(&[&(bytes.len() as u16).to_le_bytes(), &bytes[..]].concat());
                bytes = rig.take();
            }
            Self::Adapter(device) => poll_once(device.transfer(&mut bytes)).unwrap(),
        }
        bytes
    }
}

impl Ps2 {
    fn with_adapter(mut rig: Rig, noise: Option<Noise>) -> Self {
        rig.set_noise(noise);
        let usb = Usb {
            rig: Some(rig.start()),
            input: VecDeque::new(),
            requests_to_lose: 0,
            replies_to_lose: 0,
            requests: 0,
        };
        // The ids and keys wrap round during each test.
        Self::Adapter(Box::new(Device::new(
            Relay::new(usb, u32::MAX - 5),
            u32::MAX - 1,
        )))
    }

    fn usb(&mut self) -> &mut Usb {
        let Self::Adapter(device) = self else {
            panic!("there is no adapter")
        };
        &mut device.backend.transport
    }

    fn rig(&mut self) -> &mut Rig {
        match self {
            Self::Raw(rig) => rig,
            Self::Adapter(_) => self.usb().rig.as_mut().unwrap(),
        }
    }

    fn idle(&mut self) {
        if let Self::Adapter(device) = self {
            poll_once(device.backend.idle()).unwrap();
        }
    }
}

/// Raw transfers, an adapter, and an adapter on a bad cable.
fn on_every_link(is_read_only: bool) -> [Ps2; 3] {
    let rig = || Rig::new(&PLUGIN).option("read_only", is_read_only);
    let raw = Ps2::Raw(Box::new(rig().link(LinkKind::Tcp).start()));
    [
        raw,
        Ps2::with_adapter(rig(), None),
        Ps2::with_adapter(rig(), Some(Noise::new(1, 8000))),
    ]
}
