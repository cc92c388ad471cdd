//! A USB serial port. It is served from an interrupt, so bytes keep arriving while a bus has the
//! processor.

use crate::led::State;
use embassy_executor::InterruptExecutor;
use embassy_futures::join::join4;
use embassy_rp::interrupt::{InterruptExt, Priority};
use embassy_rp::peripherals::USB;
use embassy_rp::usb::{Driver, InterruptHandler};
use embassy_rp::{Peri, bind_interrupts, interrupt};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::pipe::Pipe;
use embassy_time::{Duration, with_timeout};
use embassy_usb::class::cdc_acm::{self, CdcAcmClass, Receiver, Sender};
use embassy_usb::{Builder, Config};
use portable_atomic::{AtomicBool, Ordering};

/// How many bytes can arrive while nothing reads.
pub const RECEIVE_BUFFER: usize = 20 * 1024;
const PACKET: usize = 64;
/// Longer packets can hang the chip on a Raspberry Pi 4 (erratum RP2040-E15). The host also passes
/// short ones on at once.
const PACKET_TO_HOST: usize = 48;
/// A host that takes no bytes for this long is not listening.
const WRITE_TIMEOUT: Duration = Duration::from_millis(100);
/// Raspberry Pi's numbers for a Pico's serial port. The strings tell ours apart.
const VENDOR_ID: u16 = 0x2e8a;
const PRODUCT_ID: u16 = 0x000a;

static EXECUTOR: InterruptExecutor = InterruptExecutor::new();
static FROM_HOST: Pipe<CriticalSectionRawMutex, RECEIVE_BUFFER> = Pipe::new();
static TO_HOST: Pipe<CriticalSectionRawMutex, 1024> = Pipe::new();
static IS_OPEN: AtomicBool = AtomicBool::new(false);

bind_interrupts!(struct Irqs { USBCTRL_IRQ => InterruptHandler<USB>; });

#[allow(unsafe_code)]
#[interrupt]
unsafe fn SWI_IRQ_0() {
    // SAFETY: this is the interrupt that `start` gave the executor.
    unsafe { EXECUTOR.on_interrupt() }
}

/// Appears to the host as `product`.
pub fn start(usb: Peri<'static, USB>, product: &'static str) {
    interrupt::SWI_IRQ_0.set_priority(Priority::P3);
    EXECUTOR
        .start(interrupt::SWI_IRQ_0)
        .spawn(serve(usb, product).unwrap());
}

/// Ready while a program on the host has the port open.
pub fn state() -> State {
    if IS_OPEN.load(Ordering::Relaxed) {
        State::Ready
    } else {
        State::Searching
    }
}

/// Sends the bytes, or drops them if nobody is there.
pub async fn send(mut bytes: &[u8]) {
    while !bytes.is_empty()
        && let Ok(count) = with_timeout(WRITE_TIMEOUT, TO_HOST.write(bytes)).await
    {
        bytes = &bytes[count..];
    }
}

/// Reads at least one byte. Dropping the future loses none.
pub async fn receive(buffer: &mut [u8]) -> usize {
    FROM_HOST.read(buffer).await
}

#[embassy_executor::task]
async fn serve(usb: Peri<'static, USB>, product: &'static str) {
    let mut config = Config::new(VENDOR_ID, PRODUCT_ID);
    config.manufacturer = Some("retrohost");
    config.product = Some(product);
    let mut config_descriptor = [0; 128];
    let mut bos_descriptor = [0; 16];
    let mut control_buffer = [0; 64];
    let mut state = cdc_acm::State::new();
    let mut builder = Builder::new(
        Driver::new(usb, Irqs),
        config,
        &mut config_descriptor,
        &mut bos_descriptor,
        &mut [],
        &mut control_buffer,
    );
    let (sender, receiver, changes) =
        CdcAcmClass::new(&mut builder, &mut state, PACKET as u16).split_with_control();
    let watch_dtr = async {
        loop {
            changes.control_changed().await;
            IS_OPEN.store(changes.dtr(), Ordering::Relaxed);
        }
    };
    join4(
        builder.build().run(),
        watch_dtr,
        receive_packets(receiver),
        send_packets(sender),
    )
    .await;
}

async fn receive_packets<'a>(mut receiver: Receiver<'a, Driver<'a, USB>>) {
    let mut packet = [0; PACKET];
    loop {
        receiver.wait_connection().await;
        while let Ok(length) = receiver.read_packet(&mut packet).await {
            FROM_HOST.write_all(&packet[..length]).await;
        }
    }
}

async fn send_packets<'a>(mut sender: Sender<'a, Driver<'a, USB>>) {
    let mut packet = [0; PACKET_TO_HOST];
    loop {
        let length = TO_HOST.read(&mut packet).await;
        // A request that waited for the port to be opened would be carried out long after it had
        // failed.
        if sender.dtr() {
            let _ = sender.write_packet(&packet[..length]).await;
        }
    }
}
