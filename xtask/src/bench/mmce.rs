use super::floor::{Floor, Line};
use super::{report_memory, usb};
use retrohost_harness::ps2::{BOTH, TRUNCATE, WRITE};
use retrohost_harness::{Process, Wire, World, noise};
use retrohost_mmce_bridge::frame::{HEADER, MAX_FRAME};
use retrohost_mmce_bridge::message::{DONE, encode};
use retrohost_mmce_core::{BLOCK, OpenFlags, Request};
use std::sync::atomic::{AtomicU32, Ordering};

const DISC: usize = 32 << 20;

pub fn serve(world: &World) -> (Process, Line) {
    let (wire, port) = Wire::pty();
    (
        world.start(&format!("serve mmce --link {} --root ps2", port.display())),
        Line::new(wire),
    )
}

/// The answer, which has `length` bytes, unless the request failed.
pub fn ask(line: &mut Line, request: Request<'_>, length: usize) -> Option<Vec<u8>> {
    static ID: AtomicU32 = AtomicU32::new(1);
    let id = ID.fetch_add(1, Ordering::Relaxed);
    let reply = line.ask(
        encode(request, id, &mut [0; MAX_FRAME]).unwrap(),
        HEADER + length + 4,
    );
    (reply[3] == DONE).then(|| reply[HEADER..][..length].into())
}

pub fn replace(line: &mut Line, path: &[u8]) {
    for request in [
        Request::Open(2, OpenFlags(WRITE | TRUNCATE), path),
        Request::Write(2, 0, b"new"),
        Request::Close(2),
    ] {
        ask(line, request, 0).unwrap();
    }
}

pub fn measure(world: &World) {
    let disc = noise(0, DISC);
    world.put("ps2/game.iso", &disc);
    world.put("ps2/card.bin", &disc[..8 << 20]);
    let ((server, mut line), mut floor) = (serve(world), Floor::pty(world));
    ask(&mut line, Request::Open(1, OpenFlags(BOTH), b"card.bin"), 0).unwrap();
    let offset = |n: usize| n * 163 % 2048 * BLOCK;
    floor.compare_read("4 KiB read", &mut line, |line, n| {
        let block = ask(
            line,
            Request::Read(1, offset(n) as u64, BLOCK as u64),
            BLOCK,
        )
        .unwrap();
        assert!(block == disc[offset(n)..][..BLOCK]);
    });
    floor.compare_write("4 KiB write", &mut line, BLOCK, |line, n| {
        ask(
            line,
            Request::Write(1, offset(n) as u64, &noise(n as u64, BLOCK)),
            0,
        )
        .unwrap();
    });
    usb::read_disc(&line.wire, "game.iso", &disc);
    report_memory(server);
}
