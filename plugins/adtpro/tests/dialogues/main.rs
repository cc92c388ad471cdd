//! The plugin against a scripted Apple, on a virtual clock.

mod bootstrap;
mod classic;
mod serial_send;
mod stale_bitmap;
mod virtual_drive;
mod wide;

use retrohost_adtpro::PLUGIN;
use retrohost_harness::apple::{checked, data, envelope, name, packed, want, xor};
use retrohost_plugin_api::testkit::Rig;
use std::time::Duration;

const ACK: u8 = 0x06;
const NAK: u8 = 0x15;
const SECOND: Duration = Duration::from_secs(1);

fn rig() -> Rig {
    Rig::new(&PLUGIN).start()
}

fn disk(seed: u64, blocks: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..blocks * 512).map(|_| random.u8(..4) * 85).collect()
}

/// From block order to DOS order, and back.
fn reordered(image: &[u8]) -> Vec<u8> {
    let pages = [0, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 15];
    image
        .chunks(4096)
        .flat_map(|track| pages.map(|page| &track[page * 256..][..256]).concat())
        .collect()
}

/// One revolution of a track: a gap, and bytes that have none.
fn revolution(track: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(track);
    (0..6200)
        .map(|_| random.u8(0x96..0xff))
        .chain([0xff; 40])
        .collect()
}

fn two_revolutions(track: u64) -> Vec<u8> {
    revolution(track).repeat(3)[..13_312].to_vec()
}

fn nibble_file(tracks: u64) -> Vec<u8> {
    (0..tracks)
        .flat_map(|track| [revolution(track), vec![0xff; 6656 - 6240]].concat())
        .collect()
}

/// Sends a request, and expects its reply within the time that every client waits.
#[track_caller]
fn ask(rig: &mut Rig, request: &[u8], reply: &[u8]) {
    rig.send(request);
    assert_eq!(rig.receive(reply.len(), SECOND * 7 / 10), reply);
}

fn event_names(rig: &mut Rig) -> Vec<String> {
    rig.take_events()
        .into_iter()
        .map(|event| event.name)
        .collect()
}
