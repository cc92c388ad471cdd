//! Starts the real `retrohost` and plays its machines, on pseudo-terminals and loopback only.
//! Whatever does not go as expected is a panic.

#![allow(missing_docs)]

pub mod altair;
pub mod amiga;
pub mod apple;
mod cable;
mod card;
pub mod fleet;
pub mod http;
mod process;
pub mod ps2;
mod wire;
mod world;
pub mod z80;

pub use cable::Cable;
pub use card::Card;
pub use process::{Finished, Process};
pub use wire::Wire;
pub use world::World;

use std::time::{Duration, Instant};

/// Only a failing test waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(30);

/// Calls `poll` until it returns something.
#[track_caller]
pub fn eventually<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        if let Some(found) = poll() {
            return found;
        }
        assert!(Instant::now() < deadline, "timed out waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn until(what: &str, mut condition: impl FnMut() -> bool) {
    eventually(what, || condition().then_some(()));
}

/// The same bytes for the same seed.
pub fn noise(seed: u64, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

#[track_caller]
pub fn assert_has(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "no {wanted:?} in:\n{text}");
}

/// How many seeds a randomised test tries. `cargo xtask prove` asks for more.
pub fn seeds(default: u64) -> u64 {
    match std::env::var("RETROHOST_SEEDS") {
        Ok(count) => count.parse().unwrap(),
        Err(_) => default,
    }
}
