//! For a Pico on a USB cable to retrohost.

#![no_std]
#![no_main]

use core::time::Duration;
use embassy_futures::join::join;
use embassy_futures::select::{Either, select};
use embassy_rp::clocks::RoscRng;
use embassy_rp::gpio::{Level, Output};
use pico_common::{led, usb};
use pico_virtdisk::{KEY, now, serve, slave, with_deadline};
use retrohost_virtdisk_bridge::{Bridge, Down, Line, Network, Serial};

struct Usb;

impl Line for Usb {
    fn now(&self) -> Duration {
        now()
    }

    async fn send(&mut self, bytes: &[u8], deadline: Duration) -> Result<(), Down> {
        with_deadline(deadline, usb::send(bytes)).await
    }

    async fn receive(&mut self, buffer: &mut [u8], deadline: Duration) -> Result<usize, Down> {
        with_deadline(deadline, usb::receive(buffer)).await
    }
}

#[embassy_executor::main]
async fn main(spawner: embassy_executor::Spawner) {
    let p = embassy_rp::init(embassy_rp::config::Config::default());
    pico_virtdisk::start!(spawner, p, "VirtDisk bridge");
    let mut bridge = Bridge::new(Serial::new(Usb, RoscRng.next_u32()));
    let mut light = Output::new(p.PIN_25, Level::Low);
    let work = async {
        loop {
            match select(slave::next_packet(), bridge.server.next_key()).await {
                Either::First(packet) => serve(&mut bridge, packet, Network::CABLE).await,
                Either::Second(key) => KEY.signal(key),
            }
        }
    };
    join(
        work,
        led::show(usb::state, async |is_lit| light.set_level(is_lit.into())),
    )
    .await;
}
