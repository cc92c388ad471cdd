//! The processor's end of `slave.pio`. As on the stock bridge, the master reads and writes
//! registers with no help from it: DMA brings frames to a ring, and takes answers from a table.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Relaxed, Release};
use embassy_executor::InterruptExecutor;
use embassy_rp::dma::Channel;
use embassy_rp::gpio::Pull;
use embassy_rp::interrupt;
use embassy_rp::interrupt::{InterruptExt, Priority};
use embassy_rp::peripherals::{PIO0, PIO1};
use embassy_rp::pio::program::{pio_asm, pio_file};
use embassy_rp::pio::{Common, Config, Irq, Pin, Pio, ShiftDirection, StateMachine};
use embassy_sync::blocking_mutex::CriticalSectionMutex;
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::signal::Signal;
use pico_common::dma::{self, Target};
use pico_common::gate;
use retrohost_virtdisk_bridge::Reply;
use retrohost_virtdisk_wire::spi::{self, Report};

/// What the receiver pushes at the end of a frame. Any other word is a byte.
const END: u32 = u32::MAX;
/// Marks the places in the ring that DMA has not filled since they were read.
const VACANT: u32 = 0x100;
/// The words in an answer: enough for a data frame's second byte, and a register.
const ANSWER_WORDS: u32 = 9;

/// A frame's bytes, as far as they can count.
pub type Frame = heapless::Vec<u8, { spi::MAX_FRAME_LENGTH }>;

/// A packet from the master.
pub struct Received {
    /// The frame that brought it.
    pub frame: Frame,
    /// Whether a packet before it was lost.
    pub follows_lost_packet: bool,
}

/// Where DMA puts what the receiver pushes.
#[repr(align(1024))]
struct Ring([AtomicU32; 256]);

/// The answers, indexed by the low three bits of a frame's first byte.
#[repr(align(512))]
struct Table([[AtomicU32; 16]; 8]);

static RING: Ring = Ring([const { AtomicU32::new(VACANT) }; 256]);
static TABLE: Table = Table([const { [const { AtomicU32::new(u32::MAX) }; 16] }; 8]);
static EXECUTOR: InterruptExecutor = InterruptExecutor::new();
static WAITING: Signal<CriticalSectionRawMutex, Frame> = Signal::new();
static HAS_MISSED: CriticalSectionMutex<Cell<bool>> = CriticalSectionMutex::new(Cell::new(false));

#[interrupt]
unsafe fn SWI_IRQ_1() {
    // SAFETY: this is the interrupt that `start` gave the executor.
    unsafe { EXECUTOR.on_interrupt() }
}

/// The SD socket's signals.
#[allow(missing_docs)]
pub struct Contacts {
    pub mosi: Pin<'static, PIO0>,
    pub cs: Pin<'static, PIO0>,
    pub sck: Pin<'static, PIO0>,
    pub miso: Pin<'static, PIO0>,
}

/// The DMA channels. Each pair is for one [`dma::stream`].
pub struct Channels {
    /// Feeds an answer from the table to the sender.
    pub feeder: Channel<'static>,
    /// Move what the receiver pushes into the ring.
    pub to_ring: [Channel<'static>; 2],
    /// Start the feeder at the address that the sender pushes.
    pub to_feeder: [Channel<'static>; 2],
    /// Restart the receiver when chip select rises.
    pub receiver_gate: [Channel<'static>; 2],
    /// Restart the sender when chip select rises.
    pub sender_gate: [Channel<'static>; 2],
}

/// Until the first packet has been answered, the master reads that the bridge is busy.
pub fn start(
    Pio {
        mut common,
        irq1,
        sm0: mut receiver,
        sm1: mut sender,
        sm2,
        sm3,
        ..
    }: Pio<'static, PIO0>,
    gates: &mut Common<'static, PIO1>,
    receiver_gate: StateMachine<'static, PIO1, 1>,
    sender_gate: StateMachine<'static, PIO1, 2>,
    channels: Channels,
    Contacts {
        mosi,
        mut cs,
        sck,
        miso,
    }: Contacts,
) {
    publish(Report::BUSY.into());
    // Out of the socket, it would float.
    cs.set_pull(Pull::Up);
    let source = pio_file!("src/slave.pio");
    let labels = source.public_defines;
    let mut config = Config::default();
    let program = gate::load(&mut common, source.program, &[cs.pin(), sck.pin()]);
    config.use_program(&program, &[]);
    config.shift_in.direction = ShiftDirection::Left;
    config.shift_out.direction = ShiftDirection::Left;
    config.set_in_pins(&[&mosi]);
    config.set_out_pins(&[&miso]);
    config.set_set_pins(&[&miso]);
    sender.set_config(&config);
    // The sender keeps the high bits of the table's address in Y.
    let table_high_bits = (&raw const TABLE as u32) / align_of::<Table>() as u32;
    sender.tx().push(table_high_bits);

    let feeder = channels.feeder.regs();
    let mut feeding = dma::control(sender.tx_treq(), &channels.feeder);
    feeding.set_incr_read(true);
    feeder.write_addr().write_value(sender.tx_fifo_ptr() as u32);
    feeder.trans_count().write_value(ANSWER_WORDS);
    feeder.al1_ctrl().write_value(feeding.0);
    // SAFETY: the machines are stopped, and their labels and wraps lie in the program. The ring and
    // the table are statics of atomics, and the sender can form no address outside the table.
    unsafe {
        for &instruction in &pio_asm!("pull", "mov y, osr").program.code {
            sender.exec_instr(instruction);
        }
        sender.exec_instr(labels.sender as u16);
        let mut exec = config.get_exec();
        exec.wrap_top = labels.last_of_receive as u8;
        exec.wrap_bottom = labels.receive as u8;
        config.set_exec(exec);
        receiver.set_config(&config);
        let ring = Target::Ring(RING.0.as_ptr().cast_mut().cast(), size_of::<Ring>());
        dma::stream(
            channels.to_ring,
            receiver.rx_fifo_ptr(),
            receiver.rx_treq(),
            ring,
        );
        let trigger = Target::Register(feeder.al3_read_addr_trig().as_ptr());
        dma::stream(
            channels.to_feeder,
            sender.rx_fifo_ptr(),
            sender.rx_treq(),
            trigger,
        );
    }
    receiver.set_enable(true);
    sender.set_enable(true);
    gate::install(
        gates,
        receiver_gate,
        channels.receiver_gate,
        cs.pin(),
        &receiver,
        labels.receiver as u8,
    );
    gate::install(
        gates,
        sender_gate,
        channels.sender_gate,
        cs.pin(),
        &sender,
        labels.sender as u8,
    );
    gate::keep((common, receiver, sender, sm2, sm3));
    interrupt::SWI_IRQ_1.set_priority(Priority::P2);
    EXECUTOR
        .start(interrupt::SWI_IRQ_1)
        .spawn(collect(irq1).unwrap());
}

/// Waits for the next packet. Dropping the future loses nothing.
pub async fn next_packet() -> Received {
    Received {
        frame: WAITING.wait().await,
        follows_lost_packet: HAS_MISSED.lock(Cell::take),
    }
}

/// Ends the wait of the master, unless that has since sent another packet.
pub fn answer(reply: Reply) {
    critical_section::with(|_| {
        if !WAITING.signaled() {
            publish(reply);
        }
    });
}

/// Puts a reply in the table. The report goes last, since the master reads the data once it has
/// seen that.
fn publish(Reply { report, register }: Reply) {
    let mut data = [0; 4 * ANSWER_WORDS as usize];
    data[1..=register.len()].copy_from_slice(&register);
    let data_answer = &TABLE.0[usize::from(spi::READ_DATA[0])];
    for (word, bytes) in data_answer.iter().zip(data.as_chunks().0) {
        word.store(u32::from_be_bytes(*bytes), Relaxed);
    }
    let status_answer = &TABLE.0[usize::from(spi::READ_STATUS)];
    status_answer[0].store(u32::from_be_bytes(report.encode()), Release);
}

/// Takes frames from the ring. It runs in an interrupt, because 500 µs after a packet the master
/// takes whatever report it finds for that packet's.
#[embassy_executor::task]
async fn collect(mut frame_end: Irq<'static, PIO0, 1>) {
    let mut places = RING.0.iter().cycle().peekable();
    let mut frame = Frame::new();
    loop {
        frame_end.wait().await;
        while let Some(place) = places.next_if(|place| place.load(Relaxed) != VACANT) {
            let word = place.load(Relaxed);
            place.store(VACANT, Relaxed);
            if word != END {
                // Bytes beyond the longest frame do not count.
                let _ = frame.push(word as u8);
            } else if let frame = core::mem::take(&mut frame)
                && spi::is_packet(&frame)
            {
                publish(Report::BUSY.into());
                if WAITING.try_take().is_some_and(|unserved| unserved != frame) {
                    HAS_MISSED.lock(|has_missed| has_missed.set(true));
                }
                WAITING.signal(frame);
            }
        }
    }
}
