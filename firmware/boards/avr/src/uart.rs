//! The board's serial port, for output.

use crate::register::{UBRRL, UCSRA, UCSRB, UDR};

// Bits of UCSRA.
const DOUBLE_SPEED: u8 = 1 << 1;
const HAS_ROOM: u8 = 1 << 5;
/// The bit of UCSRB that enables the transmitter.
const TRANSMIT: u8 = 1 << 3;
/// At double speed the baud rate is the clock / (8 × (`DIVISOR` + 1)).
const DIVISOR: u8 = 16;

/// 115200 baud and 8N1, on a board with 16 MHz.
pub struct Uart(());

impl Uart {
    /// Turns the transmitter on.
    pub fn start() -> Self {
        UCSRA.set(DOUBLE_SPEED);
        UBRRL.set(DIVISOR);
        UCSRB.set(TRANSMIT);
        Self(())
    }

    /// Waits until the last byte is on its way.
    pub fn send(&mut self, text: &[u8]) {
        for &byte in text {
            while (UCSRA.get() & HAS_ROOM) == 0 {}
            UDR.set(byte);
        }
    }
}
