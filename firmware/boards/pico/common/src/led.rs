//! The status LED.

use embassy_time::Timer;
use portable_atomic::{AtomicBool, Ordering};

const TICK_MS: u64 = 50;
const TICKS_PER_SECOND: u64 = 1000 / TICK_MS;
const TICKS_PER_FAST_FLASH: u64 = TICKS_PER_SECOND / 5;

static HAS_WORKED: AtomicBool = AtomicBool::new(false);

/// What the LED says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// Five flashes a second: there are no settings.
    Unset,
    /// One flash a second: retrohost cannot be reached.
    Searching,
    /// Lit, and flickering while the machine is served.
    Ready,
}

/// Makes the LED flicker.
pub fn note_work() {
    HAS_WORKED.store(true, Ordering::Relaxed);
}

/// Keeps the LED in step with `state`.
pub async fn show(state: impl Fn() -> State, mut light: impl AsyncFnMut(bool)) -> ! {
    let mut tick = 0;
    let mut was_lit = None;
    loop {
        let is_lit = match state() {
            State::Unset => tick % TICKS_PER_FAST_FLASH < TICKS_PER_FAST_FLASH / 2,
            State::Searching => tick < TICKS_PER_SECOND / 2,
            State::Ready => tick % 2 == 0 || !HAS_WORKED.swap(false, Ordering::Relaxed),
        };
        if was_lit != Some(is_lit) {
            was_lit = Some(is_lit);
            light(is_lit).await;
        }
        tick = (tick + 1) % TICKS_PER_SECOND;
        Timer::after_millis(TICK_MS).await;
    }
}
