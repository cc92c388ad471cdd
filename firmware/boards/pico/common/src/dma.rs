//! DMA that runs for ever, with no help from the processor.

#![allow(unsafe_code)]

use embassy_rp::dma::Channel;
use embassy_rp::pac;
use embassy_rp::pac::dma::regs::CtrlTrig;
use embassy_rp::pac::dma::vals::{DataSize, TreqSel};

/// The words after which a pump is started again. It is small so that this is no rare event, and in RAM
/// because flash is unreadable while it is written.
#[unsafe(link_section = ".data")]
static LAP: u32 = 256;

/// Where a [`pump`] puts its words.
pub enum Target {
    /// Each into the same register.
    Register(*mut u32),
    /// Round and round a buffer of this many bytes, which is a power of two and its alignment.
    Ring(*mut u32, usize),
}

/// Enabled, for whole words, without interrupts, and chained to `next`, which may be the channel itself for none.
pub fn control(pace: TreqSel, next: &Channel<'_>) -> CtrlTrig {
    let number = (next.regs().as_ptr() as usize - pac::DMA.as_ptr() as usize) / 0x40;
    let mut control = CtrlTrig(0);
    control.set_en(true);
    control.set_high_priority(true);
    control.set_irq_quiet(true);
    control.set_data_size(DataSize::SIZE_WORD);
    control.set_treq_sel(pace);
    control.set_chain_to(number as u8);
    control
}

/// Moves every word that the register `from` has, as `pace` announces it.
///
/// # Safety
///
/// Both ends must stay valid, and bear being read and written at any moment, for ever.
pub unsafe fn pump(
    [mover, starter]: [Channel<'static>; 2],
    from: *const u32,
    pace: TreqSel,
    to: Target,
) {
    let restart = starter.regs();
    restart.read_addr().write_value(&raw const LAP as u32);
    restart
        .write_addr()
        .write_value(mover.regs().al1_trans_count_trig().as_ptr() as u32);
    restart.trans_count().write_value(1);
    restart
        .al1_ctrl()
        .write_value(control(TreqSel::PERMANENT, &starter).0);

    let mut control = control(pace, &starter);
    let address = match to {
        Target::Register(address) => address,
        Target::Ring(address, size) => {
            control.set_incr_write(true);
            control.set_ring_sel(true);
            control.set_ring_size(size.ilog2() as u8);
            address
        }
    };
    mover.regs().read_addr().write_value(from as u32);
    mover.regs().write_addr().write_value(address as u32);
    mover.regs().trans_count().write_value(LAP);
    mover.regs().ctrl_trig().write_value(control);
}
