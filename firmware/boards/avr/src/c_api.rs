//! The functions of `include/virtdisk.h`. Each is safe on the terms that the header states.

use crate::Spi;
use core::ffi::{CStr, c_char};
use retrohost_virtdisk_master::{Error, Master, PIECE};

static mut MASTER: Master<Spi> = Master::new(Spi);

const VIRTDISK_OK: u8 = 0;

/// Runs `job`, and returns its outcome as one of the header's codes.
fn with_master(job: impl FnOnce(&mut Master<Spi>) -> Result<(), Error>) -> u8 {
    let master = &raw mut MASTER;
    // SAFETY: the chip has one thread, and the header forbids calls from interrupts.
    match job(unsafe { &mut *master }) {
        Ok(()) => VIRTDISK_OK,
        Err(error) => error as u8,
    }
}

#[unsafe(no_mangle)]
extern "C" fn virtdisk_status(wifi: Option<&mut u8>, link_bits: Option<&mut u8>) -> u8 {
    with_master(|master| {
        let links = master.status()?;
        if let Some(wifi) = wifi {
            *wifi = links.wifi;
        }
        if let Some(link_bits) = link_bits {
            *link_bits = links.bits;
        }
        if links.is_ready() {
            Ok(())
        } else {
            Err(Error::NotReady)
        }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn virtdisk_open(name: *const c_char) -> u8 {
    // SAFETY: the header asks for a string.
    with_master(|master| master.select(unsafe { CStr::from_ptr(name) }.to_bytes()))
}

#[unsafe(no_mangle)]
extern "C" fn virtdisk_seek(offset: u32) -> u8 {
    with_master(|master| master.seek(offset))
}

#[unsafe(no_mangle)]
extern "C" fn virtdisk_read(piece: &mut [u8; PIECE], count: &mut u8) -> u8 {
    *count = 0;
    with_master(|master| {
        *count = master.read(piece)?;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn virtdisk_write(piece: &[u8; PIECE]) -> u8 {
    with_master(|master| master.write(piece))
}

#[unsafe(no_mangle)]
extern "C" fn virtdisk_finish() -> u8 {
    with_master(Master::finish)
}
