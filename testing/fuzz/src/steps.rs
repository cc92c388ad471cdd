//! An input as a series of steps, so that a target can add the checksums that a fuzzer would never
//! find.

use retrohost_plugin_api::testkit::Rig;
use std::time::Duration;

const MAX_STEPS: usize = 64;

/// Each step is a kind, a length of 16 bits, and that many bytes.
pub fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let next_step = move || {
        let (&[kind, low, high], rest) = input.split_first_chunk()?;
        let length = usize::from(u16::from_le_bytes([low, high]));
        let (bytes, rest) = rest.split_at(length.min(rest.len()));
        input = rest;
        Some((kind, bytes))
    };
    std::iter::from_fn(next_step).take(MAX_STEPS)
}

/// An input of one byte, whose meaning is up to the target, and then steps.
pub fn join(first: u8, steps: &[(u8, &[u8])]) -> Vec<u8> {
    let mut input = vec![first];
    for &(kind, bytes) in steps {
        input.push(kind);
        input.extend((bytes.len() as u16).to_le_bytes());
        input.extend(bytes);
    }
    input
}

pub const RAW: u8 = 0;
pub const PAUSE: u8 = 1;
pub const RECONNECT: u8 = 2;
/// From this kind on, the target wraps the bytes in a valid frame.
pub const FRAMED: u8 = 3;
pub const KINDS: u8 = 8;

/// Plays steps to a started rig. `wrap` makes the bytes of any other kind.
pub fn play(mut rig: Rig, input: &[u8], wrap: impl Fn(u8, &[u8]) -> Vec<u8>) {
    rig.root.set_largest_file(1 << 20);
    rig.take();
    for (kind, bytes) in steps(input) {
        match kind % KINDS {
            RAW => rig.send(bytes),
            PAUSE => rig.advance(Duration::from_millis(100) * (1 + bytes.len() as u32 % 32)),
            RECONNECT => rig.reconnect(),
            kind => rig.send(&wrap(kind, bytes)),
        }
        rig.take();
    }
    rig.expect_silence(Duration::ZERO);
}
