//! The processor's end of `bus.pio`. While it is late, the console waits for /ACK.

#![allow(unsafe_code)]

use embassy_rp::dma::Channel;
use embassy_rp::gpio::{Drive, Pull, SlewRate};
use embassy_rp::peripherals::{PIO0, PIO1};
use embassy_rp::pio::program::pio_file;
use embassy_rp::pio::{Common, Config, Pin, PinConfig, StateMachine};
use pico_common::gate;
use retrohost_mmce_core::TRANSFER;

/// What the main machine pushes when chip select rises. Any other word is a transfer's number above
/// a byte.
const END: u32 = u32::MAX;
/// A word for the main machine has, from the lowest bit up, the transfer's number, the data, and
/// [`REPORT`].
const NUMBER_BITS: u8 = 5;
/// A byte, and the level at which DAT rests after it.
const DATA_BITS: u8 = 9;
/// That level, above the byte.
const DAT_RESTS_HIGH: u32 = 1 << 8;
/// Has the machine push the byte that comes in while this one goes out.
const REPORT: u32 = 1 << (NUMBER_BITS + DATA_BITS);
/// How often the queue is polled before the processor turns to other work. That takes longer than a
/// byte.
const SPINS: usize = 64;

/// The slot's contacts. They are five neighbours, with `dat` and `ack` at the ends.
#[allow(missing_docs)]
pub struct Contacts {
    pub dat: Pin<'static, PIO0>,
    pub cmd: Pin<'static, PIO0>,
    pub sel: Pin<'static, PIO0>,
    pub clk: Pin<'static, PIO0>,
    pub ack: Pin<'static, PIO0>,
}

pub enum Event {
    Byte(u8),
    /// Chip select has risen.
    End,
}

pub struct Bus {
    main: StateMachine<'static, PIO0, 0>,
    first: StateMachine<'static, PIO0, 1>,
    dma: Channel<'static>,
    /// The number of the transfer that the latest byte was in.
    number: u32,
    has_first_byte: bool,
    words: [u32; TRANSFER],
}

impl Bus {
    pub fn new(
        common: &mut Common<'static, PIO0>,
        mut main: StateMachine<'static, PIO0, 0>,
        mut first: StateMachine<'static, PIO0, 1>,
        gate_common: &mut Common<'static, PIO1>,
        gate: StateMachine<'static, PIO1, 0>,
        [dma, gate_dma @ ..]: [Channel<'static>; 3],
        Contacts {
            mut dat,
            cmd,
            mut sel,
            clk,
            mut ack,
        }: Contacts,
    ) -> Self {
        for output in [&mut dat, &mut ack] {
            output.set_drive_strength(Drive::_12mA);
            output.set_slew_rate(SlewRate::Fast);
        }
        // Out of the slot, it would float.
        sel.set_pull(Pull::Up);
        let source = pio_file!("src/bus.pio");
        let labels = source.public_defines;
        let mut config = Config::default();
        let program = gate::load(common, source.program, &[sel.pin(), clk.pin()]);
        config.use_program(&program, &[&ack]);
        let pins = PinConfig {
            in_base: cmd.pin(),
            out_base: dat.pin(),
            out_count: 1,
            ..config.get_pins()
        };

        config.shift_out.threshold = NUMBER_BITS + DATA_BITS;
        // SAFETY: of the five pins, the program makes only the outer two outputs. Until the gate
        // has seen the bus idle, the machine waits at `next_reply` with an empty queue.
        unsafe {
            config.set_pins(PinConfig {
                set_base: dat.pin().min(ack.pin()),
                set_count: 5,
                ..pins
            });
            main.set_config(&config);
            main.exec_instr(labels.next_reply as u16);
        }
        config.shift_out.threshold = DATA_BITS;
        // SAFETY: this machine drives DAT alone. Its side-set goes to CMD, which stays an input.
        unsafe {
            config.set_pins(PinConfig {
                set_base: dat.pin(),
                set_count: 1,
                sideset_base: cmd.pin(),
                ..pins
            });
            let mut exec = config.get_exec();
            exec.wrap_top = labels.last_of_bit as u8;
            exec.wrap_bottom = labels.first_byte as u8;
            config.set_exec(exec);
            first.set_config(&config);
            first.exec_instr(labels.first_byte as u16);
        }
        main.set_enable(true);
        first.set_enable(true);
        gate::install(
            gate_common,
            gate,
            gate_dma,
            sel.pin(),
            &main,
            labels.end as u8,
        );
        Self {
            main,
            first,
            dma,
            number: 0,
            has_first_byte: false,
            words: [0; TRANSFER],
        }
    }

    /// The next event, if there is one now or within [`SPINS`] polls.
    pub fn poll(&mut self) -> Option<Event> {
        (0..SPINS)
            .find_map(|_| self.main.rx().try_pull())
            .map(|word| self.decode(word))
    }

    /// Dropping the future loses nothing.
    pub async fn wait(&mut self) -> Event {
        let word = self.main.rx().wait_pull().await;
        self.decode(word)
    }

    fn decode(&mut self, mut word: u32) -> Event {
        // The queue overflows with transfers that the console has abandoned while we waited for the
        // host.
        if self.main.rx().stalled() {
            while self.main.rx().try_pull().is_some() {}
            word = END;
        }
        if word == END {
            self.has_first_byte = false;
            return Event::End;
        }
        self.number = word >> 8;
        Event::Byte(word as u8)
    }

    /// Loads the first byte of the next transfer, unless that has been done.
    pub fn preload(&mut self, byte: u8) {
        if !core::mem::replace(&mut self.has_first_byte, true) {
            critical_section::with(|_| {
                // After this transfer's end it would go out in a later one.
                if self.main.rx().empty() {
                    self.first.tx().push(DAT_RESTS_HIGH | u32::from(byte));
                }
            });
        }
    }

    fn word(&self, byte: u8) -> u32 {
        self.number | ((DAT_RESTS_HIGH | u32::from(byte)) << NUMBER_BITS)
    }

    /// Acknowledges the latest byte, answers the next, and [polls](Self::poll) for it.
    ///
    /// No interrupt may come in between. If that byte ends its transfer, four more events can
    /// follow with no /ACK: the end, a transfer of one byte, its end, and a first byte. The queue
    /// holds no fifth.
    pub fn reply(&mut self, byte: u8) -> Option<Event> {
        let word = self.word(byte) | REPORT;
        critical_section::with(|_| {
            if self.main.rx().empty() {
                self.main.tx().push(word);
            }
            self.poll()
        })
    }

    /// Sends `byte` and `rest` by DMA. The event is the last byte that came in, or an early end.
    pub async fn reply_with_run(&mut self, byte: u8, rest: &[u8]) -> Event {
        let blank = self.word(0);
        self.words[0] = self.word(byte);
        for (word, &byte) in self.words[1..].iter_mut().zip(rest) {
            *word = blank | (u32::from(byte) << NUMBER_BITS);
        }
        self.words[rest.len()] |= REPORT;
        let (input, output) = self.main.rx_tx();
        // If the transfer has already ended, there is nothing to send.
        let transfer = if input.empty() {
            Some(output.dma_push(&mut self.dma, &self.words[..=rest.len()], false))
        } else {
            None
        };
        let word = input.wait_pull().await;
        // After an early end this stops the DMA.
        drop(transfer);
        self.decode(word)
    }
}
