//! What the stock master sent to the stock bridge, and what it read back.

use super::DISK;
use retrohost_harness::World;
use retrohost_virtdisk_master::Port;

const SELECT: &str = "02 00 02 44 53 30 4E 30 31 2E 44 53 4B 00 78";
const SEEK: &str = "02 00 07 00 02 46 00 B1";
pub const WRITE_HALVES: [&str; 2] = [
    "02 00 05 00 10 40 41 42 43 44 45 46 47 48 49 4A 4B 4C 4D 4E 4F 73",
    "02 00 05 01 10 50 51 52 53 54 55 56 57 58 59 5A 5B 5C 5D 5E 5F 72",
];
pub const WRITE_NEXT: &str = "02 00 06 20 DA";
pub const OK: &str = "00 00 00 00";
pub const FAILED: &str = "00 01 00 00";
pub const MOVED: &str = "00 00 20 00";
pub const OFFSET: usize = 0x24600;

fn bytes(text: &str) -> Vec<u8> {
    text.split_whitespace()
        .map(|byte| u8::from_str_radix(byte, 16).unwrap())
        .collect()
}

fn fetch(port: &mut impl Port, prefix: &[u8], count: usize) -> Vec<u8> {
    let mut frame = [prefix, &vec![0xff; count]].concat();
    port.frame(&mut frame);
    frame.split_off(prefix.len())
}

/// Sends a packet with the stock master's waits, and checks the final status and any data.
#[track_caller]
pub fn exchange(port: &mut impl Port, packet: &str, status: &str, data: &str) {
    port.frame(&mut bytes(packet));
    port.pause(500);
    let mut found = fetch(port, &[4], 4);
    for milliseconds in (0..9).map(|power| 1 << power) {
        if found == [1, 0, 0, 0] {
            for _ in 0..milliseconds {
                port.pause(1000);
            }
            found = fetch(port, &[4], 4);
        }
    }
    assert_eq!(found, bytes(status), "the status after {packet}");
    let mut data = bytes(data);
    if !data.is_empty() {
        assert_eq!(
            fetch(port, &[3, 0], data.len()),
            data,
            "the data after {packet}"
        );
        data.resize(32, 0);
        assert_eq!(fetch(port, &[3, 0], 32), data, "the data, read again");
    }
}

pub fn prepare(world: &World) {
    world.put(
        DISK,
        (0..OFFSET + 1024).map(|at| at as u8).collect::<Vec<_>>(),
    );
    world.put("home/files/z80/A", "CP/M 2.2\0");
}

/// Selects, seeks, and sends all of a sector but its last advance.
pub fn nearly_write(port: &mut impl Port) {
    exchange(port, SELECT, OK, "");
    exchange(port, SEEK, OK, "");
    for piece in 0..16 {
        for half in WRITE_HALVES {
            exchange(port, half, OK, "");
        }
        if piece < 15 {
            exchange(port, WRITE_NEXT, MOVED, "");
        }
    }
}

pub fn written() -> Vec<u8> {
    (0x40..0x60).cycle().take(512).collect()
}

/// `silence` makes the server stop answering.
pub fn play<P: Port>(world: &World, port: &mut P, silence: impl FnOnce(&mut P)) {
    let first = "02 00 03 00 10 ED";
    let second = "02 00 03 01 10 EC";
    exchange(port, "02 00 01 FF", "00 03 05 00", "");
    exchange(port, SELECT, OK, "");
    exchange(port, SEEK, OK, "");
    exchange(
        port,
        first,
        "00 00 10 00",
        "03 00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F 85",
    );
    exchange(
        port,
        second,
        "00 00 10 00",
        "03 10 11 12 13 14 15 16 17 18 19 1A 1B 1C 1D 1E 1F 85",
    );
    exchange(port, "02 00 04 20 DC", MOVED, "");

    nearly_write(port);
    exchange(port, WRITE_NEXT, MOVED, "");
    assert!(world.get(DISK)[OFFSET..][..512] == written());
    exchange(port, "02 00 06 00 FA", OK, "");

    exchange(port, "02 00 02 41 00 BD", OK, "");
    exchange(
        port,
        first,
        "00 00 09 00",
        "03 43 50 2F 4D 20 32 2E 32 00 3C",
    );
    exchange(port, second, OK, "03 FD");
    exchange(port, "02 00 04 09 F3", "00 00 09 00", "");

    exchange(
        port,
        "02 00 02 45 53 30 4E 30 31 2E 44 53 4B 00 78",
        "02 00 00 00",
        "",
    );
    exchange(port, "02 00 02 00 FE", OK, "");
    // Unlike the stock bridge, it does not go on with the file before.
    exchange(port, SEEK, FAILED, "");

    exchange(port, SELECT, OK, "");
    silence(port);
    exchange(port, "02 00 07 00 00 02 00 F7", FAILED, "");
}
