//! The SPI master on the SD socket.

use crate::register::{DDRB, PINB, PORTB, SPCR, SPDR, SPSR};
use retrohost_virtdisk_master::Port;

// Pins of port B.
const SELECT: u8 = 1 << 4;
const MOSI: u8 = 1 << 5;
const SCK: u8 = 1 << 7;
const OUTPUTS: u8 = SELECT | MOSI | SCK;

// Bits of SPCR. With the others clear, the mode is 0.
const ENABLE: u8 = 1 << 6;
const MASTER: u8 = 1 << 4;
const CLOCK_DIVIDED_BY_16: u8 = 1 << 0;
const SETTINGS: u8 = ENABLE | MASTER | CLOCK_DIVIDED_BY_16;

/// The bit of SPSR that says that a byte has been exchanged.
const DONE: u8 = 1 << 7;

const SELECT_TO_CLOCK_US: u16 = 5;
/// Each loop takes five cycles or more, and the fastest boards have 20 MHz.
const LOOPS_PER_US: u16 = 4;

/// The chip's SPI unit, with PB4 for chip select.
pub struct Spi;

impl Port for Spi {
    fn frame(&mut self, bytes: &mut [u8]) {
        // Every time, since the sketch's SD card code has other settings.
        PORTB.set(PORTB.get() | SELECT);
        DDRB.set(DDRB.get() | OUTPUTS);
        SPCR.set(SETTINGS);
        SPSR.set(0);
        PORTB.set(PORTB.get() & !SELECT);
        self.pause(SELECT_TO_CLOCK_US);
        for byte in bytes {
            SPDR.set(*byte);
            while (SPSR.get() & DONE) == 0 {}
            *byte = SPDR.get();
        }
        PORTB.set(PORTB.get() | SELECT);
    }

    fn pause(&mut self, microseconds: u16) {
        for _ in 0..microseconds.saturating_mul(LOOPS_PER_US) {
            // A volatile read, so that the loop is not optimised away.
            PINB.get();
        }
    }
}
