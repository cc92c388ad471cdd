//! An Amiga: the blocks of a large file, and a whole disk.

use super::floor::{Floor, Line};
use super::memory::mebibytes;
use super::paced::Cable;
use super::report;
use retrohost_harness::amiga::{Amiga, CLOSE, FLOPPY, READ};
use retrohost_harness::{Wire, World, noise};
use std::net::TcpListener;

const LARGE_FILE_SIZE: usize = 32 << 20;
const BYTES_PER_BLOCK: usize = 508;
/// More than are timed, so that the transfer is still under way when its memory is read.
const BLOCKS_HELD_BACK: usize = 5000;
/// An acknowledgement, and the request for the next block.
const NEXT_REQUEST_SIZE: usize = 16;

pub fn measure(world: &World) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (pty, port) = Wire::pty();
    let serial_link = port.display().to_string();
    get_large_file(world, "serial", &serial_link, Floor::pty(world), || pty);
    let tcp_link = format!("tcp:{}", listener.local_addr().unwrap());
    get_large_file(world, "TCP", &tcp_link, Floor::tcp(world), || {
        let (stream, _) = listener.accept().unwrap();
        stream.into()
    });
    get_floppy(world);
}

fn get_floppy(world: &World) {
    let (cable, wire) = Cable::new(115_200);
    let image = noise(0, 880 << 10);
    let mut amiga = Amiga::new(false);
    amiga.add(FLOPPY, &image);
    let link = cable.port.display().to_string();
    let _call = world.spawn(&["call", "amiga", "get", FLOPPY, "a.adf", "--link", &link]);
    amiga.serve(&wire, |amiga| !amiga.requests.is_empty());
    let has_closed = |amiga: &Amiga| amiga.count(READ) > 0 && amiga.requests.last() == Some(&CLOSE);
    cable.measure("an 880K disk from the Amiga", || {
        amiga.serve(&wire, has_closed);
    });
    amiga.serve(&wire, |_| world.path("a.adf").exists());
    assert!(world.get("a.adf") == image);
}

fn get_large_file(
    world: &World,
    kind: &str,
    link: &str,
    mut floor: Floor,
    connect: impl FnOnce() -> Wire,
) {
    let call = world.spawn(&["call", "amiga", "get", "DH0:large", "large", "--link", link]);
    let mut amiga = Amiga::new(false);
    let mut line = Line::new(connect());
    amiga.add("large", &noise(0, LARGE_FILE_SIZE));
    amiga.serve(&line.wire, |amiga| amiga.count(READ) > 0);

    // Here retrohost asks, so what is timed is the wait from a block to the request for the next.
    let mut request = line.wire.read(NEXT_REQUEST_SIZE);
    let mut send_block = |line: &mut Line| {
        let block = amiga.respond_to(&request);
        request = line.ask(&block, NEXT_REQUEST_SIZE);
    };
    floor.compare_read(&format!("block of a get, {kind}"), &mut line, |line, _| {
        send_block(line);
    });
    let early_peak = mebibytes(call.figure("VmHWM"));
    for _ in 0..LARGE_FILE_SIZE / BYTES_PER_BLOCK - BLOCKS_HELD_BACK {
        send_block(&mut line);
    }
    let late_peak = mebibytes(call.figure("VmHWM"));
    report(
        "peak memory after 2 MB and after 33 MB",
        format!("{early_peak}, {late_peak}"),
    );
}
