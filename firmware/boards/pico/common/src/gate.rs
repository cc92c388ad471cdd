//! Restarts a state machine of PIO0 whenever chip select rises, wherever it is stalled.
//!
//! The next transfer can begin sooner than an interrupt is served. So a machine of PIO1 watches the
//! pin and pushes a jump, which DMA writes to the other's instruction register.

#![allow(unsafe_code)]

use crate::dma::{Target, stream};
use embassy_rp::dma::Channel;
use embassy_rp::pac;
use embassy_rp::peripherals::{PIO0, PIO1};
use embassy_rp::pio::program::{Program, pio_asm};
use embassy_rp::pio::{Common, Config, LoadedProgram, PinConfig, StateMachine};

// The encoding of the PIO instruction `wait N gpio PIN`.
const OPCODE_AND_SOURCE_MASK: u16 = 0xe060;
const WAIT_FOR_GPIO: u16 = 0x2000;
const PIN_MASK: u16 = 0x001f;

/// Makes `target` go to the instruction at `address` while `select` is high at the start, and at
/// each rise.
pub fn install<const GATE: usize, const TARGET: usize>(
    common: &mut Common<'static, PIO1>,
    mut gate: StateMachine<'static, PIO1, GATE>,
    channels: [Channel<'static>; 2],
    select: u8,
    _target: &StateMachine<'static, PIO0, TARGET>,
    address: u8,
) {
    let program = pio_asm!(
        "pull",
        ".wrap_target",
        "wait 1 pin 0",
        "in osr, 32",
        "wait 0 pin 0",
        ".wrap"
    );
    let mut config = Config::default();
    config.use_program(&common.load_program(&program.program), &[]);
    config.shift_in.auto_fill = true;
    // SAFETY: the pin is only read.
    unsafe {
        config.set_pins(PinConfig {
            in_base: select,
            ..PinConfig::default()
        });
    }
    gate.set_config(&config);
    // A plain jump is encoded as its address.
    gate.tx().push(address.into());
    let instruction = Target::Register(pac::PIO0.sm(TARGET).instr().as_ptr().cast());
    // SAFETY: both are registers, and the target's program is written to be restarted at any
    // moment.
    unsafe { stream(channels, gate.rx_fifo_ptr(), gate.rx_treq(), instruction) };
    gate.set_enable(true);
    keep(gate);
}

/// Keeps parts of a PIO block for ever. Dropping a machine stops it, and embassy, which counts both
/// blocks' parts together, takes all their pins away at the fifth that is dropped.
pub fn keep<T>(parts: T) {
    core::mem::forget(parts);
}

/// Loads a program in which `wait N gpio 0` stands for the first of `pins`, and so on. Its labels
/// keep their values.
pub fn load(
    common: &mut Common<'static, PIO0>,
    mut program: Program<32>,
    pins: &[u8],
) -> LoadedProgram<'static, PIO0> {
    for instruction in &mut program.code {
        if (*instruction & OPCODE_AND_SOURCE_MASK) == WAIT_FOR_GPIO {
            let pin = pins[usize::from(*instruction & PIN_MASK)];
            *instruction = (*instruction & !PIN_MASK) | u16::from(pin);
        }
    }
    common.load_program(&program.set_origin(Some(0)))
}
