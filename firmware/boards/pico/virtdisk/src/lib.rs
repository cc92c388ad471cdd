//! The VirtDisk bridge: the board's SD socket on one side, and retrohost on the other. USB and
//! Wi-Fi have a program each.

#![no_std]

pub mod console;
pub mod flash;
pub mod radio;
pub mod slave;
pub mod tcp;

use core::time::Duration;
use embassy_rp::gpio::Output;
use embassy_rp::peripherals::{
    DMA_CH0, DMA_CH1, DMA_CH2, DMA_CH3, DMA_CH4, DMA_CH5, DMA_CH6, DMA_CH7, DMA_CH8, DMA_CH9, PIO0,
    PIO1,
};
use embassy_rp::{bind_interrupts, dma, pio};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::signal::Signal;
use embassy_time::{Instant, Timer};
use pico_common::led;
use retrohost_virtdisk_bridge::{Bridge, Down, Network, Server, steps};
use retrohost_virtdisk_wire::Key;

/// The key to press next.
pub static KEY: Signal<CriticalSectionRawMutex, Key> = Signal::new();

bind_interrupts!(
    /// The handlers that [`start`] and the radio need.
    pub struct Irqs {
        PIO0_IRQ_0 => pio::InterruptHandler<PIO0>;
        PIO1_IRQ_0 => pio::InterruptHandler<PIO1>;
        DMA_IRQ_0 => dma::InterruptHandler<DMA_CH0>, dma::InterruptHandler<DMA_CH1>, dma::InterruptHandler<DMA_CH2>,
            dma::InterruptHandler<DMA_CH3>, dma::InterruptHandler<DMA_CH4>, dma::InterruptHandler<DMA_CH5>,
            dma::InterruptHandler<DMA_CH6>, dma::InterruptHandler<DMA_CH7>, dma::InterruptHandler<DMA_CH8>,
            dma::InterruptHandler<DMA_CH9>;
    }
);

/// Starts the watchdog, USB, the SPI slave and the keys. It gives what is left of PIO1, for the
/// radio.
#[macro_export]
macro_rules! start {
    ($spawner:ident, $p:ident, $product:literal) => {{
        use embassy_rp::gpio::{Level, Output};
        use embassy_rp::{dma::Channel, pio::Pio};
        use $crate::{Irqs, slave};
        $spawner.spawn(pico_common::watchdog($p.WATCHDOG).unwrap());
        pico_common::usb::start($p.USB, $product);
        let mut pio = Pio::new($p.PIO0, Irqs);
        let mut gates = Pio::new($p.PIO1, Irqs);
        let contacts = slave::Contacts {
            mosi: pio.common.make_pio_pin($p.PIN_16),
            cs: pio.common.make_pio_pin($p.PIN_17),
            sck: pio.common.make_pio_pin($p.PIN_18),
            miso: pio.common.make_pio_pin($p.PIN_19),
        };
        let channels = slave::Channels {
            feeder: Channel::new($p.DMA_CH0, Irqs),
            to_ring: [
                Channel::new($p.DMA_CH1, Irqs),
                Channel::new($p.DMA_CH2, Irqs),
            ],
            to_feeder: [
                Channel::new($p.DMA_CH3, Irqs),
                Channel::new($p.DMA_CH4, Irqs),
            ],
            receiver_gate: [
                Channel::new($p.DMA_CH5, Irqs),
                Channel::new($p.DMA_CH6, Irqs),
            ],
            sender_gate: [
                Channel::new($p.DMA_CH7, Irqs),
                Channel::new($p.DMA_CH8, Irqs),
            ],
        };
        slave::start(
            pio,
            &mut gates.common,
            gates.sm1,
            gates.sm2,
            channels,
            contacts,
        );
        let reset_key = Output::new($p.PIN_20, Level::Low);
        let user_key = Output::new($p.PIN_21, Level::Low);
        $spawner.spawn($crate::keys(reset_key, user_key).unwrap());
        (gates.common, gates.sm0, gates.irq0)
    }};
}

/// Presses each [`KEY`].
#[embassy_executor::task]
pub async fn keys(mut reset: Output<'static>, mut user: Output<'static>) {
    loop {
        for step in steps(KEY.wait().await) {
            reset.set_level(step.reset.into());
            user.set_level(step.user.into());
            Timer::after_millis(step.milliseconds).await;
        }
    }
}

/// Deals with what [`slave::next_packet`] gave.
pub async fn serve(bridge: &mut Bridge<impl Server>, packet: slave::Received, network: Network) {
    if packet.follows_lost_packet {
        bridge.deselect();
    }
    led::note_work();
    slave::answer(bridge.serve(&packet.frame, network).await);
}

/// The bridge's clock.
pub fn now() -> Duration {
    Duration::from_micros(Instant::now().as_micros())
}

/// Gives up on `work` at `deadline`.
pub async fn with_deadline<T>(
    deadline: Duration,
    work: impl Future<Output = T>,
) -> Result<T, Down> {
    let deadline = Instant::from_micros(deadline.as_micros() as u64);
    embassy_time::with_deadline(deadline, work)
        .await
        .map_err(|_| Down)
}
