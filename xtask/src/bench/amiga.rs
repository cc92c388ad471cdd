use super::floor::{Floor, Line};
use super::paced::Cable;
use super::{mebibytes, report};
use retrohost_harness::amiga::{Amiga, CLOSE, FLOPPY, READ};
use retrohost_harness::{Wire, World, noise};
use std::net::TcpListener;

const LARGE: usize = 32 << 20;
/// An acknowledgement, and the request for the next block.
const NEXT: usize = 16;

pub fn measure(world: &World) {
    let (listener, (pty, port)) = (TcpListener::bind("127.0.0.1:0").unwrap(), Wire::pty());
    get(
        world,
        "serial",
        &port.display().to_string(),
        Floor::pty(world),
        || pty,
    );
    let link = format!("tcp:{}", listener.local_addr().unwrap());
    get(world, "TCP", &link, Floor::tcp(world), || {
        listener.accept().unwrap().0.into()
    });

    let ((cable, wire), mut amiga, image) =
        (Cable::new(115_200), Amiga::new(false), noise(0, 880 << 10));
    amiga.add(FLOPPY, &image);
    let call = world.spawn(&[
        "call",
        "amiga",
        "get",
        FLOPPY,
        "a.adf",
        "--link",
        &cable.port.display().to_string(),
    ]);
    amiga.serve(&wire, |amiga| !amiga.requests.is_empty());
    let has_closed = |amiga: &Amiga| amiga.count(READ) > 0 && amiga.requests.last() == Some(&CLOSE);
    cable.measure("an 880K disk from the Amiga", || {
        amiga.serve(&wire, has_closed)
    });
    amiga.serve(&wire, |_| world.path("a.adf").exists());
    assert!(world.get("a.adf") == image);
    drop(call);
}

fn get(world: &World, kind: &str, link: &str, mut floor: Floor, connect: impl FnOnce() -> Wire) {
    let (call, mut amiga) = (
        world.spawn(&["call", "amiga", "get", "DH0:large", "large", "--link", link]),
        Amiga::new(false),
    );
    let mut line = Line::new(connect());
    amiga.add("large", &noise(0, LARGE));
    amiga.serve(&line.wire, |amiga| amiga.count(READ) > 0);
    let mut heard = line.wire.read(NEXT);
    let mut block = |line: &mut Line, _| heard = line.ask(&amiga.hear(&heard), NEXT);
    floor.compare_read(&format!("block of a get, {kind}"), &mut line, &mut block);
    let early = mebibytes(call.figure("VmHWM"));
    (0..LARGE / 508 - 5000).for_each(|n| block(&mut line, n));
    report(
        "peak memory after 2 MB and after 33 MB",
        format!("{early}, {}", mebibytes(call.figure("VmHWM"))),
    );
}
