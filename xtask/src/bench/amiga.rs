use super::floor::Echo;
use super::{compare, mebibytes, report};
use retrohost_harness::amiga::{Amiga, READ};
use retrohost_harness::{Wire, World, noise};
use std::net::TcpListener;
use std::time::Duration;

const LARGE: usize = 32 << 20;

pub fn measure(world: &World) {
    for kind in ["pseudo-terminal", "TCP"] {
        let (listener, (pty, port)) = (TcpListener::bind("127.0.0.1:0").unwrap(), Wire::pty());
        let link = if kind == "TCP" {
            format!("tcp:{}", listener.local_addr().unwrap())
        } else {
            port.display().to_string()
        };
        let call = world.spawn(&["call", "amiga", "get", "DH0:large", "large", "--link", &link]);
        let (wire, echo) = if kind == "TCP" {
            (listener.accept().unwrap().0.into(), Echo::tcp())
        } else {
            (pty, Echo::new())
        };
        let mut amiga = Amiga::new(false);
        amiga.add("large", &noise(0, LARGE));
        amiga.serve(&wire, |amiga| amiga.count(READ) > 0);
        let mut block = |_| wire.send(&amiga.hear(&wire.try_read_some(64, Duration::from_secs(1)).unwrap()));
        compare(&format!("block of a get, {kind}"), 2000, &mut block, "an echo", || echo.exchange(10));
        let early = mebibytes(call.figure("VmHWM"));
        (0..LARGE / 508 - 3000).for_each(&mut block);
        report(
            "peak memory after 1 MB and after 33 MB",
            format!("{early}, {}", mebibytes(call.figure("VmHWM"))),
        );
    }
}
