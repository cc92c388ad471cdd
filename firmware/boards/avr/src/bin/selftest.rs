//! Writes sectors of `SELFTEST.DSK`, reads them back, and reports on the serial port. It touches no
//! other file.

#![no_std]
#![no_main]

use retrohost_virtdisk_master::{Error, Master, PIECE};
use virtdisk::{Spi, Uart};

const SECTORS: [u16; 3] = [0, 1, 291];
const SECTOR_SIZE: u32 = 512;
const PIECES_PER_SECTOR: u8 = 16;

type Bridge = Master<Spi>;

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    let mut uart = Uart::start();
    let mut bridge = Master::new(Spi);
    uart.send(b"VirtDisk self-test\r\n");
    let mut step = |name: &[u8], job: fn(&mut Bridge) -> Result<bool, Error>| {
        uart.send(name);
        let outcome = job(&mut bridge);
        match outcome {
            Ok(true) => uart.send(b": ok\r\n"),
            Ok(false) => uart.send(b": no\r\n"),
            Err(error) => uart.send(&[b':', b' ', b'E', b'0' + error as u8, b'\r', b'\n']),
        }
        outcome == Ok(true)
    };
    let has_passed = step(b"bridge and server", |bridge| Ok(bridge.status()?.is_ready()))
        && step(b"open SELFTEST.DSK", open)
        // Twice, so that what an earlier run left in the file cannot pass.
        && step(b"write", |bridge| write(bridge, 0xff))
        && step(b"read back", |bridge| reads_back(bridge, 0xff))
        && step(b"write again", |bridge| write(bridge, 0))
        && step(b"read back", |bridge| reads_back(bridge, 0));
    uart.send(if has_passed { b"PASS\r\n" } else { b"FAIL\r\n" });
    loop {
        core::hint::spin_loop();
    }
}

/// Each byte is the low eight bits of its place in the sector plus the sector's number, with
/// `flip`'s bits inverted.
fn pattern(sector: u16, piece: u8, flip: u8) -> [u8; PIECE] {
    core::array::from_fn(|at| (usize::from(sector) + usize::from(piece) * PIECE + at) as u8 ^ flip)
}

fn open(bridge: &mut Bridge) -> Result<bool, Error> {
    bridge.select(b"SELFTEST.DSK")?;
    Ok(true)
}

fn write(bridge: &mut Bridge, flip: u8) -> Result<bool, Error> {
    for sector in SECTORS {
        bridge.seek(u32::from(sector) * SECTOR_SIZE)?;
        for piece in 0..PIECES_PER_SECTOR {
            bridge.write(&pattern(sector, piece, flip))?;
        }
        bridge.finish()?;
    }
    Ok(true)
}

fn reads_back(bridge: &mut Bridge, flip: u8) -> Result<bool, Error> {
    for sector in SECTORS {
        bridge.seek(u32::from(sector) * SECTOR_SIZE)?;
        for piece in 0..PIECES_PER_SECTOR {
            let mut data = [0; PIECE];
            let count = bridge.read(&mut data)?;
            if usize::from(count) != PIECE || data != pattern(sector, piece, flip) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}
