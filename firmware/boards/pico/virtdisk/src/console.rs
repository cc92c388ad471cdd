//! The setup dialogue, on the USB serial port.

use crate::flash::Store;
use crate::radio;
use embassy_time::Timer;
use pico_common::usb;
use retrohost_virtdisk_bridge::settings::WifiSettings;
use retrohost_virtdisk_bridge::setup::{Action, Setup};

/// Time for the last output to reach the terminal before a restart.
const FLUSH_DELAY_MS: u64 = 50;

/// Takes commands until one restarts the bridge.
#[embassy_executor::task]
pub async fn serve(mut store: Store, settings: WifiSettings) {
    let mut setup = Setup::new(settings);
    let mut typed = [0];
    loop {
        let mut out = heapless::String::<512>::new();
        usb::receive(&mut typed).await;
        let action = setup.take(typed[0], radio::state().description(), &mut out);
        usb::send(out.as_bytes()).await;
        if action == Ok(Some(Action::Save)) {
            Timer::after_millis(FLUSH_DELAY_MS).await;
            // The board must not take an old report for a new one while the processor is busy with
            // the flash.
            crate::slave::answer(retrohost_virtdisk_wire::spi::Report::BUSY.into());
            if store.save(&setup.settings) {
                pico_common::restart();
            }
            usb::send(b"error: could not write to the flash; try `save` again\r\n> ").await;
        }
    }
}
