//! The ATmega32A's I/O registers, by their data addresses.

#[derive(Clone, Copy)]
pub struct Register(usize);

pub const UBRRL: Register = Register(0x29);
pub const UCSRB: Register = Register(0x2a);
pub const UCSRA: Register = Register(0x2b);
pub const UDR: Register = Register(0x2c);
pub const SPCR: Register = Register(0x2d);
pub const SPSR: Register = Register(0x2e);
pub const SPDR: Register = Register(0x2f);
pub const PINB: Register = Register(0x36);
pub const DDRB: Register = Register(0x37);
pub const PORTB: Register = Register(0x38);

#[expect(
    clippy::inline_always,
    reason = "with a constant address, an access is a single instruction"
)]
impl Register {
    #[inline(always)]
    pub fn get(self) -> u8 {
        // SAFETY: only the addresses above exist, and they are registers of the chip.
        unsafe { (self.0 as *const u8).read_volatile() }
    }

    #[inline(always)]
    pub fn set(self, value: u8) {
        // SAFETY: as above; none of them affects memory.
        unsafe { (self.0 as *mut u8).write_volatile(value) }
    }
}
