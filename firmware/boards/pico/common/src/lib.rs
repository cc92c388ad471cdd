//! What every RP2040 image has. All of them run on one core.

#![no_std]

pub mod dma;
pub mod gate;
pub mod led;
pub mod usb;

use embassy_rp::Peri;
use embassy_rp::peripherals::WATCHDOG;
use embassy_rp::watchdog::Watchdog;
use embassy_time::{Duration, Timer};

/// Longer than erasing a sector of flash can take.
const WATCHDOG_TIMEOUT: Duration = Duration::from_secs(2);

/// Restarts the chip unless this task gets its turn. It belongs on the executor with the lowest
/// priority.
#[embassy_executor::task]
pub async fn watchdog(peripheral: Peri<'static, WATCHDOG>) {
    let mut watchdog = Watchdog::new(peripheral);
    watchdog.start(WATCHDOG_TIMEOUT);
    loop {
        Timer::after(WATCHDOG_TIMEOUT / 4).await;
        watchdog.feed(WATCHDOG_TIMEOUT);
    }
}

/// Resets the whole chip, which also lets go of every pin.
pub fn restart() -> ! {
    embassy_rp::pac::WATCHDOG
        .ctrl()
        .write(|ctrl| ctrl.set_trigger(true));
    loop {
        cortex_m::asm::wfe();
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    restart()
}
