//! A PlayStation 2's adapter: blocks of a memory card, and a whole disc.

use super::floor::{Floor, Line};
use super::{memory, usb};
use retrohost_harness::ps2::{BOTH, TRUNCATE, WRITE};
use retrohost_harness::{Process, Wire, World, noise};
use retrohost_mmce_bridge::frame::{HEADER, MAX_FRAME};
use retrohost_mmce_bridge::message::{DONE, encode};
use retrohost_mmce_core::{BLOCK, OpenFlags, Request};
use std::sync::atomic::{AtomicU32, Ordering};

const DISC_SIZE: usize = 32 << 20;
const CARD_SIZE: usize = 8 << 20;
/// Where a frame has its kind.
const KIND_OFFSET: usize = 3;
const CRC_SIZE: usize = 4;
// The keys by which the adapter names its open files.
const CARD_KEY: u32 = 1;
const REPLACED_KEY: u32 = 2;

pub fn serve(world: &World) -> (Process, Line) {
    let (wire, port) = Wire::pty();
    let server = world.start(&format!("serve mmce --link {} --root ps2", port.display()));
    (server, Line::new(wire))
}

/// The answer, which has `length` bytes, unless the request failed.
pub fn ask(line: &mut Line, request: Request<'_>, length: usize) -> Option<Vec<u8>> {
    static NEXT_ID: AtomicU32 = AtomicU32::new(1);
    let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
    let mut buffer = [0; MAX_FRAME];
    let frame = encode(request, id, &mut buffer).unwrap();
    let reply = line.ask(frame, HEADER + length + CRC_SIZE);
    if reply[KIND_OFFSET] != DONE {
        return None;
    }
    Some(reply[HEADER..][..length].into())
}

pub fn replace(line: &mut Line, path: &[u8]) {
    for request in [
        Request::Open(REPLACED_KEY, OpenFlags(WRITE | TRUNCATE), path),
        Request::Write(REPLACED_KEY, 0, b"new"),
        Request::Close(REPLACED_KEY),
    ] {
        ask(line, request, 0).unwrap();
    }
}

/// That of a block of the card that is far from the one before.
fn nth_offset(n: usize) -> usize {
    let block = (n * 163) % (CARD_SIZE / BLOCK);
    block * BLOCK
}

pub fn measure(world: &World) {
    let disc = noise(0, DISC_SIZE);
    let card = &disc[..CARD_SIZE];
    world.put("ps2/game.iso", &disc);
    world.put("ps2/card.bin", card);
    let (server, mut line) = serve(world);
    let mut floor = Floor::pty(world);
    let open = Request::Open(CARD_KEY, OpenFlags(BOTH), b"card.bin");
    ask(&mut line, open, 0).unwrap();
    floor.compare_read("4 KiB read", &mut line, |line, n| {
        let offset = nth_offset(n);
        let read = Request::Read(CARD_KEY, offset as u64, BLOCK as u64);
        assert!(ask(line, read, BLOCK).unwrap() == card[offset..][..BLOCK]);
    });
    floor.compare_write("4 KiB write", &mut line, BLOCK, |line, n| {
        let data = noise(n as u64, BLOCK);
        let write = Request::Write(CARD_KEY, nth_offset(n) as u64, &data);
        ask(line, write, 0).unwrap();
    });
    usb::read_disc(&line.wire, "game.iso", &disc);
    memory::report_serve(&server);
}
