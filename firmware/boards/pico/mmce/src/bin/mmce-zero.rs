//! For PicoMemcardZero, whose LED is a WS2812.

#![no_std]
#![no_main]

use embassy_rp::pio_programs::ws2812::{PioWs2812, PioWs2812Program};
use pico_common::{led, usb};

/// The middle colour is red or green, by the make of LED.
const DIM: [u8; 3] = [0, 16, 0];
const OFF: [u8; 3] = [0; 3];

#[embassy_executor::main]
async fn main(spawner: embassy_executor::Spawner) {
    let p = pico_mmce::init();
    let (mut pio, machine) = pico_mmce::start!(spawner, p, dat: PIN_9, cmd: PIN_10, sel: PIN_11, clk: PIN_12, ack: PIN_13);
    let program = PioWs2812Program::new(&mut pio);
    let mut light = PioWs2812::new(
        &mut pio,
        machine,
        p.DMA_CH3,
        pico_mmce::Irqs,
        p.PIN_16,
        &program,
    );
    led::show(usb::state, async |is_lit| {
        let colour = if is_lit { DIM } else { OFF };
        light.write(&[colour.into()]).await;
    })
    .await
}
