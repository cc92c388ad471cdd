//! DMA that runs for ever, with no help from the processor.

#![allow(unsafe_code)]

use embassy_rp::dma::Channel;
use embassy_rp::pac;
use embassy_rp::pac::dma::regs::CtrlTrig;
use embassy_rp::pac::dma::vals::{DataSize, TreqSel};

/// The number of words after which a [`stream`] is started again. It is small so that restarts are
/// routine, and in RAM because flash is unreadable while it is written.
#[unsafe(link_section = ".data")]
static WORDS_PER_RUN: u32 = 256;

/// The distance between two channels' registers.
const CHANNEL_STRIDE: usize = 0x40;

/// Where a [`stream`] puts its words.
#[derive(Clone, Copy)]
pub enum Target {
    /// Each into the same register.
    Register(*mut u32),
    /// Into a ring buffer of this many bytes, which is a power of two and its alignment.
    Ring(*mut u32, usize),
}

/// A channel's settings: enabled, for whole words, without interrupts, and chained to `next`. A
/// channel that is chained to itself starts no other.
pub fn control(request: TreqSel, next: &Channel<'_>) -> CtrlTrig {
    let number = (next.regs().as_ptr() as usize - pac::DMA.as_ptr() as usize) / CHANNEL_STRIDE;
    let mut control = CtrlTrig(0);
    control.set_en(true);
    control.set_high_priority(true);
    control.set_irq_quiet(true);
    control.set_data_size(DataSize::SIZE_WORD);
    control.set_treq_sel(request);
    control.set_chain_to(number as u8);
    control
}

/// Moves every word that the register `from` has, whenever `request` announces one. The first
/// channel moves the words, and the second restarts it.
///
/// # Safety
///
/// Both ends must stay valid, and bear being read and written at any moment, for ever.
pub unsafe fn stream(
    [data, restarter]: [Channel<'static>; 2],
    from: *const u32,
    request: TreqSel,
    to: Target,
) {
    let restart = restarter.regs();
    restart
        .read_addr()
        .write_value(&raw const WORDS_PER_RUN as u32);
    restart
        .write_addr()
        .write_value(data.regs().al1_trans_count_trig().as_ptr() as u32);
    restart.trans_count().write_value(1);
    restart
        .al1_ctrl()
        .write_value(control(TreqSel::PERMANENT, &restarter).0);

    let mut control = control(request, &restarter);
    let address = match to {
        Target::Register(address) => address,
        Target::Ring(address, size) => {
            control.set_incr_write(true);
            control.set_ring_sel(true);
            control.set_ring_size(size.ilog2() as u8);
            address
        }
    };
    data.regs().read_addr().write_value(from as u32);
    data.regs().write_addr().write_value(address as u32);
    data.regs().trans_count().write_value(WORDS_PER_RUN);
    data.regs().ctrl_trig().write_value(control);
}
