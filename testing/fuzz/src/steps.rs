//! An input as a series of steps, so that a target can add the checksums that a fuzzer would never find.

use retrohost_plugin_api::testkit::Rig;
use std::time::Duration;

/// Each step is a kind, a length of 16 bits, and that many bytes.
pub fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let step = move || {
        let ([kind, low, high], rest) = input.split_first_chunk()?;
        let (bytes, rest) = rest.split_at(rest.len().min(u16::from_le_bytes([*low, *high]).into()));
        input = rest;
        Some((*kind, bytes))
    };
    std::iter::from_fn(step).take(64)
}

pub fn join(first: u8, steps: &[(u8, &[u8])]) -> Vec<u8> {
    let steps = steps.iter().flat_map(|(kind, bytes)| {
        [&[*kind][..], &(bytes.len() as u16).to_le_bytes(), bytes].concat()
    });
    [first].into_iter().chain(steps).collect()
}

pub const RAW: u8 = 0;
pub const PAUSE: u8 = 1;
pub const RECONNECT: u8 = 2;

/// Plays steps to a started rig. `wrap` makes the bytes of any other kind.
pub fn play(mut rig: Rig, input: &[u8], wrap: impl Fn(u8, &[u8]) -> Vec<u8>) {
    rig.root.set_largest_file(1 << 20);
    rig.take();
    for (kind, bytes) in steps(input) {
        match kind % 8 {
            RAW => rig.send(bytes),
            PAUSE => rig.advance(Duration::from_millis(100) * (1 + bytes.len() as u32 % 32)),
            RECONNECT => rig.reconnect(),
            kind => rig.send(&wrap(kind, bytes)),
        }
        rig.take();
    }
    rig.expect_silence(Duration::ZERO);
}
