//! For a Pico W, which reaches retrohost over Wi-Fi and is set up over USB.

#![no_std]
#![no_main]

use cyw43_pio::{DEFAULT_CLOCK_DIVIDER, PioSpi};
use embassy_futures::join::join;
use embassy_rp::dma::Channel;
use embassy_rp::gpio::{Level, Output};
use pico_virtdisk::flash::Store;
use pico_virtdisk::{Irqs, console, radio, serve, slave, tcp};
use retrohost_virtdisk_bridge::{Bridge, Tcp};
use retrohost_virtdisk_wire::MESSAGE;

#[embassy_executor::main]
async fn main(spawner: embassy_executor::Spawner) {
    let p = embassy_rp::init(embassy_rp::config::Config::default());
    let (mut pio, machine, irq) = pico_virtdisk::start!(spawner, p, "VirtDisk Wi-Fi setup");
    let mut store = Store::new(p.FLASH);
    let settings = store.load().unwrap_or_default();
    spawner.spawn(console::serve(store, settings.clone()).unwrap());

    let power = Output::new(p.PIN_23, Level::Low);
    let select = Output::new(p.PIN_25, Level::High);
    let dma = Channel::new(p.DMA_CH9, Irqs);
    let spi = PioSpi::new(
        &mut pio,
        machine,
        DEFAULT_CLOCK_DIVIDER,
        irq,
        select,
        p.PIN_24,
        p.PIN_29,
        dma,
    );
    radio::run(power, spi, &settings, async |stack| {
        let server = tcp::Endpoint::default();
        let mut input = [0; 2 * MESSAGE];
        let mut output = [0; 2 * MESSAGE];
        let mut bridge = Bridge::new(Tcp(tcp::Connection::new(
            stack,
            &mut input,
            &mut output,
            &server,
        )));
        let work = async {
            loop {
                let packet = slave::next_packet().await;
                serve(&mut bridge, packet, radio::state().network()).await;
            }
        };
        join(work, tcp::control(stack, &settings, &server)).await;
    })
    .await;
}
