//! The MMCE adapter: the console's bus on one side, and retrohost on USB on the other. Each board
//! has a program.

#![no_std]

mod bus;

pub use bus::Contacts;

use bus::{Bus, Event};
use core::time::Duration;
use embassy_futures::select::{Either, select};
use embassy_futures::yield_now;
use embassy_rp::clocks::{ClockConfig, CoreVoltage, RoscRng};
use embassy_rp::peripherals::{DMA_CH0, DMA_CH1, DMA_CH2, DMA_CH3, PIO0, PIO1};
use embassy_rp::{Peripherals, bind_interrupts, dma, pio};
use embassy_time::{Timer, with_timeout};
use pico_common::{gate, led, usb};
use retrohost_mmce_bridge::{RECEIVE_BUFFER, Relay, Transport};
use retrohost_mmce_core::Device;
use static_cell::StaticCell;

/// Ten cycles for each of the console's bits.
const CLOCK_HZ: u32 = 240_000_000;
/// After this long without a byte, the bus counts as idle.
const IDLE_MS: u64 = 200;

const _: () = assert!(usb::RECEIVE_BUFFER >= RECEIVE_BUFFER);

bind_interrupts!(
    /// The handlers that [`start`] needs, and that of one more DMA channel, for an LED.
    pub struct Irqs {
        PIO0_IRQ_0 => pio::InterruptHandler<PIO0>;
        PIO1_IRQ_0 => pio::InterruptHandler<PIO1>;
        DMA_IRQ_0 => dma::InterruptHandler<DMA_CH0>, dma::InterruptHandler<DMA_CH1>, dma::InterruptHandler<DMA_CH2>, dma::InterruptHandler<DMA_CH3>;
    }
);

/// Sets up the clocks.
pub fn init() -> Peripherals {
    let mut clocks = ClockConfig::system_freq(CLOCK_HZ).unwrap();
    clocks.core_voltage = CoreVoltage::V1_20;
    embassy_rp::init(embassy_rp::config::Config::new(clocks))
}

/// Starts the adapter on the named pins of [`init`]'s peripherals. It gives what is left of PIO1,
/// for an LED.
#[macro_export]
macro_rules! start {
    ($spawner:ident, $p:ident, $($contact:ident: $pin:ident),*) => {{
        use embassy_rp::{dma::Channel, pio::Pio};
        use $crate::Irqs;
        $spawner.spawn(pico_common::watchdog($p.WATCHDOG).unwrap());
        pico_common::usb::start($p.USB, "MMCE adapter");
        let mut bus = Pio::new($p.PIO0, Irqs);
        let mut gate = Pio::new($p.PIO1, Irqs);
        let contacts = $crate::Contacts { $($contact: bus.common.make_pio_pin($p.$pin)),* };
        let dma = [Channel::new($p.DMA_CH0, Irqs), Channel::new($p.DMA_CH1, Irqs), Channel::new($p.DMA_CH2, Irqs)];
        $crate::spawn($spawner, bus, &mut gate.common, gate.sm0, dma, contacts);
        (gate.common, gate.sm1)
    }};
}

#[doc(hidden)]
pub fn spawn(
    spawner: embassy_executor::Spawner,
    mut pio: pio::Pio<'static, PIO0>,
    gate_common: &mut pio::Common<'static, PIO1>,
    gate: pio::StateMachine<'static, PIO1, 0>,
    channels: [dma::Channel<'static>; 3],
    contacts: Contacts,
) {
    static DEVICE: StaticCell<Device<Relay<Usb>>> = StaticCell::new();
    let device =
        DEVICE.init_with(|| Device::new(Relay::new(Usb, RoscRng.next_u32()), RoscRng.next_u32()));
    let bus = Bus::new(
        &mut pio.common,
        pio.sm0,
        pio.sm1,
        gate_common,
        gate,
        channels,
        contacts,
    );
    spawner.spawn(serve(bus, device).unwrap());
    gate::keep((pio.common, pio.sm2, pio.sm3));
}

struct Usb;

impl Transport for Usb {
    async fn send(&mut self, bytes: &[u8]) {
        led::note_work();
        usb::send(bytes).await;
    }

    async fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> usize {
        let timeout = embassy_time::Duration::from_micros(timeout.as_micros() as u64);
        with_timeout(timeout, usb::receive(buffer))
            .await
            .unwrap_or(0)
    }
}

/// Passes each byte from the bus to the device, and its reply back. The console waits for every
/// turn of this loop.
#[embassy_executor::task]
async fn serve(mut bus: Bus, device: &'static mut Device<Relay<Usb>>) {
    // An event that came in while the last reply was being sent.
    let mut pending = None;
    loop {
        let event = if let Some(event) = pending.take().or_else(|| bus.poll()) {
            event
        } else {
            let Either::First(event) = select(bus.wait(), run_idle_work(&mut device.backend)).await;
            event
        };
        let Event::Byte(byte) = event else {
            device.end().await;
            yield_now().await;
            continue;
        };
        let reply = device.exchange(byte).await;
        if !device.acknowledges() {
            continue;
        }
        if let Some(first) = device.next_first_byte() {
            bus.preload(first);
        }
        if device.fixed_replies().is_empty() {
            pending = bus.reply(reply);
        } else {
            let event = bus.reply_with_run(reply, device.fixed_replies()).await;
            if let Event::Byte(_) = event {
                device.skip();
            }
            pending = Some(event);
        }
    }
}

async fn run_idle_work(relay: &mut Relay<Usb>) -> core::convert::Infallible {
    loop {
        Timer::after_millis(IDLE_MS).await;
        relay.idle().await;
    }
}
